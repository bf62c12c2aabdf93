//! Deadlines and cancellation, which stop their own call and no other.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tierce::{Caller, Canceller, Engine, Error, Linker, LocalFault, Module, Store, Tier, Val};

use crate::rig::{Rig, config, returned};

on_every_tier!(
    a_deadline_stops_every_kind_of_endless_call,
    another_thread_cancels_a_call_and_no_later_one,
    a_call_cancelled_in_a_host_function_makes_no_further_host_call,
    a_deadline_never_reaches_the_next_call_or_another_thread,
    a_start_function_is_held_to_the_deadline,
);

const WAT: &str = r#"(module (import "host" "slow" (func $slow)) (import "host" "nested" (func $nested)) (memory 1)
    (func (export "loop") (loop (br 0)))
    (func $tree (param i32) (if (local.get 0) (then
        (call $tree (i32.sub (local.get 0) (i32.const 1))) (call $tree (i32.sub (local.get 0) (i32.const 1))))))
    (func (export "recursion") (call $tree (i32.const 99)))
    (func (export "bulk") (loop (memory.fill (i32.const 0) (i32.const 0) (i32.const 65536)) (br 0)))
    (func (export "host") (loop (call $slow) (br 0)))
    (func (export "swallowed") (call $nested))
    (func (export "count") (param i32) (result i32)
        (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))) (i32.const 1)))"#;

fn linker() -> Linker<()> {
    let mut linker = Linker::new();
    linker.func_wrap("host", "slow", || std::thread::sleep(Duration::from_millis(20)));
    linker.func_wrap("host", "nested", |mut caller: Caller<'_, ()>| {
        _ = caller.instance().func(&caller, "loop").unwrap().call(&mut caller, &[]);
    });
    linker
}

fn module(tier: Tier) -> Module {
    let module = Module::new(&Engine::new(config(tier)).unwrap(), WAT).unwrap();
    module.prepare(tier).map(|()| module).unwrap()
}

fn a_deadline_stops_every_kind_of_endless_call(tier: Tier) {
    let module = module(tier);
    for export in ["loop", "recursion", "bulk", "host", "swallowed"] {
        let (mut rig, deadline) = (Rig::linked(&linker(), &module), Instant::now() + Duration::from_millis(10));
        rig.store.set_deadline(deadline);
        assert!(matches!(rig.try_call(export, &[]), Err(Error::Local(LocalFault::Deadline))), "{export}");
        assert!(Instant::now() >= deadline);
        assert!(matches!(rig.try_call("count", &[Val::I32(1)]), Err(Error::NeedsReset)));
    }
}

fn another_thread_cancels_a_call_and_no_later_one(tier: Tier) {
    let mut rig = Rig::linked(&linker(), &module(tier));
    let spent: Canceller = rig.store.canceller();
    assert_eq!(rig.call("count", &[5]), returned([1]));
    spent.cancel();
    assert_eq!(rig.call("count", &[200_000]), returned([1]));

    let canceller = rig.store.canceller();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(5));
        canceller.cancel();
    });
    assert!(matches!(rig.try_call("loop", &[]), Err(Error::Local(LocalFault::Cancelled))));
}

fn a_call_cancelled_in_a_host_function_makes_no_further_host_call(tier: Tier) {
    let module = module(tier);
    for is_lasting in [false, true] {
        let (mut store, mut linker) = (Store::new(module.engine(), 0), Linker::new());
        let canceller = if is_lasting { store.lasting_canceller() } else { store.canceller() };
        linker.trap_unknown_imports().func_wrap("host", "slow", move |mut caller: Caller<'_, u32>| {
            *caller.data_mut() += 1;
            if *caller.data() == 3 {
                canceller.cancel();
            }
        });
        let instance = linker.instantiate(&mut store, &module).unwrap().returned().unwrap();
        let ended = instance.func(&store, "host").unwrap().call(&mut store, &[]);
        assert!(matches!(ended, Err(Error::Local(LocalFault::Cancelled))), "{ended:?}");
        assert_eq!(*store.data(), 3);
    }
}

fn a_deadline_never_reaches_the_next_call_or_another_thread(tier: Tier) {
    let (module, done) = (module(tier), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let mut rig = Rig::linked(&linker(), &module);
                rig.store.set_deadline(Instant::now() + Duration::from_millis(1));
                assert!(matches!(rig.try_call("loop", &[]), Err(Error::Local(LocalFault::Deadline))));
            }
        });
        let without_deadline = |microseconds| {
            let mut rig = Rig::linked(&linker(), &module);
            rig.store.set_deadline(Instant::now() + Duration::from_micros(microseconds));
            if rig.try_call("count", &[Val::I32(100)]).is_err() {
                rig.store.reset();
                rig.instance = linker().instantiate(&mut rig.store, &module).unwrap().returned().unwrap();
            }
            rig.try_call("count", &[Val::I32(40_000)]).is_ok()
        };
        let all_returned = (0..60).all(without_deadline);
        done.store(true, Ordering::Relaxed);
        assert!(all_returned);
    });
}

fn a_start_function_is_held_to_the_deadline(tier: Tier) {
    let engine = Engine::new(config(tier)).unwrap();
    let mut store = Store::new(&engine, ());
    store.set_deadline(Instant::now() + Duration::from_millis(5));
    let module = Module::new(&engine, "(module (func $start (loop (br 0))) (start $start))").unwrap();
    assert!(matches!(Linker::new().instantiate(&mut store, &module), Err(Error::Local(LocalFault::Deadline))));
}
