//! wasmi as a contender, at its defaults, which translate each function on its first call.

use anyhow::Result;
use tierce_tests::wasmi_guest::WasmiGuest;
use tierce_tests::workloads::Guest;
use wasmi::{Config, Engine, Module};

use super::{Compiled, Contender};

pub struct Wasmi {
    engine: Engine,
}

impl Wasmi {
    pub fn with_fuel() -> Self {
        Self { engine: Engine::new(Config::default().consume_fuel(true)) }
    }
}

impl Contender for Wasmi {
    fn name(&self) -> &'static str {
        "wasmi, fuel"
    }

    fn compile(&self, wasm: &[u8]) -> Result<Box<dyn Compiled>> {
        Ok(Box::new(Module::new(&self.engine, wasm)?))
    }
}

impl Compiled for Module {
    fn instantiate(&self) -> Result<Box<dyn Guest>> {
        Ok(Box::new(WasmiGuest::new(self)?))
    }
}
