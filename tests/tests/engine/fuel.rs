//! Each row of the default schedule, counted by hand, and what running out means.

use tierce::{Engine, Error, Linker, Module, Store, Tier, TrapKind};

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    structure_is_free_and_other_operators_cost_one,
    entering_a_function_costs_its_declared_locals,
    memory_operators_cost_one_for_each_eight_bytes,
    table_operators_cost_one_for_each_element,
    growing_memory_costs_each_page_granted,
    a_sized_operator_checks_then_pays_then_works,
    every_path_through_branches_pays_for_itself,
    a_callee_costs_the_same_by_every_form_of_call,
    a_call_is_out_of_fuel_exactly_above_its_cost,
    running_out_hides_the_store_until_it_is_reset,
    endless_work_of_every_shape_runs_out,
    fuel_is_exact_across_many_portions,
    instantiation_is_free_and_the_start_function_is_not,
    a_schedule_can_price_each_operator_in_billions,
);

fn structure_is_free_and_other_operators_cost_one(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module
            (func (export "free") nop (block nop (loop nop)))
            (func (export "dropped") (drop (i32.const 1)))
            (func (export "choose") (param i32) (result i32)
                (if (result i32) (local.get 0) (then (i32.const 7)) (else (i32.add (i32.const 4) (i32.const 5))))))"#,
    );
    assert_eq!(rig.cost("free", &[]), (returned([]), 0));
    assert_eq!(rig.cost("dropped", &[]), (returned([]), 1));
    assert_eq!(rig.cost("choose", &[1]), (returned([7]), 3));
    assert_eq!(rig.cost("choose", &[0]), (returned([9]), 5));
}

fn entering_a_function_costs_its_declared_locals(tier: Tier) {
    let most = "i64 ".repeat(30_000);
    let wat = format!(
        r#"(module
            (func $few (export "few") (param i32 i32) (local i32 i64 f64))
            (func (export "twice") (call $few (i32.const 0) (i32.const 0)) (call $few (i32.const 0) (i32.const 0)))
            (func (export "most") (local {most})))"#
    );
    let mut rig = Rig::new(tier, &wat);
    assert_eq!(rig.cost("few", &[0, 0]).1, 3);
    assert_eq!(rig.cost("twice", &[]).1, 2 * (3 + 3));
    assert_eq!(rig.cost("most", &[]).1, 30_000);
}

const SIZED: &str = r#"(module
    (memory 1 4)
    (table $t 8 12 funcref)
    (data $d "0123456789abcdefg")
    (elem $e func $f $f $f $f $f)
    (func $f)
    (func (export "copy") (param i32 i32) (memory.copy (local.get 0) (i32.const 0) (local.get 1)))
    (func (export "fill") (param i32 i32) (memory.fill (local.get 0) (i32.const 7) (local.get 1)))
    (func (export "init") (param i32 i32) (memory.init $d (local.get 0) (i32.const 0) (local.get 1)))
    (func (export "copy17") (param i32) (memory.copy (local.get 0) (i32.const 0) (i32.const 17)))
    (func (export "fill17") (param i32) (memory.fill (local.get 0) (i32.const 7) (i32.const 17)))
    (func (export "table.copy") (param i32 i32) (table.copy (local.get 0) (i32.const 0) (local.get 1)))
    (func (export "table.fill") (param i32 i32) (table.fill $t (local.get 0) (ref.func $f) (local.get 1)))
    (func (export "table.init") (param i32 i32) (table.init $e (local.get 0) (i32.const 0) (local.get 1)))
    (func (export "table.grow") (param i32) (result i32) (table.grow $t (ref.null func) (local.get 0)))
    (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0))))"#;

fn memory_operators_cost_one_for_each_eight_bytes(tier: Tier) {
    let mut rig = Rig::new(tier, SIZED);
    for name in ["copy", "fill", "init"] {
        for (bytes, words) in [(0, 0), (1, 1), (8, 1), (9, 2), (16, 2), (17, 3)] {
            assert_eq!(rig.cost(name, &[100, bytes]), (returned([]), 4 + words), "{name} of {bytes}");
        }
    }
    assert_eq!(rig.cost("copy17", &[100]).1, 4 + 3);
    assert_eq!(rig.cost("fill17", &[100]).1, 4 + 3);
    assert_eq!(rig.cost("fill", &[0, 65_536]).1, 4 + 8192);
}

fn table_operators_cost_one_for_each_element(tier: Tier) {
    let mut rig = Rig::new(tier, SIZED);
    for name in ["table.copy", "table.fill", "table.init"] {
        assert_eq!(rig.cost(name, &[3, 0]), (returned([]), 4), "{name}");
        assert_eq!(rig.cost(name, &[3, 5]), (returned([]), 4 + 5), "{name}");
        assert_eq!(rig.cost(name, &[4, 5]), (End::Trapped(TrapKind::TableOutOfBounds), 4), "{name}");
    }
    assert_eq!(rig.cost("table.grow", &[3]), (returned([8]), 3 + 3));
    assert_eq!(rig.cost("table.grow", &[2]), (returned([-1]), 3));
}

