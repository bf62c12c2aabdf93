//! Whether an action may claim the permissions that it names.

use std::collections::BTreeMap;

use crate::account::Account;
use crate::action::{Action, PermissionLevel};
use crate::error::{Stop, fail, require};
use crate::name::Name;
use crate::state::State;

/// What backs an action's claims.
#[derive(Clone, Copy)]
pub(crate) enum Backing<'a> {
    /// Whatever is claimed.
    Everything,
    Keys(&'a [Vec<u8>]),
    CodeOf(Name),
}

/// Fails with `exception` unless the action's account, actors and permissions all exist.
pub(crate) fn check_names(state: &dyn State, action: &Action, exception: &'static str) -> Result<(), Stop> {
    let account =
        |name: Name| state.account(name)?.ok_or_else(|| fail(exception, format!("there is no account {name}")));
    account(action.account)?;
    for level in &action.authorization {
        if !account(level.actor)?.permissions.contains_key(&level.permission) {
            return Err(fail(exception, format!("there is no permission {level}")));
        }
    }
    Ok(())
}

pub(crate) fn check_claims(
    state: &dyn State,
    action: &Action,
    backing: Backing<'_>,
    max_depth: u32,
) -> Result<(), Stop> {
    for level in &action.authorization {
        let is_enough =
            state.account(level.actor)?.is_some_and(|actor| may_authorize(&actor, level.permission, action));
        require!(is_enough, "irrelevant_auth_exception", "{level} is below the permission that {} needs", action.name);
    }
    let mut checker = Checker { state, backing, verdicts: BTreeMap::new() };
    for level in &action.authorization {
        let is_backed = matches!(backing, Backing::Everything) || checker.satisfies(*level, max_depth)?;
        require!(is_backed, "unsatisfied_authorization", "{level} is claimed, and nothing satisfies it");
    }
    Ok(())
}

/// Whether `claimed` is the permission that is linked to the action, or one above it.
fn may_authorize(actor: &Account, claimed: Name, action: &Action) -> bool {
    let linked = |name| actor.links.get(&(action.account, name)).copied();
    let least = linked(action.name).or_else(|| linked(Name::default())).unwrap_or(Name::ACTIVE);
    let upwards = std::iter::successors(Some(least), |name| actor.permissions.get(name)?.parent);
    least == Name::ANY || upwards.take(actor.permissions.len()).any(|name| name == claimed)
}

struct Checker<'a> {
    state: &'a dyn State,
    backing: Backing<'a>,
    /// A permission that is being judged stands as not satisfied, which ends a cycle.
    verdicts: BTreeMap<PermissionLevel, bool>,
}

impl Checker<'_> {
    fn satisfies(&mut self, level: PermissionLevel, depth_left: u32) -> Result<bool, Stop> {
        if matches!(self.backing, Backing::CodeOf(actor) if level == PermissionLevel { actor, permission: Name::CODE })
        {
            return Ok(true);
        }
        if let Some(verdict) = self.verdicts.get(&level).copied().or((depth_left == 0).then_some(false)) {
            return Ok(verdict);
        }
        let account = self.state.account(level.actor)?;
        let Some(permission) = account.as_ref().and_then(|account| account.permissions.get(&level.permission)) else {
            return Ok(false);
        };
        self.verdicts.insert(level, false);
        let authority = &permission.authority;
        let has_signed = |key| matches!(self.backing, Backing::Keys(keys) if keys.contains(key));
        let mut weight: u64 =
            authority.keys.iter().filter(|(key, _)| has_signed(key)).map(|(_, weight)| u64::from(*weight)).sum();
        for (other, its_weight) in &authority.accounts {
            if weight < authority.threshold.into() && self.satisfies(*other, depth_left - 1)? {
                weight += u64::from(*its_weight);
            }
        }
        let verdict = weight >= authority.threshold.into();
        self.verdicts.insert(level, verdict);
        Ok(verdict)
    }
}
