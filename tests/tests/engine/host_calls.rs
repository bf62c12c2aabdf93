//! Host functions: their arguments, their fuel, and the ways in which they end a call.

use tierce::{Caller, Error, FuncType, Halt, Linker, LocalFault, Outcome, Tier, TrapKind, Val, ValType};

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    values_of_every_type_cross_in_registers_and_on_the_stack,
    references_cross_through_untyped_functions,
    a_host_function_sees_exact_fuel_and_can_charge_more,
    no_host_function_is_entered_once_fuel_is_gone,
    an_error_stops_the_call_with_its_fuel_reported,
    a_panic_is_a_local_fault_with_its_fuel_reported,
    a_host_function_can_survive_a_trap_but_not_running_out,
    a_local_fault_cannot_be_passed_off_as_an_outcome,
    a_result_of_the_wrong_type_is_the_hosts_error,
);

/// Costs 3 up to the host call, and 2 after it.
const CALLS_HOST: &str = r#"(module (import "host" "f" (func $host)) (memory 1)
    (func (export "f") (drop (i32.const 1)) (drop (i32.const 2)) (call $host) (i32.const 3) (drop (i32.const 4)) drop)
    (func (export "trap") unreachable)
    (func (export "spin") (loop (br 0))))"#;

fn rig_with<T: Default + 'static>(
    tier: Tier,
    host: impl Fn(Caller<'_, T>) -> Result<(), Halt> + Send + Sync + 'static,
) -> Rig<T> {
    Rig::with(config(tier), Linker::new().func_wrap("host", "f", host), CALLS_HOST)
}

fn values_of_every_type_cross_in_registers_and_on_the_stack(tier: Tier) {
    type Seven = (i32, f64, i64, f32, u32, f64, i64);
    let mut linker = Linker::<()>::new();
    linker.func_wrap("host", "reverse", |a: i32, b: f64, c: i64, d: f32, e: u32, f: f64, g: i64| (g, f, e, d, c, b, a));
    let mut rig = Rig::with(
        config(tier),
        &linker,
        r#"(module
            (type $t (func (param i32 f64 i64 f32 i32 f64 i64) (result i64 f64 i32 f32 i64 f64 i32)))
            (import "host" "reverse" (func $reverse (type $t))) (export "direct" (func $reverse))
            (func (export "through") (type $t) (call $reverse
                (local.get 0) (local.get 1) (local.get 2) (local.get 3) (local.get 4) (local.get 5) (local.get 6))))"#,
    );
    for name in ["direct", "through"] {
        let func = rig.instance.typed_func::<Seven, (i64, f64, u32, f32, i64, f64, i32)>(&rig.store, name).unwrap();
        let results =
            func.call(&mut rig.store, (-1, 2.5, i64::MIN, -4.5, u32::MAX, 6.25, 7)).unwrap().returned().unwrap();
        assert_eq!(results, (7, 6.25, u32::MAX, -4.5, i64::MIN, 2.5, -1));
    }
}

fn references_cross_through_untyped_functions(tier: Tier) {
    let mut linker = Linker::<()>::new();
    let ty = FuncType::new([ValType::FuncRef, ValType::ExternRef], [ValType::I32, ValType::ExternRef]);
    linker.func_new("host", "apply", ty, |mut caller, arguments, results| {
        let Val::FuncRef(Some(func)) = arguments[0] else { return Err(Halt::stop("null")) };
        results.copy_from_slice(&[func.call(&mut caller, &[])?.returned()?[0], arguments[1]]);
        Ok(())
    });
    let wat = r#"(module (import "host" "apply" (func $apply (param funcref externref) (result i32 externref)))
        (func $seven (export "seven") (result i32) (i32.const 7))
        (func (export "f") (param externref) (result i32 externref) (call $apply (ref.func $seven) (local.get 0))))"#;
    let mut rig = Rig::with(config(tier), &linker, wat);
    for reference in [None, Some(0), Some(u32::MAX)].map(Val::ExternRef) {
        assert_eq!(rig.try_call("f", &[reference]).unwrap().returned().unwrap(), [Val::I32(7), reference]);
    }
}

fn a_host_function_sees_exact_fuel_and_can_charge_more(tier: Tier) {
    let mut rig = rig_with(tier, |mut caller: Caller<'_, Vec<u64>>| {
        for charge in [10, 5_000_000, 0] {
            let seen = caller.fuel_remaining();
            caller.data_mut().push(seen);
            caller.charge_fuel(charge)?;
        }
        Ok(())
    });
    assert_eq!(rig.metered(5_000_015, "f", &[]), (returned([]), 5_000_015));
    assert_eq!(*rig.store.data(), [5_000_012, 5_000_002, 2]);
    assert_eq!(rig.metered(5_000_012, "f", &[]), (End::OutOfFuel, 5_000_012));
}

