//! `newaccount`, `setcode` and `setabi`.

use super::NewCode;
use super::permissions::{check_form, check_references};
use crate::account::{Account, Code};
use crate::arguments::NewAccount;
use crate::context::Context;
use crate::error::{Stop, fail, require};
use crate::name::Name;
use crate::packing::{Packed, Reader};
use crate::state::Record;
use crate::{deployment, ledger};

pub(super) fn new_account(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let NewAccount { creator, name, owner, active } = Packed::from_packed(data)?;
    context.require_auth(creator.0)?;
    [&owner, &active].into_iter().try_for_each(check_form)?;
    let has_room = (1..=12).contains(&name.to_string().len());
    require!(has_room, "action_validate_exception", "an account's name has 1 to 12 characters");
    let may_have = !name.is_reserved() || context.existing_account(creator)?.privileged;
    require!(may_have, "action_validate_exception", "only a privileged account can make {name}");
    let is_free = context.state.account(name)?.is_none();
    require!(is_free, "account_name_exists_exception", "there is an account {name} already");

    let account = Account::with_authorities(owner.clone(), active.clone());
    context.bill_ram(name, account.ram());
    context.state.add_account(name, account, context.block.time_us);
    [&owner, &active].into_iter().try_for_each(|authority| check_references(context, authority))
}

pub(super) fn set_code(context: &mut Context, data: &[u8]) -> Result<NewCode, Stop> {
    let mut reader = Reader(data);
    let (name, [machine, version], wasm): (Name, _, _) = (reader.read()?, reader.read()?, reader.bytes()?);
    context.require_auth(name.0)?;
    require!(machine == 0, "invalid_contract_vm_type", "there is no type {machine} of machine");
    require!(version == 0, "invalid_contract_vm_version", "there is no version {version} of the machine");
    let code = (!wasm.is_empty()).then(|| Code::new(wasm.into()));
    if code.is_some() {
        deployment::check(wasm, &context.state.globals.wasm_limits)
            .map_err(|refusal| fail("wasm_serialization_error", refusal))?;
    }
    context.change_account(name, |account| {
        require!(account.replace_code(code.clone()), "set_exact_code", "{name} has this code already");
        Ok(code)
    })
}

pub(super) fn set_abi(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let mut reader = Reader(data);
    let (name, abi): (Name, _) = (reader.read()?, reader.bytes()?);
    context.require_auth(name.0)?;
    let old_len = context.state.get(&ledger::abi(name))?.map_or(0, |old| old.value.len());
    context.state.set(ledger::abi(name), (!abi.is_empty()).then(|| Record { payer: name, value: abi.into() }));
    context.bill_ram(name, abi.len() as i64 - old_len as i64);
    Ok(())
}
