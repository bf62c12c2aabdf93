//! Times loading and the baseline on modules that are very large, or made to be slow to optimise.

use anyhow::{Result, ensure};
use tierce::{Module, Tier};
use tierce_benches::measure::{best_of, on_one_core, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::extremes::{self, ANSWER, SLOW_SHAPES};
use tierce_tests::workloads::CORE_VERSION;

use crate::engines::Tierce;

const ROUNDS: usize = 5;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring hard and large modules");
    let (load, baseline) = on_one_core(growth)?;
    Ok(vec![
        ("hard_first_call_vs_load", hard_modules()?),
        ("load_per_byte_at_10x", load),
        ("baseline_per_byte_at_10x", baseline),
    ])
}

/// Gives the worst ratio. Loading is hashing and validating.
fn hard_modules() -> Result<f64> {
    let (mut table, mut worst) = (Table::new("ms", ["load", "load and first call"]), 0f64);
    for shape in SLOW_SHAPES {
        let wasm = extremes::slow_to_optimize(shape, 9000)?;
        let times @ [load, first_call] = best_of(ROUNDS, |index| {
            let tierce = Tierce::new(None)?;
            let work = || {
                let module = Module::from_binary(&tierce.engine, &wasm[..])?;
                ensure!(index == 0 || extremes::answer(&module, None)? == ANSWER);
                Ok(module)
            };
            Ok(timed(work)?.1)
        })?;
        table.add_milliseconds(shape, &times);
        worst = worst.max(first_call.div_duration_f64(load));
    }
    print!("{table}");
    Ok(worst)
}

/// Gives the time for each byte at ten times the corpus's largest module, over that at its size.
fn growth() -> Result<(f64, f64)> {
    let largest = corpus::read(CORE_VERSION.module)?.len();
    let (mut table, mut rows) = (Table::new("ns a byte, one core", ["load", "baseline"]), Vec::new());
    for factor in [1, 2, 5, 10] {
        let wasm = extremes::large(largest * factor)?;
        let times: [_; 2] = best_of(2, |index| {
            let tierce = Tierce::new(Some(Tier::Baseline))?;
            let (module, load) = timed(|| Ok(Module::from_binary(&tierce.engine, &wasm[..])?))?;
            Ok(if index == 0 { load } else { timed(|| Ok(module.prepare(Tier::Baseline)?))?.1 })
        })?;
        let row = times.map(|time| time.as_secs_f64() * 1e9 / wasm.len() as f64);
        table.add(&format!("{:.1} MB", wasm.len() as f64 / 1e6), row.into_iter());
        rows.push(row);
    }
    print!("{table}");
    Ok((rows[3][0] / rows[0][0], rows[3][1] / rows[0][1]))
}
