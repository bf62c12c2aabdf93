//! Times the way from the Polkadot runtime's bytes to optimised code that is ready to run, on every core.

use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use tierce::{CacheDir, Config, Engine};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::CORE_VERSION;

use crate::engines::{Contender, Tierce, Wasmtime};

const ROUNDS: usize = 3;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring the compile of {}", CORE_VERSION.module);
    let wasm = corpus::read(CORE_VERSION.module)?;
    // First, because a child's peak includes that of its parent when it was started. Workers are our only children.
    Tierce::optimized()?.compile(&wasm)?;
    let worker_peak_kib = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss();
    let mut names = [""; 3];
    let times @ [tierce, with_fuel, without_fuel] = best_of(ROUNDS, |index| {
        // A new engine each time, so that ours starts its worker and fills an empty cache within the time.
        let contender: Box<dyn Contender> = match index {
            0 => Box::new(Tierce::optimized()?),
            1 => Box::new(Wasmtime::with_fuel()?),
            _ => Box::new(Wasmtime::without_fuel()?),
        };
        names[index] = contender.name();
        Ok(timed(|| contender.compile(&wasm))?.1)
    })?;
    let title = format!("ms, best of {ROUNDS}");
    let mut table = Table::new(&title, names);
    table.add_milliseconds(CORE_VERSION.module, &times);
    print!("{table}");
    let verifying = time_verifying(&wasm)?;
    println!("Verifying its code takes {:.0} ms of ours.", verifying.as_secs_f64() * 1e3);
    Ok(vec![
        ("verify_vs_compile", verifying.div_duration_f64(tierce.saturating_sub(verifying))),
        ("compile_vs_wasmtime_fuel", tierce.div_duration_f64(with_fuel)),
        ("compile_vs_wasmtime_no_fuel", tierce.div_duration_f64(without_fuel)),
        ("compile_peak_mib", worker_peak_kib as f64 / 1024.0),
    ])
}

/// On every core, as the engine does it. The time also holds reading the artifact from the cache.
fn time_verifying(wasm: &[u8]) -> Result<Duration> {
    let (folder, mut config) = (tempfile::tempdir()?, Config::default());
    config.cache_dir = CacheDir::At(folder.path().join("cache"));
    let engine = Engine::new(config)?;
    engine.precompile(wasm)?;
    let [time] = best_of(ROUNDS, |_| {
        let (verified, time) = timed(|| Ok(engine.cache()?.verify_code()?))?;
        ensure!(verified.sound == 1, "{verified:?}");
        Ok(time)
    })?;
    Ok(time)
}
