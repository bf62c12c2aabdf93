//! Tests the verifier: it must take all that our compilers make, and nothing that leaves the sandbox.

pub mod specimen;

use anyhow::{Context, Result};
use tierce::{CacheDir, Compiler, Config, Cpu, Engine, Module, Tier, Verify};

/// Guard pages catch every access, those with a small offset, or none.
pub const ADDRESS_SPACES: [u64; 3] = [8 << 30, (4 << 30) + (1 << 16), 1 << 30];

/// An engine for each CPU level and kind of address space, which verifies both compiled tiers.
pub fn engines() -> Result<Vec<Engine>> {
    let engine = |cpu, address_space_bytes| {
        let mut config = Config::default();
        (config.cpu, config.address_space_bytes, config.verify) = (Some(cpu), address_space_bytes, Verify::All);
        (config.compiler, config.cache_dir, config.retained_module_bytes) = (Compiler::InProcess, CacheDir::None, 0);
        Ok(Engine::new(config)?)
    };
    [Cpu::V2, Cpu::V3].into_iter().flat_map(|cpu| ADDRESS_SPACES.map(|bytes| engine(cpu, bytes))).collect()
}

/// Compiles every function on both tiers, and fails if the verifier refuses one.
pub fn accepts(engine: &Engine, wasm: &[u8]) -> Result<()> {
    let (module, config) = (Module::from_binary(engine, wasm)?, engine.config());
    [Tier::Baseline, Tier::Optimized].into_iter().try_for_each(|tier| {
        let setting = || format!("{tier} code for {:?} in {:#x} bytes", config.cpu, config.address_space_bytes);
        module.prepare(tier).with_context(setting)
    })
}
