//! One call from a contract to another.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tierce_layout::Signature;

use super::level::{Level, Party};
use super::values::{Bytes, Parcel};
use super::{Callee, ContractError, Contracts};
use crate::api::caller::Caller;
use crate::base::config::Tier;
use crate::base::ids::InstanceId;
use crate::vm::host_call::panic_as_fault;
use crate::vm::outcome::{Cause, Halt};
use crate::vm::scope::{Nested, Scope};

/// What every call costs, in steps.
const CALL_STEPS: u64 = 500;
/// No contract has a longer address.
const MAX_ADDRESS_BYTES: u32 = 256;

/// What the calling contract is told.
mod status {
    pub const RETURNED: u32 = 0;
    pub const NO_CONTRACT: u32 = 1;
    pub const NO_ENTRY: u32 = 2;
    pub const MISMATCH: u32 = 3;
    pub const TOO_DEEP: u32 = 4;
    pub const STOPPED: u32 = 5;
    /// The trap's kind is added.
    pub const TRAPPED: u32 = 16;
}

/// An entry point, as its caller declares it.
pub(super) struct Entry {
    pub name: Box<str>,
    pub signature: Signature,
}

/// The arguments are where things lie in the caller's memory.
pub(super) fn call<T: Contracts>(
    mut caller: Caller<'_, T>,
    entry: &Entry,
    [address, address_len, argument, result]: [u32; 4],
) -> Result<u32, Halt> {
    caller.memory().get(result, entry.signature.result.shape().size as u32)?;
    caller.memory().get(address, address_len)?;
    Party::calling(&mut caller).charge_work(CALL_STEPS, address_len as usize)?;
    if address_len > MAX_ADDRESS_BYTES {
        return Ok(status::NO_CONTRACT);
    }
    let address = Bytes::from_slice(caller.memory().get(address, address_len)?);
    let argument = Party::calling(&mut caller).take_value(&entry.signature.argument, argument)?;
    if Level::of(caller.core).depth >= caller.core.engine.rules().call_depth {
        return Ok(status::TOO_DEEP);
    }
    let Some(callee) = T::enter(&mut caller, &address)? else { return Ok(status::NO_CONTRACT) };
    let refusal = match callee.contract.linked.module.data.interface.exports.get(&*entry.name) {
        None => Some((status::NO_ENTRY, ContractError::NoEntry)),
        Some(offered) => (!offered.matches(&entry.signature)).then_some((status::MISMATCH, ContractError::Mismatch)),
    };
    if let Some((status, error)) = refusal {
        return caller.data_mut().leave(Some(&error.into())).map(|()| status);
    }

    // The callee's objects are dropped in here, and `leave` must follow even if one of them panics.
    let ended = catch_unwind(AssertUnwindSafe(|| run(Party::calling(&mut caller), &callee, entry, argument)))
        .unwrap_or_else(|panic| Err(panic_as_fault(panic).into()));
    let left = caller.data_mut().leave(ended.as_ref().err());
    match ended {
        Ok(parcel) => {
            left?;
            let value = Party::calling(&mut caller).open_parcel(parcel)?;
            caller.memory().write(result, &value)?;
            Ok(status::RETURNED)
        }
        Err(halt) => match &*halt.0 {
            Cause::Trap(trap) => left.map(|()| status::TRAPPED + trap.kind() as u32),
            Cause::Stop(_) => left.map(|()| status::STOPPED),
            Cause::OutOfFuel | Cause::Error(_) => Err(halt),
        },
    }
}

fn run<T>(mut caller: Party<'_>, callee: &Callee<T>, entry: &Entry, argument: Parcel) -> Result<Parcel, Halt> {
    // Instantiation is free to the host, but a contract could ask for it in a loop.
    let (linked, module) = (&callee.contract.linked, &callee.contract.linked.module.data);
    let elements = module.info.tables.iter().map(|table| u64::from(table.minimum)).sum();
    caller.charge_work(elements, module.wasm.len())?;
    let core = caller.core;
    core.charge(linked.own_memory.map_or(0, |memory| memory.minimum.into()) * core.engine.rules().schedule.per_page)?;

    let (data, counted) = (core.activity.data, std::mem::replace(&mut core.fuel_counted, core.tank.used()));
    let level = Level { depth: Level::of(core).depth + 1, ..Level::default() };
    let nested = Nested::begin(core, Scope::new(callee.tier, Some(Box::new(level))));
    let core = &mut *nested.core;
    let id = core.instantiate(linked, data)?;
    Level::of_mut(core).argument = Some(Party { core, id }.open_parcel(argument)?);
    let func = core.exported_func(id, &entry.name).expect("loading checks that each entry point is exported");
    let mut address = [0];
    let ended = core.call(func, data, &mut [0], &mut address);
    if core.instance(id).tier == Tier::Baseline {
        core.note_baseline_use();
    }
    core.fuel_counted = counted;
    ended.and_then(|()| Party { core, id }.take_value(&entry.signature.result, address[0] as u32))
}

impl Party<'_> {
    pub(super) fn read_argument(&mut self, address: u32) -> Result<(), Halt> {
        let argument = Level::of(self.core)
            .argument
            .clone()
            .filter(|_| self.id == InstanceId(0))
            .ok_or(ContractError::NoArgument)?;
        self.memory().get(address, argument.len() as u32)?;
        self.charge_work(0, argument.len())?;
        Ok(self.memory().write(address, &argument)?)
    }
}
