//! Times the execution workloads on compiled, warm instances.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use tierce::Tier;
use tierce_benches::measure::{best_of, geometric_mean, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::{EXECUTION, Guest, Job, Workload};

use crate::engines::{Contender, Tierce, Wasmi, Wasmtime};

const ROUNDS: usize = 15;

#[derive(clap::Args, Default)]
pub struct Options {
    /// Run only this workload, and record nothing
    #[arg(value_parser = PossibleValuesParser::new(EXECUTION.map(|workload| workload.name)))]
    workload: Option<String>,
}

pub fn run(options: &Options) -> Result<Vec<Figure>> {
    let tierce = Tierce::optimized()?;
    let baseline = Tierce::new(Some(Tier::Baseline))?;
    let interpreter = Tierce::new(Some(Tier::Interpreter))?;
    let wasmtime_fuel = Wasmtime::with_fuel()?;
    let wasmtime_no_fuel = Wasmtime::without_fuel()?;
    let winch = Wasmtime::winch_with_fuel()?;
    let wasmi = Wasmi::with_fuel();
    let contenders: [&dyn Contender; _] =
        [&tierce, &wasmtime_fuel, &wasmtime_no_fuel, &baseline, &winch, &interpreter, &wasmi];

    let title = format!("ms, best of {ROUNDS}");
    let mut table = Table::new(&title, contenders.map(Contender::name));
    let mut rows = Vec::new();
    for workload in &EXECUTION {
        if options.workload.as_ref().is_none_or(|name| name == workload.name) {
            eprintln!("Measuring {}", workload.name);
            let times = measure(workload, contenders)?;
            table.add_milliseconds(workload.name, &times);
            rows.push(times);
        }
    }
    print!("{table}");
    if options.workload.is_some() {
        return Ok(Vec::new());
    }

    let mean_seconds = |contender: &dyn Contender| {
        let column = contenders.iter().position(|other| other.name() == contender.name());
        let column = column.expect("a ratio is between contenders that ran");
        geometric_mean(rows.iter().map(|times| times[column].as_secs_f64()))
    };
    let ratio = |over, under| mean_seconds(over) / mean_seconds(under);
    Ok(vec![
        ("exec_vs_wasmtime_fuel", ratio(&tierce, &wasmtime_fuel)),
        ("exec_vs_wasmtime_no_fuel", ratio(&tierce, &wasmtime_no_fuel)),
        ("wasmtime_no_fuel_vs_fuel", ratio(&wasmtime_no_fuel, &wasmtime_fuel)),
        ("baseline_exec_vs_winch", ratio(&baseline, &winch)),
        ("interpreter_vs_wasmi", ratio(&interpreter, &wasmi)),
    ])
}

fn measure<const N: usize>(workload: &Workload, contenders: [&dyn Contender; N]) -> Result<[Duration; N]> {
    let wasm = corpus::read(workload.module)?;
    let place = |contender: &dyn Contender| format!("{} on {}", workload.name, contender.name());
    let mut entrants = Vec::new();
    for contender in contenders {
        let entrant = Entrant::new(contender, workload, &wasm).with_context(|| place(contender))?;
        entrants.push(entrant);
    }
    best_of(ROUNDS, |index| entrants[index].trial().with_context(|| place(contenders[index])))
}

/// One contender's instance, ready to run a workload.
pub struct Entrant {
    guest: Box<dyn Guest>,
    job: Box<dyn Job>,
}

impl Entrant {
    pub fn new(contender: &dyn Contender, workload: &Workload, wasm: &[u8]) -> Result<Self> {
        let mut guest = contender.compile(wasm)?.instantiate()?;
        let job = workload.prepare(&mut *guest)?;
        Ok(Self { guest, job })
    }

    pub fn trial(&mut self) -> Result<Duration> {
        let (answer, time) = timed(|| self.job.run(&mut *self.guest))?;
        self.job.check(&answer)?;
        Ok(time)
    }
}
