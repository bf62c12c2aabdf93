//! Checks the whole product on what others wrote: the specification's tests and the corpus.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use tierce::{CacheDir, Config, Engine, Module, Precompiled, Store};
use tierce_tests::guest::TierceGuest;
use tierce_tests::workloads::{CORE_VERSION, EXECUTION};
use tierce_tests::{corpus, specification};

pub fn run() -> Result<()> {
    crate::corpus::fetch()?;
    let cache = tempfile::tempdir()?;
    let assertions = specification::run(&engine(cache.path())?)?;
    println!("specification: {assertions} assertions hold, none skipped");
    precompile_corpus(cache.path(), Precompiled::Compiled)?;
    precompile_corpus(cache.path(), Precompiled::Cached)?;
    run_workloads(cache.path())
}

fn engine(cache: &Path) -> Result<Engine> {
    let mut config = Config::default();
    config.cache_dir = CacheDir::At(cache.join("cache"));
    Ok(Engine::new(config)?)
}

fn precompile_corpus(cache: &Path, expected: Precompiled) -> Result<()> {
    let (engine, modules) = (engine(cache)?, corpus::modules()?);
    for file in &modules {
        let found = engine.precompile(file.read()?).with_context(|| file.name.clone())?;
        ensure!(found == expected, "{} was {found:?}, and should have been {expected:?}", file.name);
    }
    println!("corpus: {} modules {expected:?}", modules.len());
    Ok(())
}

fn run_workloads(cache: &Path) -> Result<()> {
    let engine = engine(cache)?;
    for workload in EXECUTION.iter().chain([&CORE_VERSION]) {
        let module = Module::from_binary(&engine, corpus::read(workload.module)?)?;
        let mut guest = TierceGuest::new(Store::new(&engine, ()), &module)?;
        workload.verify(&mut guest)?;
        println!("{}: right answer, {} fuel", workload.name, guest.store.fuel_used());
    }
    let counters = engine.counters();
    ensure!(counters.compiles + counters.modules_validated == 0, "a cached module was loaded anew: {counters:?}");
    Ok(())
}
