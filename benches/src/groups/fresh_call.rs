//! Times instantiating, one short call, and releasing; and what growth and a host call add.

use anyhow::{Result, ensure};
use tierce::{Config, FuncType, Halt, Linker, Module, Store, Tier, Val, ValType};
use tierce_benches::measure::{best_of, repeated, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::assemble;

use crate::engines::{Tierce, wasmtime_pools};

const ROUNDS: usize = 9;
const CALLS: u32 = 10_000;
pub(super) const HOST_CALLS: u32 = 2_000_000;
pub(super) const HOST_CALLER: &str = r#"(module (import "host" "less" (func $less (param i32) (result i32)))
    (func (export "run") (param i32) (loop (br_if 0 (local.tee 0 (call $less (local.get 0)))))))"#;

type Work = Box<dyn Fn() -> Result<()> + Sync>;

/// `run` grows if asked, and writes at the start and the end of memory. It gives 1 only on a pristine instance.
fn contract(pages: u32, grown: u32, data_bytes: usize) -> Result<Vec<u8>> {
    let grow = if grown > 0 { format!("(drop (memory.grow (i32.const {grown})))") } else { String::new() };
    let last = (pages + grown) * 65_536 - 8;
    Ok(assemble(&format!(
        r#"(module (memory {pages}) (data (i32.const 1024) "{}") (global $calls (mut i32) (i32.const 0))
            (func (export "run") (result i32) {grow}
                (global.set $calls (i32.add (global.get $calls) (i32.const 1)))
                (i32.add (global.get $calls) (i32.or (i32.load (i32.const 8)) (i32.load (i32.const {last}))))
                (i32.store (i32.const 8) (i32.const 1))
                (i32.store (i32.const 1024) (i32.const 1))
                (i32.store (i32.const {last}) (i32.const 1))))"#,
        "d".repeat(data_bytes)
    ))?)
}

fn tierce_call(wasm: &[u8], adjust: impl FnOnce(&mut Config)) -> Result<Work> {
    let tierce = Tierce::with(Some(Tier::Optimized), adjust)?;
    let contract = Linker::new().instantiate_pre(&Module::from_binary(&tierce.engine, wasm)?)?;
    tierce.engine.notices().iter().for_each(|notice| eprintln!("warning: {notice}"));
    Ok(Box::new(move || {
        let tierce = &tierce;
        let mut store = Store::new(&tierce.engine, ());
        store.set_fuel(1_000_000);
        let run = contract.instantiate(&mut store)?.returned()?.typed_func::<(), i32>(&store, "run")?;
        ensure!(run.call(&mut store, ())?.returned()? == 1, "the instance is not pristine");
        Ok(())
    }))
}

fn wasmtime_call(engine: &wasmtime::Engine, wasm: &[u8]) -> Result<Work> {
    let contract = wasmtime::Linker::new(engine).instantiate_pre(&wasmtime::Module::new(engine, wasm)?)?;
    Ok(Box::new(move || {
        let mut store = wasmtime::Store::new(contract.module().engine(), ());
        store.set_fuel(1_000_000)?;
        let run = contract.instantiate(&mut store)?.get_typed_func::<(), i32>(&mut store, "run")?;
        ensure!(run.call(&mut store, ())? == 1, "the instance is not pristine");
        Ok(())
    }))
}

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring fresh calls");
    let [one_thread, two_threads] = [1, 2].map(beside_wasmtime);
    let (slices, [beside_wasmtime, untyped]) = (growth()?, host_call()?);
    Ok(vec![
        ("fresh_call_vs_wasmtime", one_thread?),
        ("fresh_call_2_threads_vs_wasmtime", two_threads?),
        ("slices_vs_mprotect", slices),
        ("host_call_vs_wasmtime", beside_wasmtime),
        ("func_new_vs_func_wrap", untyped),
    ])
}

