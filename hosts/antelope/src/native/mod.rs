//! The actions of `eosio` that the chain carries out itself, before any contract on that account sees them.

mod accounts;
mod permissions;

use crate::arguments::{CancelDelay, names};
use crate::context::Context;
use crate::error::{Stop, out_of_fuel, require};
use crate::name::Name;
use crate::packing::Packed;
use crate::waiting::id_of_delayed;

const FUEL: u64 = 2000;
/// Most of it is for validating code.
const FUEL_PER_BYTE: u64 = 100;

/// What is left for the engine: to check this code, which an account now has.
pub(crate) type NewCode = Option<crate::account::Code>;

/// Carries out the context's action, if it is a native one. The context then owes its fee.
pub(crate) fn apply(context: &mut Context, fuel: u64) -> Result<NewCode, Stop> {
    let carry_out: fn(&mut Context, &[u8]) -> Result<NewCode, Stop> = match context.action().name {
        names::SET_CODE => accounts::set_code,
        names::NEW_ACCOUNT => |context, data| accounts::new_account(context, data).map(|()| None),
        names::SET_ABI => |context, data| accounts::set_abi(context, data).map(|()| None),
        names::UPDATE_AUTH => |context, data| permissions::update(context, data).map(|()| None),
        names::DELETE_AUTH => |context, data| permissions::delete(context, data).map(|()| None),
        names::LINK_AUTH => |context, data| permissions::link(context, data).map(|()| None),
        names::UNLINK_AUTH => |context, data| permissions::unlink(context, data).map(|()| None),
        names::CANCEL_DELAY => |context, data| cancel_delay(context, data).map(|()| None),
        _ => return Ok(None),
    };
    require!(!context.is_read_only, "action_validate_exception", "a read-only transaction has no native actions");
    context.run.owed += FUEL + FUEL_PER_BYTE * context.action().data.len() as u64;
    if context.run.owed > fuel {
        return Err(out_of_fuel());
    }
    let data = std::mem::take(&mut context.action.action.data);
    let ended = carry_out(context, &data);
    context.action.action.data = data;
    ended
}

fn cancel_delay(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let CancelDelay { level, transaction } = Packed::from_packed(data)?;
    context.require_auth(level.actor.0)?;
    context.cancel_waiting(Name::default(), id_of_delayed(transaction)).map(drop)
}
