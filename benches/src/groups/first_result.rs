//! Times the way from a large module's bytes to the result of one small call.

use std::time::Duration;

use anyhow::{Context, Result};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::CORE_VERSION;

use crate::engines::{Contender, Wasmi, Wasmtime};

/// Few, because an optimising compiler needs seconds for each.
const ROUNDS: usize = 3;

pub fn run() -> Result<Vec<Figure>> {
    let wasmtime = Wasmtime::with_fuel()?;
    let winch = Wasmtime::winch_with_fuel()?;
    let wasmi = Wasmi::with_fuel();
    let contenders: [&dyn Contender; _] = [&wasmtime, &winch, &wasmi];

    eprintln!("Measuring {}", CORE_VERSION.name);
    let wasm = corpus::read(CORE_VERSION.module)?;
    let times @ [_, winch_time, wasmi_time] = best_of(ROUNDS, |index| {
        let contender = contenders[index];
        trial(contender, &wasm).with_context(|| format!("on {}", contender.name()))
    })?;

    let title = format!("ms, best of {ROUNDS}");
    let mut table = Table::new(&title, contenders.map(Contender::name));
    table.add_milliseconds(CORE_VERSION.name, &times);
    print!("{table}");
    Ok(vec![("winch_first_result_vs_wasmi", winch_time.div_duration_f64(wasmi_time))])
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
