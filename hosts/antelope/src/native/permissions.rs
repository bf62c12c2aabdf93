//! `updateauth`, `deleteauth`, `linkauth` and `unlinkauth`.

use crate::account::{Authority, Permission};
use crate::action::PermissionLevel;
use crate::arguments::{Link, Target, UpdateAuth};
use crate::context::Context;
use crate::error::{Stop, require};
use crate::name::Name;
use crate::packing::Packed;
use crate::{key, ledger};

const INVALID: &str = "action_validate_exception";
const MAX_PARTS: usize = 1 << 16;

pub(super) fn check_form(Authority { threshold, keys, accounts, waits }: &Authority) -> Result<(), Stop> {
    require!(keys.len() + accounts.len() + waits.len() <= MAX_PARTS, INVALID, "an authority has too many parts");
    let is_sorted = keys.is_sorted_by(|a, b| key::order_of(&a.0) < key::order_of(&b.0))
        && accounts.is_sorted_by(|a, b| a.0 < b.0)
        && [0].into_iter().chain(waits.iter().map(|wait| wait.0)).is_sorted_by(|a, b| a < b);
    require!(is_sorted, INVALID, "an authority's parts must be in order, each once, with no wait of zero");
    let weights = keys.iter().map(|it| it.1).chain(accounts.iter().map(|it| it.1)).chain(waits.iter().map(|it| it.1));
    let is_in_reach = (1..=weights.map(u64::from).sum()).contains(&(*threshold).into());
    require!(is_in_reach, INVALID, "an authority's threshold must be from 1 to the sum of its weights");
    Ok(())
}

pub(super) fn check_references(context: &mut Context, authority: &Authority) -> Result<(), Stop> {
    for (level, _) in &authority.accounts {
        require!(context.state.account(level.actor)?.is_some(), INVALID, "there is no account {}", level.actor);
        let exists = level.permission == Name::CODE || context.judge(|judge| judge.exists(*level))?;
        require!(exists, INVALID, "there is no permission {level}");
    }
    Ok(())
}

pub(super) fn update(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let UpdateAuth { level: PermissionLevel { actor, permission: name }, parent, authority } =
        Packed::from_packed(data)?;
    context.require_auth(actor.0)?;
    require!(name != Name::default() && !name.is_reserved(), INVALID, "a permission cannot be named {name:?}");
    check_form(&authority)?;
    let parent = Some(parent).filter(|parent| *parent != Name::default());
    let is_in_place = match name {
        Name::OWNER => parent.is_none(),
        Name::ACTIVE => parent == Some(Name::OWNER),
        _ => parent.is_some_and(|parent| parent != name),
    };
    require!(is_in_place, INVALID, "{name} cannot have that parent");
    let longest = context.state.globals.parameters.max_transaction_delay;
    require!(authority.waits.iter().all(|wait| wait.0 <= longest), INVALID, "a wait is longer than {longest} seconds");
    check_references(context, &authority)?;
    if let Some(permission) = parent {
        context.judge(|judge| judge.holder_of(PermissionLevel { actor, permission }).map(drop))?;
    }

    let old = context.change_account(actor, |it| Ok(it.permissions.insert(name, Permission { parent, authority })))?;
    match old {
        Some(old) => require!(old.parent == parent, INVALID, "a permission's parent cannot change"),
        None => context.state.write(ledger::last_used(actor, name), &context.block.time_us),
    }
    Ok(())
}

pub(super) fn delete(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let level @ PermissionLevel { actor, permission: name } = Packed::from_packed(data)?;
    context.require_auth(actor.0)?;
    require!(name != Name::OWNER && name != Name::ACTIVE, INVALID, "{name} cannot be deleted");
    context.judge(|judge| judge.holder_of(level).map(drop))?;
    context.state.set(ledger::last_used(actor, name), None);
    context.change_account(actor, |account| {
        require!(account.links.values().all(|linked| *linked != name), INVALID, "an action is linked to {level}");
        require!(account.permissions.values().all(|it| it.parent != Some(name)), INVALID, "{level} has children");
        account.permissions.remove(&name);
        Ok(())
    })
}

pub(super) fn link(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let Link { target: Target { actor, code, action }, permission } = Packed::from_packed(data)?;
    require!(permission != Name::default(), INVALID, "a link needs a permission");
    context.require_auth(actor.0)?;
    require!(context.state.account(code)?.is_some(), "account_query_exception", "there is no account {code}");
    if permission != Name::ANY {
        context.judge(|judge| judge.holder_of(PermissionLevel { actor, permission }).map(drop))?;
    }
    let old = context.change_account(actor, |account| Ok(account.links.insert((code, action), permission)))?;
    require!(old != Some(permission), INVALID, "{code}::{action} is linked to {permission} already");
    Ok(())
}

pub(super) fn unlink(context: &mut Context, data: &[u8]) -> Result<(), Stop> {
    let Target { actor, code, action } = Packed::from_packed(data)?;
    context.require_auth(actor.0)?;
    let old = context.change_account(actor, |account| Ok(account.links.remove(&(code, action))))?;
    require!(old.is_some(), INVALID, "{actor} has no link for {code}::{action}");
    Ok(())
}
