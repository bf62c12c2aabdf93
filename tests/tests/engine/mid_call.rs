//! Moving to optimised code in the middle of a call.

use tierce::{Caller, Counters, Engine, Linker, Module, Outcome, Store, Tier, TrapKind};

use crate::rig::{config, worker_config};

/// Nested loops, with locals of each type in registers, in the frame and among the arguments; calls of each kind,
/// growth, and a recursion that overflows the stack for a large `$depth`.
const BUSY: &str = r#"(module (import "host" "note" (func $note (param i64)))
    (memory 1 9) (table funcref (elem $mix)) (global $total (mut i64) (i64.const 0))
    (func $mix (param i64 i64) (result i64) (i64.xor (i64.rotl (local.get 0) (i64.const 7)) (local.get 1)))
    (func $descend (param $depth i32) (result i32) (local $turn i32)
        (loop (br_if 0 (i32.lt_u (local.tee $turn (i32.add (local.get $turn) (i32.const 1))) (i32.const 2))))
        (if (result i32) (local.get $depth)
            (then (i32.add (local.get $turn) (call $descend (i32.sub (local.get $depth) (i32.const 1)))))
            (else (i32.const 0))))
    (func $work (param $rows i32) (param $step f32) (param $depth i32) (param $seed i64) (param $scale f64)
        (param $reach i32) (result f64) (local $row i32) (local $column i32) (local $sum f64) (local $hash i64)
        (loop $rows
            (local.set $column (i32.const 0))
            (drop (memory.grow (i32.const 1)))
            (if (i32.and (local.get $row) (i32.const 1)) (then (call $note (local.get $hash))))
            (block $done (loop $columns
                (local.set $hash (call $mix (local.get $hash) (local.get $seed)))
                (local.set $seed (call_indirect (param i64 i64) (result i64)
                    (local.get $seed) (i64.extend_i32_u (local.get $column)) (i32.const 0)))
                (i64.store (i32.mul (local.get $row) (local.get $reach)) (local.get $hash))
                (local.set $sum (f64.add (f64.mul (local.get $sum) (local.get $scale)) (f64.promote_f32 (local.get $step))))
                (br_table $columns $columns $done (local.tee $column (i32.add (local.get $column) (i32.const 1))))))
            (global.set $total (i64.add (global.get $total) (i64.load (i32.const 0))))
            (br_if $rows (i32.lt_u (local.tee $row (i32.add (local.get $row) (i32.const 1))) (local.get $rows))))
        (call $note (i64.extend_i32_u (call $descend (local.get $depth))))
        (local.get $sum))
    (func (export "run") (param $depth i32) (param $reach i32) (result i64)
        (i64.add (i64.reinterpret_f64
            (call $work (i32.const 4) (f32.const 1.5) (local.get $depth) (i64.const 99) (f64.const 0.75) (local.get $reach)))
            (global.get $total))))"#;

/// What the host was told, each time with the fuel that was left.
type Notes = Vec<(u64, u64)>;

#[derive(Debug, PartialEq)]
struct Seen {
    end: Result<u64, Option<TrapKind>>,
    fuel_used: u64,
    notes: Notes,
}

fn run(module: &Module, arguments: (u32, u32), fuel: u64, adjust: impl FnOnce(&mut Store<Notes>)) -> Seen {
    let (mut store, mut linker) = (Store::new(module.engine(), Notes::new()), Linker::new());
    linker.func_wrap("host", "note", |mut caller: Caller<'_, Notes>, value: u64| {
        let left = caller.fuel_remaining();
        caller.data_mut().push((value, left));
    });
    store.set_fuel(fuel);
    adjust(&mut store);
    let instance = linker.instantiate(&mut store, module).unwrap().returned().unwrap();
    let end = match instance.typed_func(&store, "run").unwrap().call(&mut store, arguments).unwrap() {
        Outcome::Returned(result) => Ok(result),
        Outcome::Trapped(trap) => Err(Some(trap.kind())),
        _ => Err(None),
    };
    Seen { end, fuel_used: store.fuel_used(), notes: std::mem::take(store.data_mut()) }
}