fn growing_memory_costs_each_page_granted(tier: Tier) {
    let mut rig = Rig::new(tier, SIZED);
    assert_eq!(rig.cost("grow", &[0]), (returned([1]), 2));
    assert_eq!(rig.cost("grow", &[2]), (returned([1]), 2 + 2 * 8192));
    assert_eq!(rig.cost("grow", &[2]), (returned([-1]), 2));
    assert_eq!(rig.cost("grow", &[-1]), (returned([-1]), 2));
    assert_eq!(rig.metered(8193, "grow", &[1]), (End::OutOfFuel, 8193));
}

fn a_sized_operator_checks_then_pays_then_works(tier: Tier) {
    let trapped = (End::Trapped(TrapKind::MemoryOutOfBounds), 4);
    let mut rig = Rig::new(tier, SIZED);
    rig.call("init", &[0, 17]);
    let before = rig.memory().as_bytes().to_vec();
    for fuel in [4, u64::MAX] {
        for name in ["copy", "fill", "init"] {
            assert_eq!(rig.metered(fuel, name, &[65_536, 0]), (returned([]), 4), "{name}");
            assert_eq!(rig.metered(fuel, name, &[65_537, 0]), trapped, "{name}");
            assert_eq!(rig.metered(fuel, name, &[65_520, 17]), trapped, "{name}");
            assert_eq!(rig.metered(fuel, name, &[1, -1]), trapped, "{name}");
        }
        assert_eq!(rig.metered(fuel, "copy17", &[65_520]), trapped);
        assert_eq!(rig.metered(fuel, "fill17", &[65_520]), trapped);
    }
    assert!(rig.memory().as_bytes() == before, "a failed operator wrote something");
    assert_eq!(rig.metered(7, "fill17", &[65_519]), (returned([]), 7));
    assert_eq!(rig.metered(6, "fill", &[65_519, 17]), (End::OutOfFuel, 6));
}

fn every_path_through_branches_pays_for_itself(tier: Tier) {
    let mut rig = Rig::new(
        tier,
        r#"(module (func (export "f") (param i32) (result i32)
            (block $out
                (block $b
                    (block $a
                        (br_if $out (i32.eqz (local.get 0)))                ;; 3
                        (br_if $b (i32.eq (local.get 0) (i32.const 9)))     ;; 4
                        (br_table $out $a $b $out (local.get 0)))           ;; 2
                    (drop (i32.const 1)))                                   ;; 1
                (return (i32.const 5)))                                     ;; 2
            (i32.const 6)))"#,
    );
    for (input, result, cost) in [(0, 6, 3 + 1), (9, 5, 7 + 2), (1, 5, 9 + 1 + 2), (2, 5, 9 + 2), (3, 6, 9 + 1)] {
        assert_eq!(rig.cost("f", &[input]), (returned([result]), cost), "input {input}");
    }
}

fn a_callee_costs_the_same_by_every_form_of_call(tier: Tier) {
    let engine = Engine::new(config(tier)).unwrap();
    let library = r#"(module (func (export "work") (local i32 i32) (drop (i32.const 1))))"#;
    let Rig { mut store, instance } = Rig::of(&Module::new(&engine, library).unwrap());
    let work = instance.func(&store, "work").unwrap();
    let mut linker = Linker::new();
    linker.define("lib", "work", work);
    linker.func_wrap("host", "work", move |mut caller: tierce::Caller<'_, ()>| {
        work.call(&mut caller, &[])?.returned().map(drop)
    });
    let user = r#"(module
        (import "lib" "work" (func $imported)) (import "host" "work" (func $through_host))
        (func $own (local i32 i32) (drop (i32.const 1)))
        (table funcref (elem $own $imported $through_host))
        (func (export "direct") (call $own) (call $imported) (call $through_host))
        (func (export "indirect") (param i32) (call_indirect (local.get 0))))"#;
    let instance = linker.instantiate(&mut store, &Module::new(&engine, user).unwrap()).unwrap().returned().unwrap();
    let mut rig = Rig { store, instance };
    assert_eq!(rig.cost("direct", &[]).1, 3 * (1 + 3));
    for element in 0..3 {
        assert_eq!(rig.cost("indirect", &[element]).1, 2 + 3);
    }
}

/// Each turn costs 5.
const COUNTDOWN: &str = r#"(module
    (memory (export "memory") 1) (global (export "global") (mut i32) (i32.const 0))
    (func (export "f") (param i32) (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))))"#;

fn a_call_is_out_of_fuel_exactly_above_its_cost(tier: Tier) {
    let module = Module::new(&Engine::new(config(tier)).unwrap(), COUNTDOWN).unwrap();
    for limit in 0..=17 {
        let expected = if limit < 15 { (End::OutOfFuel, limit) } else { (returned([]), 15) };
        assert_eq!(Rig::of(&module).metered(limit, "f", &[3]), expected);
    }
}

