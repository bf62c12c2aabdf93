//! What the optimiser rewrites must mean what it meant: each case has its right value, on every tier.

use tierce::{Linker, Tier, TrapKind, Val};

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    division_by_a_constant_is_exact,
    a_small_callee_costs_the_same_fuel_and_stack,
    small_callees_do_not_see_each_others_locals,
    a_callees_branch_table_is_not_copied_for_each_call,
    an_address_ignores_the_high_half_of_what_it_was_cut_from,
    a_grow_is_seen_through_any_chain_of_calls,
    a_nan_is_canonical_wherever_its_bits_arrive,
    negated_comparisons_and_joined_shifts_keep_their_values,
    only_a_whole_swap_of_bytes_becomes_one,
    callees_within_callees_need_the_stack_of_the_way_that_is_taken,
);

fn division_by_a_constant_is_exact(tier: Tier) {
    let edges = [1, 2, 3, 7, 10, 641, 1 << 16, i32::MAX.into(), 1 << 31, (1 << 32) + 1, 10i64.pow(18), i64::MAX];
    let numbers: Vec<i64> = edges.into_iter().flat_map(|edge| [edge, -edge, !edge]).collect();
    let function = |(position, divisor): (usize, &i64)| {
        let all = ["div_u", "rem_u", "div_s", "rem_s"].map(|op| {
            let narrow = format!("(i32.{op} (i32.wrap_i64 (local.get 0)) (i32.const {}))", *divisor as i32);
            format!("(i64.{op} (local.get 0) (i64.const {divisor})) (i64.extend_i32_s {narrow})")
        });
        format!(r#"(func (export "{position}") (param i64) (result {}) {})"#, "i64 ".repeat(8), all.concat())
    };
    let divisors: Vec<i64> = numbers.iter().copied().filter(|divisor| !matches!(*divisor as i32, 0 | -1)).collect();
    let mut rig =
        Rig::new(tier, &format!("(module {})", divisors.iter().enumerate().map(function).collect::<String>()));
    for (position, &d) in divisors.iter().enumerate() {
        for x in numbers.iter().copied().chain([0, d.wrapping_mul(3), d.wrapping_mul(3).wrapping_sub(1)]) {
            let (ux, ud, nx, nd) = (x as u64, d as u64, x as i32, d as i32);
            let unsigned = [(ux / ud) as i64, (nx as u32 / nd as u32) as i32 as i64, (ux % ud) as i64];
            let rest = [(nx as u32 % nd as u32) as i32 as i64, x / d, (nx / nd).into(), x % d, (nx % nd).into()];
            let end = End::from(rig.try_call(&position.to_string(), &[Val::I64(x)]).unwrap());
            assert_eq!(end, End::Returned([&unsigned[..], &rest].concat()), "{x} by {d}");
        }
    }
}

fn a_small_callee_costs_the_same_fuel_and_stack(tier: Tier) {
    let text = r#"(module (memory 1)
        (func $pair (param i32) (result i32 i32) (local i32)
            (local.set 1 (i32.add (local.get 1) (i32.load (local.get 0))))
            (block (if (local.get 0) (then (return (local.get 1) (i32.const 1)))))
            (local.tee 1 (i32.const 9)) (i32.const 2))
        (func $endless (result i64) (loop (br 0)) (i64.const 0))
        (func (export "twice") (param i32) (result i32 i32 i32 i32) (call $pair (i32.const 0)) (call $pair (local.get 0)))
        (func (export "spin") (result i64) (i64.add (i64.const 1) (call $endless))))"#;
    let with_stack = |slots| {
        let mut config = config(tier);
        config.rules.stack_slots = slots;
        Rig::<()>::with(config, &Linker::new(), text)
    };
    // The frames are 16 + 1 + 4, and 16 + 2 + 2.
    assert_eq!(with_stack(41).cost("twice", &[4]), (returned([9, 2, 0, 1]), 2 + 11 + 2 + 11));
    assert_eq!(with_stack(41).cost("twice", &[65_533]), (End::Trapped(TrapKind::MemoryOutOfBounds), 2 + 11 + 2 + 6));
    assert_eq!(with_stack(40).cost("twice", &[4]), (End::Trapped(TrapKind::StackOverflow), 2));
    assert_eq!(with_stack(41).metered(1000, "spin", &[]), (End::OutOfFuel, 1000));
}

