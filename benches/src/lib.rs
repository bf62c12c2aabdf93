//! The parts of the benchmarks that need no engine, and so are tested without building the peers.

pub mod child;
pub mod measure;
pub mod report;