fn running_out_hides_the_store_until_it_is_reset(tier: Tier) {
    let module = Module::new(&Engine::new(config(tier)).unwrap(), COUNTDOWN).unwrap();
    let mut rig = Rig::of(&module);
    assert_eq!(rig.metered(9, "f", &[3]).0, End::OutOfFuel);
    rig.store.set_fuel(100);
    assert!(matches!(rig.try_call("f", &[1.into()]), Err(Error::NeedsReset)));
    let Rig { mut store, instance } = rig;
    assert!(matches!(instance.memory(&store).unwrap().view(&mut store), Err(Error::NeedsReset)));
    assert!(matches!(instance.global(&store, "global").unwrap().get(&store), Err(Error::NeedsReset)));
    store.reset();
    assert!(matches!(instance.func(&store, "f"), Err(Error::Usage(_))));
    let instance = Linker::new().instantiate(&mut store, &module).unwrap().returned().unwrap();
    assert_eq!(Rig { store, instance }.cost("f", &[1]), (returned([]), 5));
}

fn endless_work_of_every_shape_runs_out(tier: Tier) {
    let wat = r#"(module
        (func (export "br") (loop (br 0)))
        (func (export "br_if") (loop (br_if 0 (i32.const 1))))
        (func (export "br_table") (loop (br_table 0 0 (i32.const 1))))
        (func $tree (param i32)
            (if (local.get 0) (then
                (call $tree (i32.sub (local.get 0) (i32.const 1)))
                (call $tree (i32.sub (local.get 0) (i32.const 1))))))
        (func (export "tree") (call $tree (i32.const 100))))"#;
    for name in ["br", "br_if", "br_table", "tree"] {
        assert_eq!(Rig::new(tier, wat).metered(1_000_000, name, &[]), (End::OutOfFuel, 1_000_000), "{name}");
    }
}

fn fuel_is_exact_across_many_portions(tier: Tier) {
    // The floats and integers that are live in the loop must survive each refuelling.
    let mut rig = Rig::new(
        tier,
        r#"(module (func (export "f") (param $n i32) (result f64 i64) (local $sum f64) (local $total i64)
            (loop
                (local.set $sum (f64.add (local.get $sum) (f64.const 0.5)))
                (local.set $total (i64.add (local.get $total) (i64.extend_i32_u (local.get $n))))
                (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
            (local.get $sum) (local.get $total)))"#,
    );
    let cost = 2 + 200_000 * (4 + 5 + 5) + 2;
    let results = returned([100_000f64.to_bits().cast_signed(), 200_000 * 200_001 / 2]);
    assert_eq!(rig.metered(cost, "f", &[200_000]), (results, cost));
    assert_eq!(rig.metered(cost - 1, "f", &[200_000]), (End::OutOfFuel, cost - 1));
}

fn instantiation_is_free_and_the_start_function_is_not(tier: Tier) {
    let engine = Engine::new(config(tier)).unwrap();
    let used = |start: &str, limit| {
        let wat = format!(
            r#"(module (memory 3) (data (i32.const 0) "abc") (table funcref (elem $f)) (func $f (drop (i32.const 1))) {start})"#
        );
        let mut store = Store::new(&engine, ());
        store.set_fuel(limit);
        let outcome = Linker::new().instantiate(&mut store, &Module::new(&engine, wat).unwrap()).unwrap();
        (End::from(outcome.map(|_| Vec::new())), store.fuel_used())
    };
    assert_eq!(used("", 0), (returned([]), 0));
    assert_eq!(used("(start $f)", 9), (returned([]), 1));
    assert_eq!(used("(start $f)", 0), (End::OutOfFuel, 0));
}

fn a_schedule_can_price_each_operator_in_billions(tier: Tier) {
    let mut config = config(tier);
    let schedule = &mut config.rules.schedule;
    for (operator, cost) in [("i32.sub", 4_000_000_000), ("loop", 1000), ("end", 100), ("memory.fill", 50)] {
        schedule.set_cost(operator, cost).unwrap();
    }
    (schedule.per_word, schedule.per_page) = (u32::MAX, 1 << 44);
    assert!(schedule.set_cost("i32.frobnicate", 1).is_err());

    let mut rig = Rig::with(config.clone(), &Linker::<()>::new(), COUNTDOWN);
    assert_eq!(rig.cost("f", &[3]).1, 1000 + 3 * (4 + 4_000_000_000) + 2 * 100);
    let mut rig = Rig::with(config, &Linker::<()>::new(), SIZED);
    assert_eq!(rig.cost("fill", &[0, 65_536]).1, 3 + 50 + 8192 * u64::from(u32::MAX) + 100);
    assert_eq!(rig.cost("fill17", &[0]).1, 3 + 50 + 3 * u64::from(u32::MAX) + 100);
    assert_eq!(rig.cost("grow", &[3]).1, 2 + (3 << 44) + 100);
}
