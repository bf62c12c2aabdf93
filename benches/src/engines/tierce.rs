//! Tierce as a contender, at its defaults: a worker process, and a cache folder of its own.

use anyhow::Result;
use tempfile::TempDir;
use tierce::{CacheDir, Config, Engine, Module, Store};
use tierce_tests::guest::TierceGuest;
use tierce_tests::workloads::Guest;

use super::{Compiled, Contender};

pub struct Tierce {
    name: &'static str,
    engine: Engine,
    _cache: TempDir,
}

impl Tierce {
    pub fn optimized() -> Result<Self> {
        let cache = tempfile::tempdir()?;
        let mut config = Config::default();
        config.cache_dir = CacheDir::At(cache.path().join("cache"));
        Ok(Self { name: "Tierce", engine: Engine::new(config)?, _cache: cache })
    }
}

impl Contender for Tierce {
    fn name(&self) -> &'static str {
        self.name
    }

    fn compile(&self, wasm: &[u8]) -> Result<Box<dyn Compiled>> {
        let module = Module::from_binary(&self.engine, wasm)?;
        module.wait_optimized()?;
        Ok(Box::new(module))
    }
}

impl Compiled for Module {
    fn instantiate(&self) -> Result<Box<dyn Guest>> {
        Ok(Box::new(TierceGuest::new(Store::new(self.engine(), ()), self)?))
    }
}
