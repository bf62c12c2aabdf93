//! Compares witnesses as programs and as machine code, and a call between contracts with a fresh call.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use tierce::{Callee, Caller, Contracts, Halt, InstancePre, Linker, Module, Store};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_layout::{Kind, Owner, Type};
use tierce_tests::layouts::{fill, random_type};

use crate::engines::Tierce;

const ROUNDS: usize = 15;
const TYPES: usize = 300;
const VALUES: usize = 4;
const REPEATS: u32 = 100;
const CALLS: u32 = 10_000;

/// A type as a program and compiled, and its values.
type Sample = ([Type; 2], Vec<u8>);

/// The cheapest counting there can be, behind a call as a runtime's would be.
struct Counts([i64; 8]);

impl Owner for Counts {
    #[inline(never)]
    fn retain(&mut self, _: Kind, handle: u64) {
        self.0[handle as usize % 8] += 1;
    }

    #[inline(never)]
    fn release(&mut self, _: Kind, handle: u64) {
        self.0[handle as usize % 8] -= 1;
    }

    fn retain_opaque(&mut self, id: u16, _: &[u8]) {
        self.retain(Kind::Strong, id.into());
    }

    fn release_opaque(&mut self, id: u16, _: &[u8]) {
        self.release(Kind::Strong, id.into());
    }
}

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring layouts");
    let [bytes, time] = witnesses()?;
    Ok(vec![
        ("witness_bytes_vs_compiled", bytes),
        ("witness_time_vs_compiled", time),
        ("contract_call_vs_fresh_call", contract_call()?),
    ])
}

/// Of random types that have two operations at least: the others need no code of their own. Gives the worse time.
fn witnesses() -> Result<[f64; 2]> {
    let (mut random, mut samples, mut bytecode) = (Rng::with_seed(4), Vec::<Sample>::new(), 0);
    while samples.len() < TYPES {
        let (layout, mut types, ty) = random_type(&mut random)?;
        if ty.program().listing().len() >= 2 && ty.shape().size > 0 {
            let mut values = vec![0; VALUES * ty.shape().size];
            values.chunks_mut(ty.shape().size).for_each(|value| fill(ty.shape(), value, &mut random));
            bytecode += layout.encode().len();
            samples.push(([ty.clone(), types.compile(&ty)?], values));
        }
    }
    let bytes = [0, 1].map(|form| samples.iter().map(|(forms, _)| forms[form].witness_bytes()).sum::<usize>() as f64);
    let mut table = Table::new(&format!("mean of {TYPES} types"), ["program", "compiled"]);
    table.add("bytes", bytes.map(|bytes| bytes / TYPES as f64).into_iter());
    let mut worst = 0f64;
    for (label, in_a_row) in [("ns, one type at a time", REPEATS), ("ns, types in turn", 1)] {
        let times @ [program, compiled] = best_of(ROUNDS, |form| exercise(&samples, form, in_a_row))?;
        let count = f64::from(REPEATS) * (TYPES * VALUES / 2) as f64;
        table.add(label, times.map(|time| time.as_secs_f64() * 1e9 / count).into_iter());
        worst = worst.max(program.div_duration_f64(compiled));
    }
    println!("{table}A layout's own bytecode has {} bytes.", bytecode / TYPES);
    Ok([bytes[0] / bytes[1], worst])
}

/// Copies, assigns and destroys each pair of values [`REPEATS`] times.
fn exercise(samples: &[Sample], form: usize, in_a_row: u32) -> Result<Duration> {
    let (mut counts, mut scratch) = (Counts([0; 8]), vec![0; tierce_layout::MAX_VALUE_BYTES]);
    let ((), time) = timed(|| {
        for (forms, values) in (0..REPEATS / in_a_row).flat_map(|_| samples) {
            let (ty, copy) = (&forms[form], &mut scratch[..values.len() / VALUES]);
            let size = copy.len();
            for pair in (0..in_a_row).flat_map(|_| values.chunks(2 * size)) {
                let (first, second) = pair.split_at(size);
                ty.initialize_with_copy(copy, first, &mut counts);
                ty.assign_with_copy(copy, second, &mut counts);
                ty.destroy(copy, &mut counts);
            }
        }
        Ok(())
    })?;
    ensure!(counts.0 == [0; 8], "the counts did not return to zero");
    Ok(time)
}

struct Chain(InstancePre<Chain>);

impl Contracts for Chain {
    fn enter(caller: &mut Caller<'_, Chain>, _: &[u8]) -> Result<Option<Callee<Chain>>, Halt> {
        Ok(Some(Callee::new(caller.data().0.clone())))
    }
}

/// `echo` takes and gives `{i8, strong}`. `plain` is the same call from the host, with nothing passed.
const CONTRACT: &str = r#"(module
    (@custom "tierce.layouts.v1" "t\01V\08a\021\01c8\01N" "i\04echo\03R\01V\03R\01V" "e\04echo\03R\01V\03R\01V")
    (import "tierce.call" "echo" (func $echo (param i32 i32 i32 i32) (result i32)))
    (import "tierce" "argument" (func $argument (param i32)))
    (import "tierce" "release" (func $release (param i64)))
    (memory 1)
    (func (export "echo") (result i32) (call $argument (i32.const 0)) (i32.const 0))
    (func (export "plain") (i64.store (i32.const 8) (i64.const 1)))
    (func (export "repeat") (param i64 i32) (i64.store (i32.const 8) (local.get 0))
        (loop (if (call $echo (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 16)) (then unreachable))
            (call $release (i64.load (i32.const 24)))
            (br_if 0 (local.tee 1 (i32.sub (local.get 1) (i32.const 1)))))))"#;

fn contract_call() -> Result<f64> {
    let tierce = Tierce::optimized()?;
    let contract = Linker::new().contracts().instantiate_pre(&Module::new(&tierce.engine, CONTRACT)?)?;
    let mut store = Store::new(&tierce.engine, Chain(contract.clone()));
    let caller = contract.instantiate(&mut store)?.returned()?;
    let (handle, repeat) = (caller.grant(&mut store, Arc::new(()))?, caller.typed_func::<_, ()>(&store, "repeat")?);
    let fresh = |_| {
        let mut store = Store::new(&tierce.engine, Chain(contract.clone()));
        let plain = contract.instantiate(&mut store)?.returned()?.typed_func::<(), ()>(&store, "plain")?;
        Ok(plain.call(&mut store, ())?.returned()?)
    };
    let times @ [between, fresh] = best_of(ROUNDS, |index| match index {
        0 => Ok(timed(|| Ok(repeat.call(&mut store, (handle, CALLS))?.returned()?))?.1),
        _ => Ok(timed(|| (0..CALLS).try_for_each(fresh))?.1),
    })?;
    let mut table = Table::new("us", ["between contracts", "fresh, from the host"]);
    table.add_microseconds_each("a call", &times, CALLS);
    print!("{table}");
    Ok(between.div_duration_f64(fresh))
}
