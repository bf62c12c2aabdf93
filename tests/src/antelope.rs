//! Real Antelope contracts, on scenarios that were recorded from Leap.

use anyhow::{Result, ensure};
use tierce::{Config, Engine, Module};
use tierce_antelope::scenario::Scenario;

use crate::corpus;

/// One of the scenarios in hosts/antelope, with the corpus's files that its actions hold.
pub fn scenario(name: &str) -> Result<Scenario> {
    let path = corpus::workspace_root().join(format!("hosts/antelope/scenarios/{name}.json"));
    let mut scenario = Scenario::from_json(&std::fs::read_to_string(path)?)?;
    for file in scenario.data_files() {
        scenario.supply_file(&file, corpus::read(&file)?);
    }
    Ok(scenario)
}

/// Replays each on every tier, and with a tier-up in the middle. `config` must have no cache with these contracts.
pub fn check(mut config: Config) -> Result<Vec<String>> {
    (config.rules, config.optimize_after_fuel, config.cache_dir) =
        (tierce_antelope::high_rules(), None, tierce::CacheDir::None);
    let mut findings = Vec::new();
    for name in ["token", "atomicassets", "system", "governance"] {
        let (scenario, mut fuel) = (scenario(name)?, Vec::new());
        for tier in crate::TIERS.iter().copied().map(Some).chain([None]) {
            config.tier = tier;
            let engine = Engine::new(config.clone())?;
            let mut chain = scenario.chain(&engine)?;
            let set_code = |(account, file)| Ok(chain.set_code(account, &corpus::read(file)?)?);
            let mut modules: Vec<_> = scenario.contracts().map(set_code).collect::<Result<_>>()?;
            for file in scenario.data_files() {
                modules.push(Module::new(&engine, corpus::read(&file)?)?);
            }
            let tier_up = |step| {
                modules.iter().filter(|_| tier.is_none() && step == 17).for_each(|module| _ = module.wait_optimized())
            };
            let replay = scenario.replay(&mut chain, tier_up)?;
            ensure!(replay.mismatches.is_empty(), "{name} on {tier:?}: {}", replay.mismatches[0]);
            let counters = engine.counters();
            ensure!(
                tier.is_some() || counters.baseline_calls.min(counters.optimized_calls) > 10,
                "no tier-up: {counters:?}"
            );
            fuel.push(
                replay.receipts.iter().chain(&replay.implicit).map(|receipt| receipt.fuel_used).collect::<Vec<_>>(),
            );
        }
        ensure!(fuel.iter().all(|each| *each == fuel[0]), "{name} costs differ between tiers");
        findings.push(format!(
            "{name}: {} transactions as on Leap, for {} fuel on each tier",
            fuel[0].len(),
            fuel[0].iter().sum::<u64>()
        ));
    }
    Ok(findings)
}