fn small_callees_do_not_see_each_others_locals(tier: Tier) {
    let text = r#"(module
        (func $sets (param i32) (result i32) (local i32 i64) (local.set 2 (i64.const 5)) (local.tee 1 (local.get 0)))
        (func $gets (result i64) (local i64 i32 i64)
            (i64.add (i64.add (local.get 0) (local.get 2)) (i64.extend_i32_u (local.get 1))))
        (func (export "run") (result i32 i64 i32 i64)
            (call $sets (i32.const 7)) (call $gets) (call $sets (i32.const 8)) (call $gets)"#;
    let room_to_inline = "(drop (i32.const 0))".repeat(20);
    assert_eq!(Rig::new(tier, &format!("{text} {room_to_inline}))")).call("run", &[]), returned([7, 0, 8, 0]));
}

fn a_callees_branch_table_is_not_copied_for_each_call(tier: Tier) {
    let (labels, calls) = ("0 1 ".repeat(175), "(call $leaf (local.get 0))".repeat(500));
    let text = format!(
        r#"(module (func $leaf (param i32) (block (br_table {labels} (local.get 0))))
            (func (export "run") (param i32) {calls}))"#
    );
    let mut config = config(tier);
    config.compile_limits.code_bytes = 50_000;
    assert_eq!(Rig::<()>::with(config, &Linker::new(), &text).cost("run", &[3]), (returned([]), 500 * 4));
}

fn an_address_ignores_the_high_half_of_what_it_was_cut_from(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (memory 1) (data (i32.const 0) "\08\00\00\00\ff\ff\ff\ff\2a")
            (func $cut (param i64) (result i32) (call $next (i32.wrap_i64 (local.get 0))))
            (func $next (param i32) (result i32) (if (i32.eqz (local.get 0)) (then unreachable)) (local.get 0))
            (func (export "read") (param $way i32) (result i32) (local $wide i64)
                (local.set $wide (i64.load (i32.const 0)))
                (i32.load8_u (block $join (result i32)
                    (drop (br_if $join (i32.wrap_i64 (local.get $wide)) (i32.eq (local.get $way) (i32.const 0))))
                    (drop (br_if $join (call $cut (local.get $wide)) (i32.eq (local.get $way) (i32.const 1))))
                    (drop (br_if $join (i32.load (i32.const 0)) (i32.eq (local.get $way) (i32.const 2))))
                    (drop (br_if $join (i32.load8_s (i32.const 4)) (i32.eq (local.get $way) (i32.const 3))))
                    (i32.const -1)))))"#,
    );
    let outside = || End::Trapped(TrapKind::MemoryOutOfBounds);
    let expected = [returned([42]), returned([42]), returned([42]), outside(), outside()];
    assert_eq!([0, 1, 2, 3, 4].map(|way| rig.call("read", &[way])), expected);
}

fn a_grow_is_seen_through_any_chain_of_calls(tier: Tier) {
    let text = r#"(module (memory 1) (table funcref (elem $grow))
        (func $grow (drop (memory.grow (i32.const 1))))
        (func $even (param i32) (if (local.get 0) (then (call $odd (i32.sub (local.get 0) (i32.const 1))))))
        (func $odd (param i32) (call $even (local.get 0)) (call $grow))
        (func $indirect (call_indirect (i32.const 0)))
        (func (export "recursive") (result i32) (call $even (i32.const 1)) (i32.load (i32.const 65536)))
        (func (export "indirect") (result i32) (call $indirect) (i32.load (i32.const 65536))))"#;
    for name in ["recursive", "indirect"] {
        assert_eq!(Rig::new(tier, text).call(name, &[]), returned([0]));
    }
}

fn a_nan_is_canonical_wherever_its_bits_arrive(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (func (export "run") (param $adds i32) (result f32 f32 f32 i32) (local $x f32) (local $y f32)
            (local.set $x (f32.const -nan:0x1234))
            (loop (if (local.get $adds) (then
                (local.set $x (f32.add (local.get $x) (f32.const 1)))
                (local.set $y (f32.mul (local.get $x) (local.get $y)))
                (local.set $adds (i32.sub (local.get $adds) (i32.const 1))) (br 1))))
            (select (local.get $x) (f32.const 0) (i32.const 1))
            (f32.neg (f32.sqrt (local.get $x)))
            (f32.copysign (f32.const 1) (f32.div (local.get $x) (f32.const 2)))
            (f32.ne (local.get $y) (local.get $y))))"#,
    );
    assert_eq!(rig.call("run", &[0]), returned([0xff80_1234, 0xffc0_0000, 0x3f80_0000, 0]));
    assert_eq!(rig.call("run", &[2]), returned([0x7fc0_0000, 0xffc0_0000, 0x3f80_0000, 1]));
}

fn negated_comparisons_and_joined_shifts_keep_their_values(tier: Tier) {
    let negated = ["eq", "ne", "lt", "le", "gt", "ge"].map(|op| {
        format!("(i32.eqz (f64.{op} (f64.div (f64.convert_i32_s (local.get 0)) (f64.const 0)) (f64.const inf)))")
    });
    let joined = |left, right| {
        format!("(i32.or (i32.shl (local.get 0) (i32.const {left})) (i32.shr_u (i32.const -1) (i32.const {right})))")
    };
    let text = format!(
        r#"(module (func (export "compare") (param i32) (result i32 i32 i32 i32 i32 i32) {})
            (func (export "join") (param i32) (result i32 i32 i32) {} {} {}))"#,
        negated.concat(),
        joined(8, 24),
        joined(0, 32),
        joined(40, 24)
    );
    let mut rig = Rig::new(tier, &text);
    let expected = [[0, 1, 1, 0, 1, 0], [1, 0, 0, 0, 1, 1], [1, 0, 1, 1, 1, 1]].map(returned);
    assert_eq!([1, -1, 0].map(|numerator| rig.call("compare", &[numerator])), expected);
    assert_eq!(rig.call("join", &[3]), returned([0x3ff, -1, 0x3ff]));
}

