//! The main job: a worker compiles, the cache keeps, and the runtime maps.

use tierce::{Compiler, Engine, Error, LocalFault, Module, ModuleState, Precompiled};

use crate::rig::{Rig, isolated, returned, worker_config};

pub const PRIMES: &str = include_str!("../../../examples/primes.wat");

#[test]
fn a_worker_fills_the_cache_and_the_next_engine_maps_it() {
    let folder = tempfile::tempdir().unwrap();
    let cold = Engine::new(worker_config(folder.path())).unwrap();
    assert_eq!([(); 2].map(|()| cold.precompile(PRIMES).unwrap()), [Precompiled::Compiled, Precompiled::Cached]);
    assert_eq!((cold.counters().compiles, cold.counters().workers_started), (1, 1));

    let warm = Engine::new(worker_config(folder.path())).unwrap();
    let module = Module::new(&warm, PRIMES).unwrap();
    assert_eq!(module.state(), ModuleState::Optimized);
    assert_eq!(Rig::of(&module).call("count_primes", &[100_000]), returned([9592]));
    let counters = warm.counters();
    assert_eq!((counters.disk_cache_hits, counters.modules_validated, counters.workers_started), (1, 0, 0));
}

#[test]
fn other_rules_get_other_code() {
    let folder = tempfile::tempdir().unwrap();
    let cost_with = |price| {
        let mut config = worker_config(folder.path());
        config.rules.schedule.set_cost("i32.const", price).unwrap();
        let module =
            Module::new(&Engine::new(config).unwrap(), r#"(module (func (export "f") (drop (i32.const 0))))"#).unwrap();
        module.wait_optimized().unwrap();
        Rig::of(&module).cost("f", &[]).1
    };
    assert_eq!([1, 9, 1].map(cost_with), [1, 9, 1]);
}

#[test]
fn without_a_worker_nothing_is_compiled_in_this_process() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = worker_config(folder.path());
    config.compiler = Compiler::WorkerAt(folder.path().join("absent"));
    let engine = Engine::new(config).unwrap();
    let error = Module::new(&engine, PRIMES).unwrap().wait_optimized().unwrap_err();
    assert!(matches!(&error, Error::Local(LocalFault::Compile(cause)) if cause.contains("absent")), "{error}");
    assert_eq!(engine.counters().compiles, 0);
}

#[test]
fn an_installed_tierce_is_found_on_the_path() {
    isolated(|| {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink(crate::rig::WORKER, folder.path().join("tierce")).unwrap();
        // SAFETY: this process runs one test, and the harness's thread only waits.
        unsafe { std::env::set_var("PATH", folder.path()) };
        let mut config = worker_config(folder.path());
        config.compiler = Compiler::Worker;
        assert_eq!(Engine::new(config).unwrap().precompile(PRIMES).unwrap(), Precompiled::Compiled);
    });
}

#[test]
fn code_is_mapped_from_the_cache_and_no_page_is_writable_and_executable() {
    let folder = tempfile::tempdir().unwrap();
    let module = Module::new(&Engine::new(worker_config(folder.path())).unwrap(), PRIMES).unwrap();
    module.wait_optimized().unwrap();
    let _in_process = Rig::new(tierce::Tier::Optimized, PRIMES);
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    assert!(maps.lines().any(|line| line.contains(" r-x") && line.contains(folder.path().to_str().unwrap())), "{maps}");
    assert!(!maps.contains(" rwx") && !maps.contains(" -wx"), "{maps}");
}