/// Gives the worst ratio.
fn beside_wasmtime(threads: usize) -> Result<f64> {
    let columns = ["Tierce", "Wasmtime, scanning", "Wasmtime, clearing"];
    let (mut table, mut worst) = (Table::new(&format!("us, {threads} thread(s)"), columns), 0f64);
    for (pages, grown) in [1, 17, 528].into_iter().flat_map(|pages| [(pages, 0), (pages, 1)]) {
        let (wasm, [scanning, clearing]) = (contract(pages, grown, 100)?, wasmtime_pools()?);
        let work = [tierce_call(&wasm, |_| {})?, wasmtime_call(&scanning, &wasm)?, wasmtime_call(&clearing, &wasm)?];
        let times @ [ours, first, second] = best_of(ROUNDS, |index| repeated(threads, CALLS, &work[index]))?;
        table.add_microseconds_each(&format!("{pages} + {grown} pages"), &times, CALLS);
        worst = worst.max(ours.div_duration_f64(first.min(second)));
    }
    print!("{table}");
    Ok(worst)
}

/// Gives the ratio on one thread.
fn growth() -> Result<f64> {
    let wasm = contract(17, 1, 100)?;
    let work = [tierce_call(&wasm, |_| {})?, tierce_call(&wasm, |config| config.mirror_pages = 0)?];
    let (mut table, mut ratios) = (Table::new("us, 17 + 1 pages", ["slices", "mprotect"]), Vec::new());
    for threads in [1, 2] {
        let times @ [slices, mprotect] = best_of(ROUNDS, |index| repeated(threads, CALLS, &work[index]))?;
        table.add_microseconds_each(&format!("{threads} thread(s)"), &times, CALLS);
        ratios.push(slices.div_duration_f64(mprotect));
    }
    print!("{table}");
    Ok(ratios[0])
}

fn host_call() -> Result<[f64; 2]> {
    let wasm = assemble(HOST_CALLER)?;
    let tierce = Tierce::optimized()?;
    let mut ours = Store::new(&tierce.engine, ());
    let mut linker = Linker::new();
    linker.func_wrap("host", "less", |count: u32| count - 1);
    let module = Module::from_binary(&tierce.engine, &wasm[..])?;
    let typed_run = linker.instantiate(&mut ours, &module)?.returned()?.typed_func::<u32, ()>(&ours, "run")?;
    linker.func_new("host", "less", FuncType::new([ValType::I32], [ValType::I32]), |_, values, results| {
        let [Val::I32(count)] = values else { return Err(Halt::stop("no count")) };
        results[0] = Val::I32(count - 1);
        Ok(())
    });
    let untyped_run = linker.instantiate(&mut ours, &module)?.returned()?.typed_func::<u32, ()>(&ours, "run")?;

    let [engine, _] = wasmtime_pools()?;
    let mut theirs = wasmtime::Store::new(&engine, ());
    theirs.set_fuel(u64::MAX)?;
    let less = wasmtime::Func::wrap(&mut theirs, |count: u32| count - 1);
    let instance = wasmtime::Instance::new(&mut theirs, &wasmtime::Module::new(&engine, &wasm)?, &[less.into()])?;
    let their_run = instance.get_typed_func::<u32, ()>(&mut theirs, "run")?;

    let times @ [typed, untyped, wasmtime] = best_of(ROUNDS, |index| match index {
        0 | 1 => Ok(timed(|| Ok([typed_run, untyped_run][index].call(&mut ours, HOST_CALLS)?.returned()?))?.1),
        _ => Ok(timed(|| Ok(their_run.call(&mut theirs, HOST_CALLS)?))?.1),
    })?;
    let mut table = Table::new("ns", ["Tierce", "Tierce, func_new", "Wasmtime, fuel"]);
    table.add_microseconds_each("a host call", &times, HOST_CALLS / 1000);
    print!("{table}");
    Ok([typed.div_duration_f64(wasmtime), untyped.div_duration_f64(typed)])
}
