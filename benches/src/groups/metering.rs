//! Times the three ways to meter, and none, on each tier.

use anyhow::Result;
use tierce::{Rules, Tier};
use tierce_benches::measure::{best_of, geometric_mean};
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::guest::METHODS;
use tierce_tests::workloads::EXECUTION;

use super::exec::Entrant;
use crate::engines::Tierce;

const COLUMNS: [&str; 4] = ["off", "engine", "host call", "global"];

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring the ways to meter");
    let mut modules = Vec::new();
    for workload in &EXECUTION {
        let wasm = corpus::read(workload.module)?;
        let [by_call, by_global] = METHODS.map(|method| tierce::instrument(&wasm, &Rules::default(), method));
        modules.push([wasm.clone(), wasm, by_call?, by_global?]);
    }
    let mut table = Table::new("against off, geometric mean", COLUMNS);
    let against_off =
        |rows: &[[f64; 4]]| [0, 1, 2, 3].map(|column| geometric_mean(rows.iter().map(|row| row[column] / row[0])));
    let mut ratios = [0.0; 4];
    for &tier in Tier::ALL {
        let mut rows = Vec::new();
        for (workload, modules) in EXECUTION.iter().zip(&modules) {
            let mut entrants = Vec::new();
            for (column, wasm) in COLUMNS.iter().zip(modules) {
                let tierce = Tierce::with(Some(tier), |config| config.rules.metered = *column == "engine")?;
                entrants.push(Entrant::new(&tierce, workload, wasm)?);
            }
            let rounds = if tier == Tier::Interpreter { 2 } else { 7 };
            rows.push(best_of(rounds, |index| entrants[index].trial())?.map(|time| time.as_secs_f64()));
        }
        ratios = against_off(&rows);
        table.add(&format!("time, {tier}"), ratios.into_iter());
    }
    let sizes: Vec<_> = modules.iter().map(|modules| modules.each_ref().map(|wasm| wasm.len() as f64)).collect();
    table.add("module size", against_off(&sizes).into_iter());
    print!("{table}");
    Ok(vec![
        ("engine_metering_vs_off", ratios[1]),
        ("host_call_metering_vs_off", ratios[2]),
        ("global_metering_vs_off", ratios[3]),
    ])
}