/// Cranelift is not given the function in the middle, which has too many locals.
#[cfg(not(tierce_portable))]
#[test]
fn a_function_with_baseline_code_calls_traps_and_pays_among_optimised_ones() {
    let reads: String = (1..6000).map(|local| format!("(local.set {local} (local.get {}))", local - 1)).collect();
    let wat = format!(
        r#"(module (memory 1)
            (func $inner (param i32) (result i32) (drop (memory.grow (i32.const 0))) (i32.div_u (i32.const 60) (local.get 0)))
            (func $wide (param i32) (result i32) (local {}) {reads} (i32.load (call $inner (local.get 5999))))
            (func (export "f") (param i32) (result i32) (i32.store (i32.const 20) (i32.const 7)) (call $wide (local.get 0))))"#,
        "i32 ".repeat(5999)
    );
    let ends = |tier| {
        let mut rig = Rig::new(tier, &wat);
        [(u64::MAX, 3), (u64::MAX, 0), (9000, 3)].map(|(fuel, divisor)| rig.metered(fuel, "f", &[divisor]))
    };
    let found = ends(Tier::Optimized);
    assert_eq!(
        found.clone().map(|(end, _)| end),
        [returned([7]), End::Trapped(TrapKind::DivisionByZero), End::OutOfFuel]
    );
    assert_eq!(found, ends(Tier::Interpreter));
}

fn only_a_whole_swap_of_bytes_becomes_one(tier: Tier) {
    const X: u64 = 0x8172_6354_4536_2718;
    let half = |operator: &str, mask: u32| {
        format!(
            "(i32.or (i32.{operator} (i32.and (local.get 1) (i32.const {mask})) (i32.const 8))
            (i32.and (i32.rotr (local.get 1) (i32.const 56)) (i32.const 0xff00ff))) i64.extend_i32_u"
        )
    };
    let byte = |from: u32, to: u32| {
        format!(
            "(i64.shl (i64.and (i64.shr_u (local.get 0) (i64.const {})) (i64.const 255)) (i64.const {}))",
            8 * from,
            8 * to
        )
    };
    let whole =
        |order: [u32; 8]| (0..).zip(order).map(|(to, from)| byte(from, to)).collect::<String>() + &"i64.or ".repeat(7);
    let cases = [
        (half("rotr", 0xff_00ff), 0x1827_3645),
        (half("rotr", 0xff_00fe), 0x1827_3645),
        (half("rotr", 0xff_000f), 0x0827_3645),
        (half("shr_u", 0xff_00ff), 0x0027_3645),
        (half("rotl", 0xff_00ff), 0x3627_1845),
        (whole([7, 6, 5, 4, 3, 2, 1, 0]), X.swap_bytes()),
        (whole([7, 6, 5, 4, 3, 2, 0, 1]), 0x2718_3645_5463_7281),
    ];
    for (body, expected) in cases {
        let text = format!(r#"(module (func (export "f") (param i64 i32) (result i64) {body}))"#);
        let outcome = Rig::new(tier, &text).try_call("f", &[Val::I64(X as i64), Val::I32(X as i32)]).unwrap();
        assert_eq!(End::from(outcome), returned([expected as i64]), "{body}");
    }
}

fn callees_within_callees_need_the_stack_of_the_way_that_is_taken(tier: Tier) {
    let text = format!(
        r#"(module (func $inner) (func $outer (call $inner))
            (func (export "f") (param i32 i32) {} (if (local.get 0) (then (call $outer)))
                (call $inner) (if (local.get 1) (then (call $outer)))))"#,
        "(drop (i32.const 0))".repeat(20)
    );
    // The frames are 16 + 2 + 1, 16 and 16.
    for (slots, ends) in [(34, [false; 3]), (35, [true, false, false]), (50, [true, false, false]), (51, [true; 3])] {
        let mut config = config(tier);
        config.rules.stack_slots = slots;
        let mut rig = Rig::<()>::with(config, &Linker::new(), &text);
        let expected = ends.map(|returns| if returns { returned([]) } else { End::Trapped(TrapKind::StackOverflow) });
        assert_eq!([[0, 0], [0, 1], [1, 0]].map(|ways| rig.call("f", &ways)), expected, "with {slots} slots");
    }
}
