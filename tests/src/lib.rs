//! What the tests, the conformance run and the benchmarks share: real modules, and work to give them.

pub mod corpus;
pub mod guest;
pub mod specification;
pub mod workloads;