fn no_host_function_is_entered_once_fuel_is_gone(tier: Tier) {
    for (fuel, entries) in [(2, 0), (3, 1)] {
        let mut rig = rig_with(tier, |mut caller: Caller<'_, u32>| {
            *caller.data_mut() += 1;
            Ok(())
        });
        assert_eq!((rig.metered(fuel, "f", &[]), *rig.store.data()), ((End::OutOfFuel, fuel), entries));
    }
}

fn an_error_stops_the_call_with_its_fuel_reported(tier: Tier) {
    let mut rig = rig_with::<()>(tier, |_| Err(Halt::stop(std::fmt::Error)));
    let Ok(Outcome::Stopped(error)) = rig.try_call("f", &[]) else { panic!("not stopped") };
    assert!(error.is::<std::fmt::Error>());
    assert_eq!(rig.store.fuel_used(), 3);
    assert_eq!(rig.call("trap", &[]), End::Trapped(TrapKind::Unreachable));

    let mut rig = rig_with::<()>(tier, |mut caller| Ok(caller.memory().write(65_535, b"ab")?));
    assert_eq!(rig.cost("f", &[]), (End::Trapped(TrapKind::MemoryOutOfBounds), 3));
}

fn a_panic_is_a_local_fault_with_its_fuel_reported(tier: Tier) {
    let mut rig = rig_with::<()>(tier, |_| panic!("the database is gone"));
    let error = rig.try_call("f", &[]).unwrap_err();
    assert!(
        matches!(&error, Error::Local(LocalFault::HostPanic(message)) if message == "the database is gone"),
        "{error}"
    );
    assert_eq!(rig.store.fuel_used(), 3);
    assert_eq!(rig_with::<()>(tier, |_| Ok(())).cost("f", &[]), (returned([]), 5));
}

fn a_host_function_can_survive_a_trap_but_not_running_out(tier: Tier) {
    let swallowing = |name: &'static str| {
        rig_with(tier, move |mut caller: Caller<'_, usize>| {
            _ = caller.instance().func(&caller, name)?.call(&mut caller, &[]);
            *caller.data_mut() = caller.memory().as_bytes().len();
            Ok(())
        })
    };
    let mut rig = swallowing("trap");
    assert_eq!((rig.metered(100, "f", &[]), *rig.store.data()), ((returned([]), 6), 65_536));
    let mut rig = swallowing("spin");
    assert_eq!((rig.metered(100, "f", &[]), *rig.store.data()), ((End::OutOfFuel, 100), 0));
    let mut rig = rig_with::<()>(tier, |mut caller| caller.charge_fuel(u64::MAX).or(Err(Halt::stop("something else"))));
    assert_eq!(rig.metered(100, "f", &[]), (End::OutOfFuel, 100));
}

fn a_local_fault_cannot_be_passed_off_as_an_outcome(tier: Tier) {
    let fault = || Error::Local(LocalFault::Cache("gone".into()));
    let mut rig = rig_with::<()>(tier, move |_| Err(Halt::stop(anyhow::Error::from(fault()).context("wrapped"))));
    assert!(matches!(rig.try_call("f", &[]), Err(Error::Local(LocalFault::Cache(_)))));

    let mut rig = rig_with(tier, move |mut caller: Caller<'_, bool>| {
        if std::mem::replace(caller.data_mut(), true) {
            return Err(fault().into());
        }
        caller.instance().func(&caller, "f")?.call(&mut caller, &[]).map(drop).or(Err(TrapKind::Unreachable.into()))
    });
    assert!(matches!(rig.try_call("f", &[]), Err(Error::Local(LocalFault::Cache(_)))));
}

fn a_result_of_the_wrong_type_is_the_hosts_error(tier: Tier) {
    let mut linker = Linker::<()>::new();
    linker.func_new("host", "f", FuncType::new([], [ValType::FuncRef]), |_, _, results| {
        results[0] = Val::I64(0x1000);
        Ok(())
    });
    let wat = r#"(module (import "host" "f" (func $f (result funcref))) (func (export "f") (drop (call $f))))"#;
    let error = Rig::with(config(tier), &linker, wat).try_call("f", &[]).unwrap_err();
    assert_eq!(error.to_string(), "expected a value of type funcref, found i64");
}
