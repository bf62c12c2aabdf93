//! Runs a program on one tier, and records all that the execution contract says must agree.

use anyhow::Result;
use tierce::{
    Caller, Extern, ExternType, Halt, Instance, InstancePre, Linker, Module, Outcome, Store, Tier, TrapKind, Val,
    ValType,
};

use super::program::{argument, host_answer, host_fee};
use crate::guest::{AMPLE_GAS, define_gas};

/// Each exported function is called this often.
pub const ROUNDS: usize = 2;

#[derive(Clone, Debug, PartialEq)]
pub enum End {
    Returned(Vec<u64>),
    Trapped(TrapKind),
    OutOfFuel,
    Stopped,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HostCall {
    pub name: String,
    pub arguments: Vec<u64>,
    pub fuel_remaining: u64,
}

/// The instantiation, or one call.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub export: Option<String>,
    pub arguments: Vec<u64>,
    pub end: End,
    pub fuel_used: u64,
    pub host_calls: Vec<HostCall>,
    /// Unless the store can no longer be read.
    pub state: Option<State>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub memory: blake3::Hash,
    globals_and_tables: Vec<u64>,
}

/// A limit, given at once, or else in grants of some size.
#[derive(Clone, Copy, Debug)]
pub struct Fuel {
    pub total: u64,
    pub grant: u64,
}

/// What a program runs on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    On(Tier),
    /// The baseline, until optimised code arrives after so many portions of fuel of this size.
    Changing {
        portion_size: u64,
        portions: u64,
    },
}

type Log = Vec<HostCall>;

/// A reference counts only as null or not.
pub fn bits(value: &Val) -> u64 {
    match *value {
        Val::I32(value) => value.cast_unsigned().into(),
        Val::I64(value) => value.cast_unsigned(),
        Val::F32(value) => value.to_bits().into(),
        Val::F64(value) => value.to_bits(),
        reference => (reference != Val::zero(reference.ty())).into(),
    }
}

pub fn value(ty: ValType, bits: u64) -> Val {
    match ty {
        ValType::I32 => Val::I32(bits as i32),
        ValType::I64 => Val::I64(bits.cast_signed()),
        ValType::F32 => Val::F32(f32::from_bits(bits as u32)),
        ValType::F64 => Val::F64(f64::from_bits(bits)),
        reference => Val::zero(reference),
    }
}

pub fn link(module: &Module) -> Result<InstancePre<Log>> {
    let mut linker = Linker::new();
    for import in module.imports() {
        let (ExternType::Func(ty), name) = (import.ty, import.name.to_owned()) else { continue };
        linker.func_new(import.module, import.name, ty, move |mut caller: Caller<'_, Log>, arguments, results| {
            let (arguments, fuel_remaining): (Vec<u64>, _) =
                (arguments.iter().map(bits).collect(), caller.fuel_remaining());
            let answer = host_answer(&name, &arguments);
            caller.data_mut().push(HostCall { name: name.clone(), arguments, fuel_remaining });
            let answer = answer.ok_or_else(|| Halt::stop("refused"))?;
            results.iter_mut().zip(answer..).for_each(|(result, bits)| *result = value(result.ty(), bits));
            caller.charge_fuel(host_fee(answer))
        });
    }
    define_gas(&mut linker);
    Ok(linker.instantiate_pre(module)?)
}

/// Instantiates, and calls the exported functions until `fuel` is gone or there are `max_steps`.
pub fn observe(program: &InstancePre<Log>, way: Way, seed: u64, fuel: Fuel, max_steps: usize) -> Result<Vec<Step>> {
    let mut store = Store::new(program.module().engine(), Log::new());
    store.set_fuel(if fuel.grant == 0 { fuel.total } else { 0 });
    match way {
        Way::On(tier) => store.set_tier(Some(tier)),
        Way::Changing { portion_size, portions } => store.rehearse_tier_change(portion_size, portions),
    }
    let mut left = fuel.total;
    store.on_out_of_fuel(move |_| {
        let grant = fuel.grant.min(left);
        left -= grant;
        grant
    });
    let mut instance = None;
    let outcome = program.instantiate(&mut store)?.map(|made| instance = Some(made)).map(|()| Vec::new());
    let mut steps = vec![step(&mut store, instance, None, Vec::new(), outcome)?];
    let Some(instance) = instance else { return Ok(steps) };

    let mut random = fastrand::Rng::with_seed(seed);
    for export in (0..ROUNDS).flat_map(|_| program.module().exports()) {
        let (ExternType::Func(ty), true) = (export.ty, steps.len() < max_steps) else { continue };
        let arguments: Vec<u64> = ty.params().iter().map(|ty| argument(*ty, &mut random)).collect();
        let values: Vec<Val> = ty.params().iter().zip(&arguments).map(|(ty, bits)| value(*ty, *bits)).collect();
        let outcome = instance.func(&store, export.name)?.call(&mut store, &values)?;
        if steps.push_mut(step(&mut store, Some(instance), Some(export.name), arguments, outcome)?).end
            == End::OutOfFuel
        {
            break;
        }
    }
    Ok(steps)
}

fn step(
    store: &mut Store<Log>,
    instance: Option<Instance>,
    export: Option<&str>,
    arguments: Vec<u64>,
    outcome: Outcome<Vec<Val>>,
) -> Result<Step> {
    let end = match outcome {
        Outcome::Returned(results) => End::Returned(results.iter().map(bits).collect()),
        Outcome::Trapped(trap) => End::Trapped(trap.kind()),
        Outcome::OutOfFuel => End::OutOfFuel,
        Outcome::Stopped(_) => End::Stopped,
    };
    let state = instance.filter(|_| end != End::OutOfFuel).map(|instance| state(store, instance)).transpose()?;
    let (export, host_calls) = (export.map(String::from), std::mem::take(store.data_mut()));
    let gas_left = instance.and_then(|instance| instance.global(store, "gas_left").ok()?.get(store).ok());
    let fuel_used = store.fuel_used() + gas_left.map_or(0, |left| AMPLE_GAS.saturating_sub(bits(&left)));
    Ok(Step { export, arguments, end, fuel_used, host_calls, state })
}

fn state(store: &mut Store<Log>, instance: Instance) -> Result<State> {
    let exports = instance.exports(store)?;
    // Every function is exported, so its place among the exports tells it from the others.
    let word = |value: Val| match value {
        Val::FuncRef(Some(func)) => {
            exports.iter().position(|(_, item)| *item == func.into()).map_or(1, |at| at as u64 + 2)
        }
        _ => bits(&value),
    };
    let mut globals_and_tables = Vec::new();
    for (_, item) in &exports {
        match item {
            Extern::Global(global) => globals_and_tables.push(word(global.get(store)?)),
            Extern::Table(table) => {
                for index in 0..table.size(store)? {
                    globals_and_tables.extend(table.get(store, index)?.map(word));
                }
            }
            _ => {}
        }
    }
    Ok(State { memory: blake3::hash(instance.memory(store)?.view(store)?.as_bytes()), globals_and_tables })
}
