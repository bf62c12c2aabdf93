//! Times the way from the Polkadot runtime's bytes to baseline code for all its functions, on one core.

use anyhow::Result;
use tierce::Tier;
use tierce_benches::measure::{best_of, on_one_core, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::CORE_VERSION;

use crate::engines::{Contender, Tierce, Wasmtime};

const ROUNDS: usize = 7;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring the baseline compile of {}", CORE_VERSION.module);
    let wasm = corpus::read(CORE_VERSION.module)?;
    let mut code_bytes = 0;
    let trial = |index| {
        let (ours, theirs) = (Tierce::new(Some(Tier::Baseline))?, Wasmtime::winch_on_one_thread()?);
        let contender: &dyn Contender = if index == 0 { &ours } else { &theirs };
        let (_, time) = timed(|| contender.compile(&wasm))?;
        code_bytes = code_bytes.max(ours.engine.counters().baseline_bytes);
        Ok(time)
    };
    let times @ [baseline, winch] = on_one_core(|| best_of(ROUNDS, trial))?;
    let title = format!("ms, best of {ROUNDS}");
    let mut table = Table::new(&title, ["baseline", "Winch, fuel"]);
    table.add_milliseconds(CORE_VERSION.module, &times);
    print!("{table}");
    Ok(vec![
        ("baseline_compile_vs_winch", baseline.div_duration_f64(winch)),
        ("baseline_bytes_per_wasm_byte", code_bytes as f64 / wasm.len() as f64),
    ])
}
