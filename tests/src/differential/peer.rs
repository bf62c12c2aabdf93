//! Repeats a run on wasmi, which must give the same results, traps, host calls and memory.

use anyhow::{Context, Result, bail, ensure};
use tierce::TrapKind;
use wasmi::errors::{ErrorKind, InstantiationError};
use wasmi::{
    Caller, Engine, Error, Extern, ExternType, F32, F64, Func, Instance, Module, Store, StoreLimits,
    StoreLimitsBuilder, TrapCode, Val, ValType,
};

use super::observe::{End, Step};
use super::program::{MAX_PAGES, MAX_TABLE_ELEMENTS, host_answer, host_fee};
use crate::guest::AMPLE_GAS;

pub struct Host {
    limits: StoreLimits,
    calls: Vec<Vec<u64>>,
    /// What an instrumented module and the host functions have charged.
    gas: u64,
}

/// Gives how many steps were compared. Fuel and the stack limit are Tierce's own, so it stops where either ran out.
/// An instrumented module must also charge what each step used.
pub fn confirm(wasm: &[u8], steps: &[Step], is_instrumented: bool) -> Result<usize> {
    let engine = Engine::default();
    let module = Module::new(&engine, wasm)?;
    let limits = StoreLimitsBuilder::new().memory_size((MAX_PAGES as usize) << 16);
    let host = Host { limits: limits.table_elements(MAX_TABLE_ELEMENTS as usize).build(), calls: Vec::new(), gas: 0 };
    let mut store = Store::new(&engine, host);
    store.limiter(|host| &mut host.limits);
    let imports: Vec<Extern> =
        module.imports().map(|import| host_function(&mut store, &import)).collect::<Result<_>>()?;

    let mut instance = None;
    let is_comparable = |step: &&Step| !matches!(step.end, End::OutOfFuel | End::Trapped(TrapKind::StackOverflow));
    for step in steps.iter().take_while(is_comparable) {
        let ended = match (&step.export, instance) {
            (Some(export), Some(instance)) => {
                let func = instance_func(&store, instance, export)?;
                call(&mut store, func, &step.arguments)
            }
            _ => Instance::new(&mut store, &module, &imports).map(|made| instance = Some(made)).map(|()| Vec::new()),
        };
        let end = ended.map(End::Returned).or_else(|error| end_of(&error))?;
        ensure!(end == step.end, "wasmi ends {:?} with {end:?}, and Tierce with {:?}", step.export, step.end);
        if is_instrumented {
            let gas_left = instance.and_then(|instance| instance.get_global(&store, "gas_left"));
            let gas = store.data().gas + gas_left.map_or(0, |left| AMPLE_GAS - bits(&left.get(&store)));
            ensure!(
                gas == step.fuel_used,
                "on wasmi {:?} has used {gas}, and on Tierce {}",
                step.export,
                step.fuel_used
            );
        }
        let calls = std::mem::take(&mut store.data_mut().calls);
        ensure!(calls.iter().eq(step.host_calls.iter().map(|call| &call.arguments)), "wasmi's host calls differ");
        if let (Some(instance), Some(state)) = (instance, &step.state) {
            let memory = instance.exports(&store).find_map(|export| export.into_memory()).context("no memory")?;
            ensure!(
                blake3::hash(memory.data(&store)) == state.memory,
                "wasmi's memory differs after {:?}",
                step.export
            );
        }
    }
    Ok(steps.iter().take_while(is_comparable).count())
}

fn instance_func(store: &Store<Host>, instance: Instance, name: &str) -> Result<Func> {
    instance.get_func(store, name).with_context(|| format!("wasmi finds no function {name:?}"))
}

fn call(store: &mut Store<Host>, func: Func, arguments: &[u64]) -> Result<Vec<u64>, Error> {
    let ty = func.ty(&store);
    let arguments: Vec<Val> = ty.params().iter().zip(arguments).map(|(ty, bits)| value(*ty, *bits)).collect();
    let mut results: Vec<Val> = ty.results().iter().map(|ty| value(*ty, 0)).collect();
    func.call(store, &arguments, &mut results).map(|()| results.iter().map(bits).collect())
}

fn host_function(store: &mut Store<Host>, import: &wasmi::ImportType) -> Result<Extern> {
    let (ExternType::Func(ty), name) = (import.ty(), import.name().to_owned()) else {
        bail!("only functions are offered")
    };
    if name == "gas" {
        return Ok(
            Func::wrap(store, |mut caller: Caller<'_, Host>, amount: u64| caller.data_mut().gas += amount).into()
        );
    }
    let work = move |mut caller: Caller<'_, Host>, arguments: &[Val], results: &mut [Val]| {
        let arguments = caller.data_mut().calls.push_mut(arguments.iter().map(bits).collect());
        let answer = host_answer(&name, arguments).ok_or_else(|| Error::i32_exit(1))?;
        caller.data_mut().gas += host_fee(answer);
        results.iter_mut().zip(answer..).for_each(|(result, bits)| *result = value(result.ty(), bits));
        Ok(())
    };
    Ok(Func::new(store, ty.clone(), work).into())
}

fn end_of(error: &Error) -> Result<End> {
    Ok(End::Trapped(match (error.as_trap_code(), error.kind()) {
        (_, ErrorKind::I32ExitStatus(_)) => return Ok(End::Stopped),
        (Some(TrapCode::UnreachableCodeReached), _) => TrapKind::Unreachable,
        (Some(TrapCode::MemoryOutOfBounds), _) => TrapKind::MemoryOutOfBounds,
        (Some(TrapCode::TableOutOfBounds), _)
        | (_, ErrorKind::Instantiation(InstantiationError::ElementSegmentDoesNotFit { .. })) => {
            TrapKind::TableOutOfBounds
        }
        (Some(TrapCode::IndirectCallToNull), _) => TrapKind::NullFunction,
        (Some(TrapCode::BadSignature), _) => TrapKind::SignatureMismatch,
        (Some(TrapCode::IntegerDivisionByZero), _) => TrapKind::DivisionByZero,
        (Some(TrapCode::IntegerOverflow), _) => TrapKind::IntegerOverflow,
        (Some(TrapCode::BadConversionToInteger), _) => TrapKind::InvalidConversion,
        _ => bail!("wasmi failed: {error}"),
    }))
}

fn bits(value: &Val) -> u64 {
    match value {
        Val::I32(value) => value.cast_unsigned().into(),
        Val::I64(value) => value.cast_unsigned(),
        Val::F32(value) => value.to_bits().into(),
        Val::F64(value) => value.to_bits(),
        Val::FuncRef(func) => (!func.is_null()).into(),
        Val::ExternRef(host) => (!host.is_null()).into(),
        Val::V128(_) => unreachable!("no program has vectors"),
    }
}

fn value(ty: ValType, bits: u64) -> Val {
    match ty {
        ValType::I32 => Val::I32(bits as i32),
        ValType::I64 => Val::I64(bits.cast_signed()),
        ValType::F32 => Val::F32(F32::from_bits(bits as u32)),
        ValType::F64 => Val::F64(F64::from_bits(bits)),
        reference => Val::default_for_ty(reference),
    }
}
