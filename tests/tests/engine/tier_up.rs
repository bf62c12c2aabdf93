//! From the baseline to optimised code, and modules shared by content.

use std::sync::Barrier;

use tierce::{CacheDir, Caller, Compiler, Config, Engine, Linker, Module, ModuleState, Tier};

use crate::rig::{Rig, returned, wait_until, worker_config};
use crate::worker::PRIMES;

const COUNTER: &str = r#"(module (global $n (mut i32) (i32.const 0))
    (func (export "next") (result i32) (global.set $n (i32.add (global.get $n) (i32.const 1))) (global.get $n)))"#;

fn counter_with(adjust: impl FnOnce(&mut Config)) -> (Module, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let mut config = worker_config(folder.path());
    adjust(&mut config);
    (Module::new(&Engine::new(config).unwrap(), COUNTER).unwrap(), folder)
}

#[test]
fn sixteen_threads_get_the_right_answer_while_one_contract_tiers_up() {
    let folder = tempfile::tempdir().unwrap();
    let (engine, start) = (Engine::new(worker_config(folder.path())).unwrap(), Barrier::new(16));
    let work = || {
        start.wait();
        let module = Module::new(&engine, COUNTER).unwrap();
        wait_until(|| {
            let mut rig = Rig::of(&module);
            assert_eq!(rig.cost("next", &[]), (returned([1]), 5));
            rig.store.last_tier() == Some(Tier::Optimized)
        });
    };
    std::thread::scope(|scope| (0..16).for_each(|_| _ = scope.spawn(work)));
    let counters = engine.counters();
    assert_eq!((counters.modules_validated, counters.compiles, counters.baseline_functions), (1, 1, 1));
    assert_eq!((counters.memory_cache_hits, counters.optimized_calls, counters.queue_length), (15, 16, 0));
    assert!(counters.baseline_calls > 0);
}

#[test]
fn a_living_instance_moves_to_optimised_code_and_keeps_its_state() {
    let (module, _folder) = counter_with(|_| {});
    let mut rig = Rig::of(&module);
    assert_eq!(module.state(), ModuleState::Loaded);
    assert_eq!((rig.call("next", &[]), rig.store.last_tier()), (returned([1]), Some(Tier::Baseline)));
    wait_until(|| module.state() == ModuleState::Optimized);
    assert_eq!((rig.call("next", &[]), rig.store.last_tier()), (returned([2]), Some(Tier::Optimized)));
}

#[test]
fn the_host_chooses_when_a_module_is_queued() {
    let is_queued_after = |calls: usize, adjust: fn(&mut Config)| {
        let (module, _folder) = counter_with(adjust);
        (0..calls).for_each(|_| _ = Rig::of(&module).call("next", &[]));
        module.state() != ModuleState::Loaded
    };
    assert!(!is_queued_after(3, |config| config.optimize_after_fuel = Some(20)));
    assert!(is_queued_after(4, |config| config.optimize_after_fuel = Some(20)));
    assert!(!is_queued_after(9, |config| config.optimize_after_fuel = None));
    assert!(!is_queued_after(9, |config| config.tier = Some(Tier::Baseline)));

    let (module, _folder) = counter_with(|config| config.optimize_after_fuel = None);
    module.optimize();
    wait_until(|| module.state() == ModuleState::Optimized);
}

#[test]
fn with_no_worker_and_no_cache_everything_runs_and_the_engine_says_why_once() {
    let (module, _folder) = counter_with(|config| {
        config.compiler = Compiler::WorkerAt("/dev/null/worker".into());
        config.cache_dir = CacheDir::At("/dev/null/cache".into());
    });
    for module in [&module, &Module::new(module.engine(), COUNTER.replace("(module", "(module (func)")).unwrap()] {
        wait_until(|| {
            assert_eq!(Rig::of(module).call("next", &[]), returned([1]));
            matches!(module.state(), ModuleState::Failed(_))
        });
        (0..20).for_each(|_| _ = Rig::of(module).call("next", &[]));
    }
    assert_eq!(module.engine().counters().queue_length, 0);
    assert_eq!(module.engine().counters().compile_failures, 2);
    let notices = module.engine().notices();
    assert!(
        matches!(&notices[..], [cache, worker] if cache.contains("null/cache") && worker.contains("null/worker")),
        "{notices:?}"
    );
}

#[test]
fn without_a_cache_folder_a_module_still_tiers_up() {
    let (module, _folder) = counter_with(|config| config.cache_dir = CacheDir::At("/dev/null/cache".into()));
    module.wait_optimized().unwrap();
    let mut rig = Rig::of(&module);
    assert_eq!((rig.call("next", &[]), rig.store.last_tier()), (returned([1]), Some(Tier::Optimized)));
}

#[test]
fn modules_stay_loaded_within_a_budget_or_until_forgotten() {
    let (first, _folder) = counter_with(|config| config.retained_module_bytes = 200_000);
    let engine = first.engine().clone();
    let is_parsed_again = |wat: &str| {
        let before = engine.counters().modules_validated;
        Module::new(&engine, wat).unwrap();
        engine.counters().modules_validated > before
    };
    first.forget();
    assert!(!is_parsed_again(COUNTER), "it is in use");
    first.forget();
    drop(first);
    assert_eq!([COUNTER, COUNTER, PRIMES, COUNTER].map(is_parsed_again), [true, false, true, false]);
    assert_eq!(["(module)", "(module (func))", COUNTER, PRIMES].map(is_parsed_again), [true, true, false, true]);
}

#[test]
fn code_stays_mapped_under_a_call_whose_module_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    for tier in [Tier::Baseline, Tier::Optimized] {
        let mut config = worker_config(folder.path());
        config.tier = Some(tier);
        let wat = r#"(module (import "host" "drop" (func $drop)) (func $later (result i32) (i32.const 7))
            (func (export "f") (result i32) (call $drop) (call $later)))"#;
        let module = Module::new(&Engine::new(config).unwrap(), wat).unwrap();
        let mut linker = Linker::new();
        linker.func_wrap("host", "drop", |mut caller: Caller<'_, Option<Module>>| {
            caller.data_mut().take().unwrap().forget()
        });
        let mut rig = Rig::linked(&linker, &module);
        *rig.store.data_mut() = Some(module);
        drop(linker);
        assert_eq!(rig.call("f", &[]), returned([7]));
    }
}
