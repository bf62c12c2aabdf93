//! The logical stack limit, which is the same on every tier, thread and build profile.

use tierce::{Caller, Engine, Halt, Linker, Tier, TrapKind};
use tierce_tests::endurance::{check_overflow_depths, on_a_small_stack};

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    overflow_comes_at_a_pinned_depth_on_a_small_host_thread,
    the_limit_holds_through_host_reentry,
    a_frame_that_alone_passes_the_limit_traps_before_it_pays,
    long_loops_need_no_host_stack,
);

fn overflow_comes_at_a_pinned_depth_on_a_small_host_thread(tier: Tier) {
    check_overflow_depths(&Engine::new(config(tier)).unwrap(), tier).unwrap();
}

fn the_limit_holds_through_host_reentry(tier: Tier) {
    let mut linker = Linker::new();
    linker.func_wrap("host", "again", |mut caller: Caller<'_, u32>| -> Result<(), Halt> {
        // More than a re-entry is allowed for, so the engine must find room by itself.
        let hungry = std::hint::black_box([0u8; 200_000]);
        *caller.data_mut() += 1 + u32::from(hungry[7]);
        caller.instance().typed_func::<(), ()>(&caller, "f")?.call(&mut caller, ())?.returned()
    });
    on_a_small_stack(|| {
        let wat = r#"(module (import "host" "again" (func $again)) (func (export "f") (call $again)))"#;
        let mut rig = Rig::with(config(tier), &linker, wat);
        // The first level takes 16 slots, and each further one 1,024 + 16.
        assert_eq!(rig.cost("f", &[]), (End::Trapped(TrapKind::StackOverflow), 253));
        assert_eq!(*rig.store.data(), 253);
    });
}

fn a_frame_that_alone_passes_the_limit_traps_before_it_pays(tier: Tier) {
    for (limit, expected) in [(20, (returned([1]), 3)), (19, (End::Trapped(TrapKind::StackOverflow), 0))] {
        let mut config = config(tier);
        config.rules.stack_slots = limit;
        let wat = r#"(module (func (export "f") (param i32) (result i32) (local i64 i64)
            (block (result i32) (i32.const 1)) nop))"#;
        assert_eq!(Rig::with(config, &Linker::<()>::new(), wat).metered(3, "f", &[0]), expected);
    }
    // Operands in code that cannot be reached do not count.
    let mut config = config(tier);
    config.rules.stack_slots = 17;
    let wat =
        r#"(module (func (export "f") (result i32) (return (i32.const 1)) (i32.add (i32.const 2) (i32.const 3))))"#;
    assert_eq!(Rig::with(config, &Linker::<()>::new(), wat).call("f", &[]), returned([1]));
}

fn long_loops_need_no_host_stack(tier: Tier) {
    let wat = r#"(module (memory 1) (table funcref (elem $leaf)) (func $leaf)
        (func (export "f") (param i32) (result i32)
            (loop
                (call $leaf) (call_indirect (i32.const 0)) (drop (memory.grow (i32.const 0)))
                (f64.store (i32.const 0) (f64.sqrt (f64.convert_i32_u (local.get 0))))
                (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))
            (i32.trunc_f64_s (f64.load (i32.const 0)))))"#;
    on_a_small_stack(|| assert_eq!(Rig::new(tier, wat).call("f", &[100_000]), returned([1])));
}
