//! Checks the whole product on what others wrote: the specification's tests and the corpus.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tierce::{CacheDir, Config, Engine, Module, ModuleState, Precompiled, Store, Tier, Verify};
use tierce_polkadot::Block;
use tierce_tests::guest::{METHODS, TierceGuest, gas_from_global};
use tierce_tests::wasmi_guest::WasmiGuest;
use tierce_tests::workloads::{CORE_VERSION, EXECUTION, Workload};
use tierce_tests::{antelope, corpus, endurance, extremes, polkadot, specification};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also import these blocks of Westend: results of chain_getBlock from block 1 on, one on each line
    #[arg(long, value_name = "FILE")]
    westend_blocks: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let blocks = arguments.westend_blocks.as_deref().map(polkadot::read_blocks).transpose()?;
    crate::corpus::fetch()?;
    let cache = tempfile::tempdir()?;
    for &tier in Tier::ALL {
        let engine = engine(cache.path(), Some(tier))?;
        endurance::check_overflow_depths(&engine, tier)?;
        let assertions = specification::run(&engine)?;
        println!("specification, {tier}: {assertions} assertions hold, none skipped");
    }
    precompile_corpus(cache.path(), Precompiled::Compiled)?;
    precompile_corpus(cache.path(), Precompiled::Cached)?;
    run_workloads(cache.path())?;
    antelope::check(Config::default())?.iter().for_each(|finding| println!("{finding}"));
    check_polkadot(engine(cache.path(), None)?.config(), blocks.as_deref())?;
    extremes::check_limits(&engine(cache.path(), None)?)?;
    println!("a module at each stated limit runs on every tier");
    let [settled, last] = endurance::soak(&engine(cache.path(), Some(Tier::Optimized))?, 10_000, 100)?;
    println!("a million calls of 10,000 modules: {settled:?} after a third, and {last:?} at the end");
    Ok(())
}

fn engine(cache: &Path, tier: Option<Tier>) -> Result<Engine> {
    let mut config = Config::default();
    config.cache_dir = CacheDir::At(cache.join("cache"));
    (config.tier, config.verify) = (tier, Verify::All);
    Ok(Engine::new(config)?)
}

fn check_polkadot(config: &Config, blocks: Option<&[Block]>) -> Result<()> {
    for file in ["polkadot-9160.wasm", "polkadot-9160.wasm.zstd"] {
        println!("{file}: the known metadata for {} fuel on each tier", polkadot::check_metadata(config, file)?);
    }
    match blocks {
        Some(blocks) => {
            let fuel = polkadot::check_westend(config, blocks)?;
            println!(
                "Westend: {} blocks import, and two altered ones fail, for {fuel} fuel on each tier",
                blocks.len()
            );
        }
        None => {
            polkadot::westend(&Engine::new(config.clone())?)?;
            println!("Westend: the known genesis hash. NO BLOCK WAS IMPORTED: give --westend-blocks for that");
        }
    }
    Ok(())
}

fn precompile_corpus(cache: &Path, expected: Precompiled) -> Result<()> {
    let (engine, modules) = (engine(cache, None)?, corpus::modules()?);
    for file in &modules {
        let module = Module::new(&engine, file.read()?)?;
        for tier in [Tier::Interpreter, Tier::Baseline] {
            module.prepare(tier).with_context(|| format!("{} on the {tier}", file.name))?;
        }
        let found = engine.precompile(file.read()?).with_context(|| file.name.clone())?;
        ensure!(found == expected, "{} was {found:?}, and should have been {expected:?}", file.name);
    }
    println!("corpus: {} modules {expected:?}", modules.len());
    Ok(())
}

fn run_workloads(cache: &Path) -> Result<()> {
    let engine = engine(cache, None)?;
    for workload in EXECUTION.iter().chain([&CORE_VERSION]) {
        let validated = engine.counters().modules_validated;
        let module = Module::from_binary(&engine, corpus::read(workload.module)?)?;
        let is_from_cache =
            module.state() == ModuleState::Optimized && engine.counters().modules_validated == validated;
        ensure!(is_from_cache, "{} was loaded anew: {:?}", workload.module, engine.counters());
        let cost_on = |tier: &Tier| {
            let mut store = Store::new(&engine, ());
            store.set_tier(Some(*tier));
            let mut guest = TierceGuest::new(store, &module)?;
            workload.verify(&mut guest).with_context(|| format!("on the {tier} tier")).map(|()| guest.store.fuel_used())
        };
        let costs: Vec<u64> = Tier::ALL.iter().map(cost_on).collect::<Result<_>>()?;
        ensure!(costs.iter().all(|cost| *cost == costs[0]), "{} costs {costs:?} on the tiers", workload.name);
        check_instrumented(workload, &module, costs[0])?;
        println!(
            "{}: the right answer for {} fuel on each tier, and instrumented here and on wasmi",
            workload.name, costs[0]
        );
    }
    Ok(())
}

fn check_instrumented(workload: &Workload, module: &Module, cost: u64) -> Result<()> {
    let mut config = module.engine().config().clone();
    (config.rules.metered, config.tier) = (false, Some(Tier::Baseline));
    let engine = Engine::new(config)?;
    for method in METHODS {
        let wasm = tierce::instrument(module.wasm(), &engine.config().rules, method)?;
        let mut ours = TierceGuest::new(Store::new(&engine, ()), &Module::new(&engine, &wasm)?)?;
        let mut theirs = WasmiGuest::new(&wasmi::Module::new(&wasmi::Engine::default(), &wasm)?)?;
        workload.verify(&mut ours)?;
        workload.verify(&mut theirs)?;
        let totals =
            [ours.store.fuel_used() + gas_from_global(&mut ours), theirs.gas_charged() + gas_from_global(&mut theirs)];
        ensure!(totals == [cost; 2], "{} costs {cost}, but by {method:?} {totals:?} here and on wasmi", workload.name);
    }
    Ok(())
}
