//! One long call from a cold cache, over the same on optimised code.

use std::time::Duration;

use anyhow::{Result, ensure};
use tierce::{Linker, Module, Store, Tier};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::assemble;

use crate::engines::Tierce;

const ROUNDS: usize = 5;

/// Counts the steps of Collatz's sequences, with a call for each step and a recursion for each sequence.
const CALLS: &str = r#"(module
    (func $next (param i64) (result i64)
        (select (i64.add (i64.mul (local.get 0) (i64.const 3)) (i64.const 1)) (i64.shr_u (local.get 0) (i64.const 1))
            (i32.and (i32.wrap_i64 (local.get 0)) (i32.const 1))))
    (func $steps (param i64) (result i64)
        (if (result i64) (i64.eq (local.get 0) (i64.const 1)) (then (i64.const 0))
            (else (i64.add (call $steps (call $next (local.get 0))) (i64.const 1)))))
    (func $range (param $from i64) (param $count i64) (result i64) (local $half i64)
        (if (result i64) (i64.eqz (local.tee $half (i64.shr_u (local.get $count) (i64.const 1))))
            (then (call $steps (local.get $from)))
            (else (i64.add (call $range (local.get $from) (local.get $half))
                (call $range (i64.add (local.get $from) (local.get $half)) (i64.sub (local.get $count) (local.get $half)))))))
    (func (export "run") (result i64) (call $range (i64.const 1) (i64.const 2000000))))"#;

/// One loop that calls nothing, and stirs more locals than the baseline has registers for.
fn one_loop() -> String {
    let stir = |local: usize| {
        let [other, third] = [1, 3].map(|step| (local + step) % 8);
        format!(
            "(local.set {local} (i64.add (i64.rotl (local.get {local}) (i64.const {})) (i64.xor (local.get {other}) (local.get {third}))))",
            5 + local
        )
    };
    format!(
        r#"(module (func (export "run") (result i64) (local i64 i64 i64 i64 i64 i64 i64 i64) (local $left i32)
            (local.set 0 (i64.const 1)) (local.set $left (i32.const 400000000))
            (loop {} (br_if 0 (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))
            (local.get 0)))"#,
        (0..8).map(stir).collect::<String>()
    )
}

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring a long first call");
    let (mut table, mut ratios) = (Table::new("ms", ["cold", "optimized", "baseline"]), Vec::new());
    for (title, wat) in [("calls", CALLS.to_owned()), ("one loop", one_loop())] {
        let (wasm, mut answers) = (assemble(&wat)?, Vec::new());
        let times @ [cold, optimized, _] = best_of(ROUNDS, |index| {
            let (answer, time) = first_call(&wasm, [None, Some(Tier::Optimized), Some(Tier::Baseline)][index])?;
            answers.push(answer);
            Ok(time)
        })?;
        ensure!(answers.iter().all(|answer| *answer == answers[0]), "the answers or their fuel differ");
        table.add_milliseconds(title, &times);
        ratios.push(cold.div_duration_f64(optimized));
    }
    print!("{table}");
    Ok(vec![
        ("long_first_call", ratios[0].max(ratios[1])),
        ("long_first_call_of_calls", ratios[0]),
        ("long_first_call_of_one_loop", ratios[1]),
    ])
}

/// On a new engine with an empty cache. A tier that is pinned has its code before the time begins.
fn first_call(wasm: &[u8], tier: Option<Tier>) -> Result<([u64; 2], Duration)> {
    let tierce = Tierce::new(tier)?;
    let (module, mut store) = (Module::from_binary(&tierce.engine, wasm)?, Store::new(&tierce.engine, ()));
    tier.map_or(Ok(()), |tier| module.prepare(tier))?;
    timed(|| {
        let instance = Linker::new().instantiate(&mut store, &module)?.returned()?;
        let result = instance.typed_func::<(), u64>(&store, "run")?.call(&mut store, ())?.returned()?;
        Ok([result, store.fuel_used()])
    })
}
