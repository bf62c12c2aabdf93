//! Times the way from a large module's bytes to the result of one small call.

use std::fs;
use std::hint::black_box;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tierce::{CacheDir, Engine, Module, ModuleState};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::CORE_VERSION;

use crate::engines::{Contender, Tierce, Wasmi, Wasmtime};

const ROUNDS: usize = 15;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring {}", CORE_VERSION.name);
    let wasm = corpus::read(CORE_VERSION.module)?;
    let mut names = [""; 3];
    let times @ [tierce, winch, wasmi] = best_of(ROUNDS, |index| {
        // A new engine each time, so that ours has an empty cache.
        let contender: Box<dyn Contender> = match index {
            0 => Box::new(Tierce::new(None)?),
            1 => Box::new(Wasmtime::winch_with_fuel()?),
            _ => Box::new(Wasmi::with_fuel()),
        };
        names[index] = contender.name();
        trial(&*contender, &wasm).with_context(|| format!("on {}", contender.name()))
    })?;

    let title = format!("ms, best of {ROUNDS}");
    let mut table = Table::new(&title, names);
    table.add_milliseconds(CORE_VERSION.name, &times);
    print!("{table}");
    Ok(vec![
        ("first_result_vs_wasmi", tierce.div_duration_f64(wasmi)),
        ("first_result_vs_winch", tierce.div_duration_f64(winch)),
        ("warm_start_ms_beyond_hashes", warm_start(&wasm)?),
    ])
}

/// What a load from the cache takes beyond hashing the Wasm and the mapped artifact.
fn warm_start(wasm: &[u8]) -> Result<f64> {
    let filler = Tierce::optimized()?;
    filler.compile(wasm)?;
    let CacheDir::At(cache) = &filler.engine.config().cache_dir else { bail!("the cache has no folder") };
    let artifact = fs::read_dir(cache.join("v1/artifacts"))?.next().context("nothing was cached")??.path();
    let times @ [load, hashes] = best_of(2 * ROUNDS, |index| {
        let (engine, wasm) = (Engine::new(filler.engine.config().clone())?, wasm.to_vec());
        if index == 1 {
            // SAFETY: the cache is ours, and never changes a file.
            let map = || unsafe { memmap2::Mmap::map(&fs::File::open(&artifact)?) };
            return Ok(timed(|| Ok(map().map(|map| black_box((blake3::hash(&wasm), blake3::hash(&map), map)))?))?.1);
        }
        let (module, time) = timed(|| Ok(Module::from_binary(&engine, wasm)?))?;
        ensure!(module.state() == ModuleState::Optimized && engine.counters().modules_validated == 0, "a cold start");
        Ok(time)
    })?;
    let mut table = Table::new("ms", ["load", "the two hashes"]);
    table.add_milliseconds("warm start", &times);
    print!("{table}");
    Ok((load.as_secs_f64() - hashes.as_secs_f64()) * 1e3)
}

fn trial(contender: &dyn Contender, wasm: &[u8]) -> Result<Duration> {
    // The module and the instance leave the closure so that dropping them is not timed.
    let (_module_and_guest, time) = timed(|| {
        let module = contender.compile(wasm)?;
        let mut guest = module.instantiate()?;
        CORE_VERSION.verify(&mut *guest)?;
        Ok((module, guest))
    })?;
    Ok(time)
}
