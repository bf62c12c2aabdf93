//! Tierce as a contender, at its defaults: a worker process, and a cache folder of its own.

use anyhow::Result;
use tempfile::TempDir;
use tierce::{CacheDir, Config, Engine, Module, Store, Tier};
use tierce_tests::guest::TierceGuest;
use tierce_tests::workloads::Guest;

use super::{Compiled, Contender};

pub struct Tierce {
    name: &'static str,
    pub engine: Engine,
    _cache: TempDir,
}

impl Tierce {
    /// Pinned to `tier`, or else as a node runs it.
    pub fn new(tier: Option<Tier>) -> Result<Self> {
        Self::with(tier, |_| {})
    }

    pub fn with(tier: Option<Tier>, adjust: impl FnOnce(&mut Config)) -> Result<Self> {
        let cache = tempfile::tempdir()?;
        let mut config = Config::default();
        config.tier = tier;
        config.cache_dir = CacheDir::At(cache.path().join("cache"));
        adjust(&mut config);
        let name = match tier {
            Some(Tier::Interpreter) => "interpreter",
            Some(Tier::Baseline) => "baseline",
            Some(_) => "optimized",
            None => "Tierce",
        };
        Ok(Self { name, engine: Engine::new(config)?, _cache: cache })
    }

    pub fn optimized() -> Result<Self> {
        Self::new(Some(Tier::Optimized))
    }
}

impl Contender for Tierce {
    fn name(&self) -> &'static str {
        self.name
    }

    fn compile(&self, wasm: &[u8]) -> Result<Box<dyn Compiled>> {
        let module = Module::from_binary(&self.engine, wasm)?;
        if let Some(tier) = self.engine.config().tier {
            module.prepare(tier)?;
        }
        Ok(Box::new(module))
    }
}

impl Compiled for Module {
    fn instantiate(&self) -> Result<Box<dyn Guest>> {
        Ok(Box::new(TierceGuest::new(Store::new(self.engine(), ()), self)?))
    }
}
