//! The groups of benchmarks. Each prints its table and returns the figures to record.

pub mod antelope;
pub mod baseline_compile;
pub mod buyram;
pub mod c_interface;
pub mod cold_start;
pub mod compile;
pub mod cosmwasm;
pub mod exec;
pub mod first_result;
pub mod fresh_call;
pub mod fuel_time;
pub mod host_interface;
pub mod layouts;
pub mod long_call;
pub mod metering;
pub mod polkadot;
pub mod scaling;
pub mod substrate;
pub mod traffic;
