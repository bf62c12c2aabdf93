//! Shows the verifier what our compilers make of others' modules, at each CPU level and address space.

use anyhow::{Context, Result};
use tierce::{Engine, Tier};
use tierce_tests::{corpus, specification, verification};

pub fn run() -> Result<()> {
    crate::corpus::fetch()?;
    let modules = corpus::modules()?;
    for engine in verification::engines()? {
        check_specification(&engine)?;
        for file in &modules {
            verification::accepts(&engine, &file.read()?).with_context(|| file.name.clone())?;
        }
        let (cpu, bytes) = (engine.config().cpu.context("no level")?, engine.config().address_space_bytes);
        println!("{cpu}, {bytes:#x} bytes: no refusal of the specification's tests or of {} modules", modules.len());
    }
    Ok(())
}

fn check_specification(engine: &Engine) -> Result<()> {
    for tier in [Tier::Baseline, Tier::Optimized] {
        let mut config = engine.config().clone();
        config.tier = Some(tier);
        specification::run(&Engine::new(config)?).with_context(|| format!("the specification, on the {tier}"))?;
    }
    Ok(())
}
