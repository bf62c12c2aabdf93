//! Refuelling, the gas meter, and running without metering.

use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use tierce::{Caller, Engine, Error, Gas, GasMeter, Linker, LocalFault, Tier, TrapKind, Val};
use tierce_tests::endurance::check_overflow_depths;

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    the_outcome_depends_only_on_the_total_granted,
    a_panic_while_refuelling_is_a_local_fault,
    a_host_function_sees_the_meter_in_step_and_rounding_loses_nothing,
    either_dimension_running_out_ends_the_call,
    without_metering_only_the_host_charges_and_the_other_limits_hold,
);

/// Each turn of `work` costs 2 + 5 and what the host takes; then come 2 + 8,192 to grow, and 1 for the result.
const WAT: &str = r#"(module (import "host" "pay" (func $pay (param i32))) (memory 0)
    (func (export "work") (param i32) (result i32)
        (loop (call $pay (local.get 0)) (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))
        (drop (memory.grow (i32.const 1))) (i32.const 1))
    (func (export "loop") (loop (br 0)))
    (func $tree (export "tree") (param i32) (if (local.get 0) (then
        (call $tree (i32.sub (local.get 0) (i32.const 1))) (call $tree (i32.sub (local.get 0) (i32.const 1))))))
    (func (export "trap") (drop (i32.const 0)) unreachable))"#;
const AFTER_THE_LOOP: u64 = 8195;

fn paying_fuel() -> Linker<Vec<&'static str>> {
    let mut linker = Linker::new();
    linker.func_wrap("host", "pay", |mut caller: Caller<'_, Vec<&'static str>>, _: u32| {
        caller.data_mut().push("call");
        caller.charge_fuel(3)
    });
    linker
}

fn the_outcome_depends_only_on_the_total_granted(tier: Tier) {
    let run = |export: &str, arguments: &[i32], mut left: u64, grant: u64| {
        let mut rig = Rig::with(config(tier), &paying_fuel(), WAT);
        rig.store.on_out_of_fuel(move |events| {
            events.push("grant");
            let granted = grant.min(left);
            left -= granted;
            granted
        });
        (rig.metered(0, export, arguments), rig.store.into_data())
    };
    let cost = 2 * 10 + AFTER_THE_LOOP;
    for grant in [1, 7, 5000, 1 << 40] {
        assert_eq!(run("work", &[2], cost + 9, grant).0, (returned([1]), cost));
        assert_eq!(run("work", &[2], cost - 1, grant).0, (End::OutOfFuel, cost - 1));
        assert_eq!(run("trap", &[], 2, grant).0, (End::Trapped(TrapKind::Unreachable), 2));
        assert_eq!(run("loop", &[], 20_000, grant).0, (End::OutOfFuel, 20_000));
    }
    assert_eq!(run("work", &[2], 15, 4).1, ["grant", "call", "grant", "grant", "call", "grant", "grant"]);
}

fn a_panic_while_refuelling_is_a_local_fault(tier: Tier) {
    let mut rig = Rig::with(config(tier), &paying_fuel(), WAT);
    rig.store.set_fuel(1);
    rig.store.on_out_of_fuel(|_| std::panic::resume_unwind(Box::new("dry")));
    assert!(matches!(rig.try_call("trap", &[]), Err(Error::Local(LocalFault::HostPanic(message))) if message == "dry"));
}

fn metered_by(tier: Tier, limit: Gas, rate: u64, fee: Gas) -> Rig<Vec<Gas>> {
    let mut linker = Linker::new();
    linker.func_wrap("host", "pay", move |mut caller: Caller<'_, Vec<Gas>>, _: u32| {
        let used = caller.gas_meter().unwrap().used();
        caller.data_mut().push(used);
        caller.charge_gas(fee)
    });
    let mut rig = Rig::with(config(tier), &linker, WAT);
    rig.store.set_gas_meter(GasMeter::new(limit, NonZeroU64::new(rate).unwrap()));
    rig
}

fn a_host_function_sees_the_meter_in_step_and_rounding_loses_nothing(tier: Tier) {
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..20 {
        let (rate, fee) = (random.u64(1..1000), Gas { time: random.u64(..3000), proof_size: 11 });
        let cost = Gas { time: (9 * 7 + AFTER_THE_LOOP) * rate + 9 * fee.time, proof_size: 99 };
        for spare in [0, random.u64(..2000)] {
            let mut rig = metered_by(tier, Gas { time: cost.time + spare, ..cost }, rate, fee);
            assert_eq!(End::from(rig.try_call("work", &[Val::I32(9)]).unwrap()), returned([1]));
            let meter = rig.store.gas_meter().unwrap();
            assert_eq!((meter.used(), meter.remaining()), (cost, Gas { time: spare, proof_size: 0 }));
            let seen = (0..9).map(|turn| Gas { time: (turn * 7 + 2) * rate + turn * fee.time, proof_size: turn * 11 });
            assert_eq!(*rig.store.data(), seen.collect::<Vec<_>>());
            assert_eq!(meter.charged(Gas { time: spare, proof_size: 0 }).unwrap().remaining(), Gas::default());
            assert_eq!(meter.charged(Gas { time: spare + 1, proof_size: 0 }), None);
        }
    }
}

fn either_dimension_running_out_ends_the_call(tier: Tier) {
    let (fee, time) = (Gas { time: 13, proof_size: 11 }, (2 * 7 + AFTER_THE_LOOP) * 10 + 26);
    for limit in [Gas { time: time - 1, proof_size: 22 }, Gas { time, proof_size: 21 }] {
        let mut rig = metered_by(tier, limit, 10, fee);
        assert_eq!(End::from(rig.try_call("work", &[Val::I32(2)]).unwrap()), End::OutOfFuel);
        let meter = rig.store.gas_meter().unwrap();
        assert_eq!((meter.used(), meter.remaining()), (limit, Gas::default()));
    }
}

fn without_metering_only_the_host_charges_and_the_other_limits_hold(tier: Tier) {
    let mut config = config(tier);
    config.rules.metered = false;
    let rig = || Rig::with(config.clone(), &paying_fuel(), WAT);
    assert_eq!(rig().metered(90_000, "work", &[30_000]), (returned([1]), 90_000));
    assert_eq!(rig().metered(89_999, "work", &[30_000]), (End::OutOfFuel, 89_999));
    assert_eq!(rig().metered(0, "tree", &[15]), (returned([]), 0));
    check_overflow_depths(&Engine::new(config.clone()).unwrap(), tier).unwrap();
    for (export, arguments) in [("loop", &[][..]), ("tree", &[Val::I32(99)])] {
        let mut rig = rig();
        rig.store.set_deadline(Instant::now() + Duration::from_millis(5));
        assert!(matches!(rig.try_call(export, arguments), Err(Error::Local(LocalFault::Deadline))));
    }
}
