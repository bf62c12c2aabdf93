//! The native actions that no link applies to. The permission that each needs follows from its arguments.

use super::Judge;
use crate::action::{Action, PermissionLevel};
use crate::arguments::{CancelDelay, Link, Target, UpdateAuth, names};
use crate::error::{Stop, fail, require};
use crate::name::Name;
use crate::packing::Packed;
use crate::transaction::Transaction;
use crate::waiting::{Waiting, id_of_delayed};

#[inline]
pub(crate) fn is_special(account: Name, action: Name) -> bool {
    use names::{CANCEL_DELAY, DELETE_AUTH, LINK_AUTH, UNLINK_AUTH, UPDATE_AUTH};
    account == Name::SYSTEM && matches!(action, UPDATE_AUTH | DELETE_AUTH | LINK_AUTH | UNLINK_AUTH | CANCEL_DELAY)
}

fn only_claim(action: &Action, actor: Name) -> Result<PermissionLevel, Stop> {
    match action.authorization[..] {
        [claimed] if claimed.actor == actor => Ok(claimed),
        _ => Err(fail("irrelevant_auth_exception", format!("{} takes one claim, which is by {actor}", action.name))),
    }
}

impl Judge<'_> {
    /// Gives the delay, in microseconds, that counts as waited for this action.
    pub(super) fn check_special(&mut self, action: &Action) -> Result<u64, Stop> {
        self.step(action.data.len() / 16)?;
        match action.name {
            names::UPDATE_AUTH => {
                let UpdateAuth { level, parent, .. } = Packed::from_packed(&action.data)?;
                let claimed = only_claim(action, level.actor)?;
                let least = if self.exists(level)? { level } else { PermissionLevel { permission: parent, ..level } };
                self.check_at_least(claimed, least)?;
            }
            names::DELETE_AUTH => {
                let level = PermissionLevel::from_packed(&action.data)?;
                self.check_at_least(only_claim(action, level.actor)?, level)?;
            }
            names::LINK_AUTH => {
                let Link { target: Target { actor, code, action: linked }, .. } = Packed::from_packed(&action.data)?;
                let claimed = only_claim(action, actor)?;
                require!(!is_special(code, linked), "action_validate_exception", "{linked} cannot be linked");
                self.check_linked(claimed, code, linked)?;
            }
            names::UNLINK_AUTH => {
                let Target { actor, code, action: linked } = Packed::from_packed(&action.data)?;
                let claimed = only_claim(action, actor)?;
                let is_linked = self.state.account(actor)?.is_some_and(|actor| actor.linked(code, linked).is_some());
                require!(is_linked, "transaction_exception", "{actor} has no link for {code}::{linked}");
                self.check_linked(claimed, code, linked)?;
            }
            _ => return self.check_cancel(action),
        }
        Ok(0)
    }

    fn check_cancel(&mut self, action: &Action) -> Result<u64, Stop> {
        let CancelDelay { level, transaction } = Packed::from_packed(&action.data)?;
        let [claimed] = action.authorization[..] else {
            return Err(fail("irrelevant_auth_exception", "canceldelay takes one claim"));
        };
        self.check_at_least(claimed, level)?;
        let not_found = || fail("tx_not_found", "no delayed transaction has that id");
        let waiting = Waiting::find(self.state, Name::default(), id_of_delayed(transaction))?.ok_or_else(not_found)?;
        self.step(waiting.packed.len() / 16)?;
        let delayed = Some(Transaction::from_packed(&waiting.packed)?).filter(|delayed| delayed.id() == transaction);
        let is_claimed = delayed.ok_or_else(not_found)?.actions.iter().any(|each| each.authorization.contains(&level));
        require!(is_claimed, "action_validate_exception", "the delayed transaction does not claim {level}");
        Ok(waiting.due_us.saturating_sub(waiting.published_us))
    }
}
