//! The pool's limits, its budget, and what it holds on to.

use std::sync::Barrier;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tierce::{Budget, Config, Engine, Error, Linker, LocalFault, Module, Store, Tier, TrapKind, Val};
use tierce_tests::endurance::{Footprint, numbered_contract, soak};

use crate::rig::{End, PAGE, Rig, USUAL_TIER, config, isolated, pool_config, returned};

on_every_tier!(
    a_thousand_instances_live_at_once,
    threads_by_the_hundred_grow_around_the_threshold,
    outgrowing_the_pool_or_the_address_space_is_a_local_fault,
);
#[cfg(not(tierce_portable))]
on_every_tier!(a_host_under_a_low_address_space_limit_is_told_what_fits);

const GROWER: &str = r#"(module (import "host" "meet" (func $meet)) (memory 1) (table 1 funcref)
    (func (export "grow") (param i32) (result i32) (local $last i32)
        (drop (memory.grow (local.get 0)))
        (i32.load (local.tee $last (i32.shl (local.get 0) (i32.const 16))))
        (i32.store (local.get $last) (i32.const 1))
        (call $meet))
    (func (export "grow_table") (param i32) (result i32) (table.grow (ref.null func) (local.get 0)))
    (func (export "load") (param i32) (result i32) (i32.load (local.get 0))))"#;

fn grower(config: Config) -> Rig {
    Rig::with(config, Linker::new().func_wrap("host", "meet", || ()), GROWER)
}

fn local_fault<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(Error::Local(fault)) => fault.to_string(),
        other => panic!("{other:?} is no local fault"),
    }
}

fn a_thousand_instances_live_at_once(tier: Tier) {
    isolated(|| {
        let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        setrlimit(Resource::RLIMIT_NOFILE, 1024, hard).unwrap();
        let module = Module::new(&Engine::new(config(tier)).unwrap(), numbered_contract(7)).unwrap();
        let mut rigs: Vec<Rig> = (0..1000).map(|_| Rig::of(&module)).collect();
        for found in [7, 6] {
            rigs.iter_mut().for_each(|rig| assert_eq!(rig.call("run", &[1]), returned([found])));
        }
    });
}

fn threads_by_the_hundred_grow_around_the_threshold(tier: Tier) {
    isolated(|| {
        let (engine, barrier) = (Engine::new(config(tier)).unwrap(), Barrier::new(128));
        let module = Module::new(&engine, GROWER).unwrap();
        let mut linker = Linker::<()>::new();
        linker.func_wrap("host", "meet", move || _ = barrier.wait());
        let threshold = engine.config().mirror_pages as i32;
        let work = || {
            for pages in [threshold + 1, threshold, threshold - 1, threshold + 1, 1] {
                let mut rig = Rig::linked(&linker, &module);
                assert_eq!(rig.call("grow", &[pages - 1]), returned([0]));
                assert_eq!(rig.call("load", &[pages * PAGE as i32]), End::Trapped(TrapKind::MemoryOutOfBounds));
            }
        };
        std::thread::scope(|scope| (0..128).for_each(|_| _ = scope.spawn(work)));
    });
}

fn outgrowing_the_pool_or_the_address_space_is_a_local_fault(tier: Tier) {
    let limited =
        || pool_config(tier, |pool| (pool.module_limits.memory_pages, pool.module_limits.table_elements) = (3, 3));
    assert_eq!(grower(limited()).call("grow", &[2]), returned([0]));
    for (export, limit) in [("grow", "memory_pages"), ("grow_table", "table_elements")] {
        let fault = local_fault(grower(limited()).try_call(export, &[Val::I32(3)]));
        assert_eq!(fault, format!("over the pool's limit `{limit}`: 4 is more than 3"));
    }
    let mut config = config(tier);
    config.address_space_bytes = 2 * u64::from(PAGE);
    assert!(local_fault(grower(config).try_call("grow", &[Val::I32(2)])).contains("3 pages do not fit"));
}

fn a_host_under_a_low_address_space_limit_is_told_what_fits(tier: Tier) {
    isolated(|| {
        setrlimit(Resource::RLIMIT_AS, 3 << 30, 3 << 30).unwrap();
        let mut config = pool_config(tier, |pool| pool.instances = Some(4));
        let (fault, fitting) =
            (local_fault(Engine::new(config.clone())), Budget::measure().address_space_for(4).unwrap());
        assert!(fault.ends_with(&format!("0 would fit, or set `address_space_bytes` to {fitting}")), "{fault}");
        config.address_space_bytes = fitting;
        let mut rig = grower(config);
        assert_eq!(rig.call("grow", &[527]), returned([0]));
        assert_eq!(rig.call("load", &[-4]), End::Trapped(TrapKind::MemoryOutOfBounds));
    });
}

