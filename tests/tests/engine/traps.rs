//! Each kind of trap, with its fuel counted by hand.

use tierce::{Outcome, Tier, TrapKind};

use crate::rig::{End, Rig, returned};

on_every_tier!(
    each_kind_of_trap_has_paid_to_the_end_of_its_run,
    a_load_that_is_used_in_a_later_run_traps_in_its_own,
    a_store_that_is_overwritten_later_still_traps_first,
    fuel_is_exact_at_each_of_a_thousand_trap_sites,
    a_trap_in_a_run_that_cannot_be_paid_is_out_of_fuel,
    what_was_written_before_a_trap_stays,
    a_backtrace_names_the_frames_and_is_no_part_of_the_outcome,
);

/// Turns 10 times for 50 fuel, then runs `body`, then two operators that cost 1 between them.
fn after_a_loop(body: &str) -> String {
    format!(
        r#"(module
            (memory 1) (table 2 funcref) (elem (i32.const 0) $other) (func $other (param i64))
            (func (export "f") (param $n i32) (param $zero i32)
                (loop (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
                {body}
                (drop (i32.const 0))))"#
    )
}

fn each_kind_of_trap_has_paid_to_the_end_of_its_run(tier: Tier) {
    use TrapKind::*;
    let cases = [
        ("unreachable", Unreachable, 1),
        ("(drop (i32.load offset=65533 (local.get $zero)))", MemoryOutOfBounds, 2 + 1),
        ("(i64.store (i32.const -1) (i64.const 0))", MemoryOutOfBounds, 3 + 1),
        ("(drop (i32.load offset=4294967295 (i32.const -1)))", MemoryOutOfBounds, 2 + 1),
        ("(drop (table.get 0 (i32.const 2)))", TableOutOfBounds, 2 + 1),
        ("(call_indirect (i32.const 2))", TableOutOfBounds, 2),
        ("(call_indirect (i32.const 1))", NullFunction, 2),
        ("(call_indirect (local.get $zero))", SignatureMismatch, 2),
        ("(drop (i32.div_u (i32.const 1) (local.get $zero)))", DivisionByZero, 3 + 1),
        ("(drop (i64.rem_s (i64.const 1) (i64.const 0)))", DivisionByZero, 3 + 1),
        ("(drop (i32.div_s (i32.const 0x80000000) (i32.const -1)))", IntegerOverflow, 3 + 1),
        ("(drop (i32.trunc_f32_u (f32.const -1)))", IntegerOverflow, 2 + 1),
        ("(drop (i64.trunc_f64_s (f64.const nan)))", InvalidConversion, 2 + 1),
    ];
    for (body, kind, cost) in cases {
        assert_eq!(Rig::new(tier, &after_a_loop(body)).cost("f", &[10, 0]), (End::Trapped(kind), 50 + cost), "{body}");
    }
    // A frame is 16 + 1 local slots, so 15,420 fit. Each pays for its local and its call; the next pays nothing.
    let mut rig = Rig::new(tier, r#"(module (func $f (export "f") (local i32) (call $f)))"#);
    assert_eq!(rig.cost("f", &[]), (End::Trapped(StackOverflow), 15_420 * 2));
}

fn a_load_that_is_used_in_a_later_run_traps_in_its_own(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (memory 1) (func (export "f") (param i32 i32) (result i32) (local i32)
            (local.set 2 (i32.load (local.get 0)))
            (block (loop
                (br_if 1 (i32.eqz (i32.add (local.get 2) (local.get 0))))
                (br_if 0 (local.tee 1 (i32.sub (local.get 1) (i32.const 1))))))
            (local.get 1)))"#,
    );
    assert_eq!(rig.cost("f", &[-1, 5]), (End::Trapped(TrapKind::MemoryOutOfBounds), 1 + 3));
}

fn a_store_that_is_overwritten_later_still_traps_first(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (memory 1) (func (export "f") (param i32 i32)
            (i32.store (local.get 0) (i32.const 1))
            (if (local.get 1) (then (local.set 1 (i32.const 0))))
            (block (i32.store (local.get 0) (i32.const 2)))))"#,
    );
    assert_eq!(rig.cost("f", &[-1, 1]), (End::Trapped(TrapKind::MemoryOutOfBounds), 5));
    assert_eq!(rig.cost("f", &[0, 1]), (returned([]), 5 + 2 + 3));
}

fn fuel_is_exact_at_each_of_a_thousand_trap_sites(tier: Tier) {
    let runs: String =
        (0..1000).map(|offset| format!("(block (drop (i32.load8_u offset={offset} (local.get 0))))")).collect();
    let mut rig = Rig::new(tier, &format!(r#"(module (memory 1) (func (export "f") (param i32) {runs}))"#));
    for loads_that_fit in 0..1000 {
        let expected = (End::Trapped(TrapKind::MemoryOutOfBounds), 2 * (loads_that_fit as u64 + 1));
        assert_eq!(rig.cost("f", &[65_536 - loads_that_fit]), expected);
    }
}

fn a_trap_in_a_run_that_cannot_be_paid_is_out_of_fuel(tier: Tier) {
    let wat = after_a_loop("(drop (i32.load (i32.const -1)))");
    assert_eq!(Rig::new(tier, &wat).metered(52, "f", &[10, 0]), (End::OutOfFuel, 52));
    assert_eq!(Rig::new(tier, &wat).metered(53, "f", &[10, 0]), (End::Trapped(TrapKind::MemoryOutOfBounds), 53));
}

fn what_was_written_before_a_trap_stays(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (memory 1) (global $g (mut i32) (i32.const 0))
            (func (export "f")
                (global.set $g (i32.const 1)) (i32.store8 (i32.const 0) (i32.const 1))
                (i64.store (i32.const 65532) (i64.const -1))
                (global.set $g (i32.const 2)) (i32.store8 (i32.const 0) (i32.const 2)))
            (func (export "state") (result i32 i32 i32) (global.get $g) (i32.load (i32.const 0)) (i32.load (i32.const 65532))))"#,
    );
    assert_eq!(rig.call("f", &[]), End::Trapped(TrapKind::MemoryOutOfBounds));
    assert_eq!(rig.call("state", &[]), returned([1, 1, 0]));
}

fn a_backtrace_names_the_frames_and_is_no_part_of_the_outcome(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (memory 1) (data $d "")
            (func $inner (@name "in\1bner") (param i32)
                (if (local.get 0) (then (memory.init $d (i32.const -1) (i32.const 0) (i32.const 0))))
                (drop (i32.load (i32.const -1))))
            (func (param i32) (call $inner (local.get 0)))
            (func (export "outer") (param i32) (call 1 (local.get 0))))"#,
    );
    for in_service in [0, 1] {
        let Ok(Outcome::Trapped(trap)) = rig.try_call("outer", &[in_service.into()]) else { panic!("no trap") };
        let frames: Vec<String> = trap.backtrace().iter().map(ToString::to_string).collect();
        assert_eq!(frames, [r"in\u{1b}ner (function 0)", "function 1", "outer (function 2)"]);
        assert_eq!(format!("{trap} {trap:?}"), "trap: memory out of bounds Trap(MemoryOutOfBounds)");
        assert_eq!(trap, TrapKind::MemoryOutOfBounds.into());
    }
}