#[test]
fn a_call_gives_the_same_wherever_the_tier_changes() {
    let mut config = config(Tier::Optimized);
    (config.tier, config.rules.stack_slots) = (None, 400);
    let module = Module::new(&Engine::new(config).unwrap(), BUSY).unwrap();
    module.wait_optimized().unwrap();
    let interpreted = |arguments, fuel| run(&module, arguments, fuel, |store| store.set_tier(Some(Tier::Interpreter)));
    let deepest = (0..).take_while(|depth| interpreted((*depth, 8), u64::MAX).end.is_ok()).last().unwrap();
    let cost = interpreted((deepest, 8), u64::MAX).fuel_used;
    let cases = [
        ((deepest, 8), cost, Ok(())),
        ((deepest, 8), cost - 1, Err(None)),
        ((deepest + 1, 8), 2 * cost, Err(Some(TrapKind::StackOverflow))),
        ((0, 120_000), cost, Err(Some(TrapKind::MemoryOutOfBounds))),
    ];
    for (arguments, fuel, end) in cases {
        let (expected, before) = (interpreted(arguments, fuel), module.engine().counters());
        assert_eq!(expected.end.map(drop), end);
        // With empty portions, every check for fuel is a point at which the tier can change.
        let changes_at = |portions: &u64| {
            let promoted = module.engine().counters().calls_promoted;
            let seen = run(&module, arguments, fuel, |store| store.rehearse_tier_change(0, *portions));
            assert_eq!(seen, expected, "with the change at point {portions}");
            module.engine().counters().calls_promoted > promoted
        };
        let points = (1..).take_while(changes_at).count() as u64;
        let loops = module.engine().counters().loops_taken_over - before.loops_taken_over;
        assert!(points >= 10 && loops >= points / 3, "{points} points, and {loops} loops were taken over");
    }
}

#[test]
fn one_long_call_moves_to_the_code_that_a_worker_makes_meanwhile() {
    let with_work = |work: &str| {
        format!(
            r#"(module (import "host" "has_moved" (func $has_moved (result i32)))
            (func (export "run") (result i32) (local $turn i32)
                (loop $until_moved
                    (loop {work} (br_if 0 (i32.and (local.tee $turn (i32.add (local.get $turn) (i32.const 1))) (i32.const 0xfff))))
                    (br_if $until_moved (i32.eqz (call $has_moved))))
                (i32.and (local.get $turn) (i32.const 0xfff))))"#
        )
    };
    // In the second, the fuel always runs out in the long run and never at the back edge.
    for (threshold, wat) in [(1 << 22, with_work("")), (0, with_work(&"(drop (local.get $turn))".repeat(1500)))] {
        let folder = tempfile::tempdir().unwrap();
        let mut config = worker_config(folder.path());
        config.optimize_after_fuel = Some(threshold);
        let engine = Engine::new(config).unwrap();
        let (mut store, mut linker) = (Store::new(&engine, engine.clone()), Linker::new());
        linker.func_wrap("host", "has_moved", |caller: Caller<'_, Engine>| {
            caller.data().counters().loops_taken_over as u32
        });
        let instance = linker.instantiate(&mut store, &Module::new(&engine, wat).unwrap()).unwrap().returned().unwrap();
        store.set_deadline(std::time::Instant::now() + std::time::Duration::from_secs(60));
        let outcome = instance.typed_func::<(), u32>(&store, "run").unwrap().call(&mut store, ()).unwrap();
        assert_eq!((outcome.returned().unwrap(), store.last_tier()), (0, Some(Tier::Baseline)));
        let Counters { compiles, calls_promoted, loops_taken_over, .. } = engine.counters();
        assert_eq!([compiles, calls_promoted, loops_taken_over], [1; 3]);
    }
}
