//! Checks that both the tests and, in a release build and at full size, the conformance task make.

use std::fs;

use anyhow::{Context, Result, ensure};
use tierce::{Engine, Linker, Module, Outcome, Store, Tier, TrapKind};

/// What the process holds.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    pub mappings: usize,
    pub descriptors: usize,
    /// Its own pages, and those of its files in memory, mapped or not.
    pub resident_kib: u64,
}

impl Footprint {
    pub fn now() -> Result<Footprint> {
        use std::os::unix::fs::MetadataExt;
        let status = fs::read_to_string("/proc/self/status")?;
        let own = status
            .lines()
            .find_map(|line| line.strip_prefix("RssAnon:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
        let descriptors: Vec<_> =
            fs::read_dir("/proc/self/fd")?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        let in_memory = descriptors
            .iter()
            .filter(|path| fs::read_link(path).is_ok_and(|to| to.to_string_lossy().contains("memfd:")));
        let shared: u64 = in_memory.filter_map(|path| fs::metadata(path).ok()).map(|file| file.blocks() / 2).sum();
        let mappings = fs::read_to_string("/proc/self/maps")?.lines().count();
        Ok(Footprint { mappings, descriptors: descriptors.len(), resident_kib: own.context("no RssAnon")? + shared })
    }

    /// Whether this is `earlier`, give or take what comes and goes.
    pub fn is_level_with(&self, earlier: &Footprint) -> bool {
        self.mappings <= earlier.mappings * 11 / 10 + 32
            && self.descriptors <= earlier.descriptors + 4
            && self.resident_kib <= earlier.resident_kib * 11 / 10 + 2048
    }
}

/// A contract that no other number gives. `run` writes, grows, and gives `number` plus what it found there.
pub fn numbered_contract(number: u32) -> String {
    format!(
        r#"(module (memory {}) (data (i32.const 16) "{number}")
            (func (export "run") (param $at i32) (result i32)
                (drop (memory.grow (i32.rem_u (local.get $at) (i32.const 3))))
                (i32.add (i32.const {number}) (i32.load offset=64 (local.get $at)))
                (i32.store offset=64 (local.get $at) (i32.const -1))))"#,
        1 + number % 3
    )
}

/// Calls one module after another on fresh instances, and fails unless the process stops growing after the first third.
pub fn soak(engine: &Engine, modules: u32, calls_each: u32) -> Result<[Footprint; 2]> {
    let mut settled = None;
    for number in 0..modules {
        let contract = Linker::new().instantiate_pre(&Module::new(engine, numbered_contract(number))?)?;
        for call in 0..calls_each {
            let mut store = Store::new(engine, ());
            let run = contract.instantiate(&mut store)?.returned()?.typed_func::<u32, u32>(&store, "run")?;
            ensure!(
                run.call(&mut store, call * 613 % 60_000)?.returned()? == number,
                "module {number} is not pristine"
            );
        }
        if number == modules / 3 {
            settled = Some(Footprint::now()?);
        }
    }
    let (settled, last) = (settled.context("no module ran")?, Footprint::now()?);
    ensure!(last.is_level_with(&settled), "the process grew from {settled:?} to {last:?}");
    Ok([settled, last])
}

pub fn on_a_small_stack<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, work);
        thread.expect("a thread can start").join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Fails unless recursions overflow at the depths that the default rules give, from a thread with a small stack.
pub fn check_overflow_depths(engine: &Engine, tier: Tier) -> Result<()> {
    // A frame is 16 slots, its locals, and 2 operands. The limit is 262,144.
    for (locals, expected) in [(0, 14_563), (100, 2221), (20_000, 13)] {
        let wat = format!(
            r#"(module (global $depth (export "depth") (mut i32) (i32.const 0))
                (func $f (export "f") (local {})
                    (global.set $depth (i32.add (global.get $depth) (i32.const 1)))
                    (call $f)))"#,
            "i64 ".repeat(locals)
        );
        on_a_small_stack(|| {
            let mut store = Store::new(engine, ());
            store.set_tier(Some(tier));
            let instance = Linker::new().instantiate(&mut store, &Module::new(engine, wat)?)?.returned()?;
            let outcome = instance.typed_func::<(), ()>(&store, "f")?.call(&mut store, ())?;
            let depth = instance.global(&store, "depth")?.get(&store)?;
            let overflowed = matches!(&outcome, Outcome::Trapped(trap) if trap.kind() == TrapKind::StackOverflow);
            ensure!(overflowed && depth == expected.into(), "{tier}, {locals} locals: {outcome:?} at depth {depth:?}");
            Ok(())
        })?;
    }
    Ok(())
}
