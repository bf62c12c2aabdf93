//! What a signed transaction must pass before its actions run, and what follows from it afterwards.

use crate::action::PermissionLevel;
use crate::authorization::Proof;
use crate::context::Context;
use crate::error::{Stop, require};
use crate::ledger;
use crate::name::Name;
use crate::transaction::Transaction;
use crate::waiting::{Waiting, id_of_delayed};

fn claims(transaction: &Transaction) -> impl Iterator<Item = PermissionLevel> {
    transaction.actions.iter().flat_map(|action| action.authorization.iter().copied())
}

pub(crate) fn admit(context: &mut Context, transaction: &Transaction) -> Result<(), Stop> {
    let Transaction { header, context_free_actions, actions, extensions, keys, .. } = transaction;
    if let Some(keys) = keys {
        let distinct: std::collections::BTreeSet<_> = keys.iter().collect();
        require!(distinct.len() == keys.len(), "tx_duplicate_sig", "a key has signed twice");
    }
    require!(extensions.is_empty(), "invalid_transaction_extension", "a signed transaction has no extensions");
    let may_delay = || !context.is_read_only && !context.has_disabled_deferred();
    require!(header.delay_sec == 0 || may_delay(), "transaction_exception", "the transaction cannot be delayed");
    for action in context_free_actions {
        require!(action.authorization.is_empty(), "transaction_exception", "a context-free action claims a permission");
    }
    let mut all = context_free_actions.iter().chain(actions);
    context.judge(|judge| all.try_for_each(|action| judge.check_names(action, "transaction_exception")))?;

    let claims_any = claims(transaction).next().is_some();
    if context.is_read_only {
        require!(!claims_any, "transaction_exception", "a read-only transaction claims a permission");
        return Ok(());
    }
    let may_claim_none = !context.require_authorization && header.delay_sec == 0;
    require!(claims_any || may_claim_none, "tx_no_auths", "the transaction claims no permission");
    let delay_us = u64::from(header.delay_sec) * 1_000_000;
    let proof = keys.as_deref().map(|keys| Proof { keys, permissions: &[], delay_us });
    context.judge(|judge| judge.check_claims(actions, proof))
}

/// Keeps a transaction that delays itself, on the RAM of its first actor.
pub(crate) fn delay(context: &mut Context, transaction: &Transaction) -> Result<(), Stop> {
    let (id, payer) = (id_of_delayed(transaction.id()), claims(transaction).next().map(|level| level.actor));
    let is_new = Waiting::find(&context.state, Name::default(), id)?.is_none();
    require!(is_new, "tx_duplicate", "the transaction is waiting already");
    let ram = context.put_waiting(Name::default(), id, payer.unwrap_or_default(), transaction);
    Ok(context.state.add_ram_usage(payer.unwrap_or_default(), ram)?)
}

/// Notes that the claimed permissions were used in this block. They must still exist.
pub(crate) fn note_use(context: &mut Context, transaction: &Transaction) -> Result<(), Stop> {
    for level in claims(transaction) {
        if context.state.accounts.contains_key(&level.actor) {
            context.judge(|judge| judge.holder_of(level).map(drop))?;
        }
        let key = ledger::last_used(level.actor, level.permission);
        if context.state.read(&key)? != Some(context.block.time_us) {
            context.state.write(key, &context.block.time_us);
        }
    }
    Ok(())
}