#[test]
fn a_module_over_a_limit_of_the_pool_is_refused_before_it_is_compiled() {
    let engine = Engine::new(pool_config(Tier::Optimized, |pool| pool.module_limits.globals = 1)).unwrap();
    let wat = "(module (global i32 (i32.const 0)) (global i32 (i32.const 0)))";
    assert_eq!(local_fault(Module::new(&engine, wat)), "over the pool's limit `globals`: 2 is more than 1");
    assert_eq!(local_fault(engine.precompile(wat)), "over the pool's limit `globals`: 2 is more than 1");
    assert_eq!(engine.counters().compiles, 0);
}

#[test]
fn a_full_pool_is_a_local_fault_until_a_store_is_dropped() {
    let engine = Engine::new(pool_config(USUAL_TIER, |pool| pool.instances = Some(2))).unwrap();
    let module = Module::new(&engine, numbered_contract(1)).unwrap();
    let (first, _second) = (Rig::of(&module), Rig::of(&module));
    let third = || Linker::new().instantiate(&mut Store::new(&engine, ()), &module);
    assert!(matches!(third(), Err(Error::Local(LocalFault::PoolFull { instances: 2, .. }))));
    drop(first);
    assert!(third().is_ok());
}

#[cfg(not(tierce_portable))]
#[test]
fn a_pool_that_cannot_fit_is_refused_when_the_engine_is_built() {
    let fault = local_fault(Engine::new(pool_config(USUAL_TIER, |pool| pool.instances = Some(20_000))));
    assert!(fault.starts_with("20000 instance(s)") && fault.contains("would fit"), "{fault}");
}

#[test]
fn the_pages_that_calls_use_are_recorded() {
    let module = Module::new(&Engine::new(config(USUAL_TIER)).unwrap(), GROWER).unwrap();
    for pages in [3; 90].into_iter().chain([8; 5]).chain([200; 5]) {
        Rig::linked(Linker::<()>::new().func_wrap("host", "meet", || ()), &module).call("grow", &[pages - 1]);
    }
    let usage = module.engine().page_usage();
    assert_eq!((usage.instances, usage.maximum, usage.percentile_95, usage.suggested_mirror_pages), (100, 200, 8, 10));
}

#[cfg(not(tierce_portable))]
#[test]
fn an_idle_slot_keeps_a_bounded_amount_and_soon_only_what_is_touched() {
    isolated(|| {
        let engine = Engine::new(pool_config(USUAL_TIER, |pool| pool.keep_resident_bytes = 8 << 20)).unwrap();
        let wat = r#"(module (memory 1024) (func (export "fill") (param i32) (memory.fill (i32.const 0) (i32.const 1) (local.get 0))))"#;
        let module = Module::new(&engine, wat).unwrap();
        let resident_after = |bytes: i32, calls: usize| {
            (0..calls).for_each(|_| assert_eq!(Rig::of(&module).call("fill", &[bytes]), returned([])));
            Footprint::now().unwrap().resident_kib
        };
        let light = resident_after(100, 1);
        assert!((7 << 10..9 << 10).contains(&(resident_after(64 << 20, 3) - light)));
        assert!(resident_after(100, 300) < light + 1024);
    });
}

#[cfg(not(tierce_portable))]
#[test]
fn the_pool_as_a_whole_keeps_a_bounded_amount_and_a_large_image_once() {
    isolated(|| {
        let engine = Engine::new(pool_config(USUAL_TIER, |pool| pool.idle_bytes = Some(8 << 20))).unwrap();
        let wat = format!(
            r#"(module (memory 64) (data (i32.const 0x20_0000) "{}")
                (func (export "fill") (param i32) (result i32)
                    (memory.fill (i32.const 0) (i32.const 1) (local.get 0)) (i32.load8_u (i32.const 0x30_0000))))"#,
            "a".repeat(2 << 20)
        );
        let module = Module::new(&engine, wat).unwrap();
        let resident_with = |instances: usize, bytes: i32| {
            let mut rigs: Vec<_> = (0..instances).map(|_| Rig::of(&module)).collect();
            rigs.iter_mut().for_each(|rig| assert_eq!(rig.call("fill", &[bytes]), returned([97])));
            Footprint::now().unwrap().resident_kib
        };
        let alone = resident_with(1, 1);
        assert!(resident_with(40, 1) < alone + 1024);
        assert!((0..4).all(|_| resident_with(40, 1 << 20) > alone + (39 << 10)));
        assert!((4 << 10..9 << 10).contains(&(Footprint::now().unwrap().resident_kib - alone)));
    });
}

#[test]
fn mappings_descriptors_and_memory_level_off() {
    isolated(|| {
        let mut config = config(USUAL_TIER);
        config.retained_module_bytes = 4 << 20;
        soak(&Engine::new(config).unwrap(), 900, 20).unwrap();
    });
}
