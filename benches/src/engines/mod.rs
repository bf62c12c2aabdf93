//! The engines under measurement, behind one interface.

mod tierce;
mod wasmi;
mod wasmtime;

use anyhow::Result;
use tierce_tests::workloads::Guest;

pub use self::tierce::Tierce;
pub use self::wasmi::Wasmi;
pub use self::wasmtime::{Wasmtime, wasmtime_pools, wasmtime_pools_of};

/// An engine in one configuration.
pub trait Contender {
    /// The heading of its column, which no other contender has.
    fn name(&self) -> &'static str;

    fn compile(&self, wasm: &[u8]) -> Result<Box<dyn Compiled>>;
}

pub trait Compiled {
    /// A fresh instance with the workloads' imports, and fuel that will not run out.
    fn instantiate(&self) -> Result<Box<dyn Guest>>;
}
