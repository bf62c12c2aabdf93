//! Whether an action may claim the permissions that it names.

mod checker;
mod special;

use std::borrow::Cow;
use std::collections::BTreeMap;

use checker::Checker;
pub(crate) use checker::Proof;
pub(crate) use special::is_special;

use crate::account::Account;
use crate::action::{Action, PermissionLevel};
use crate::error::{Stop, fail, out_of_fuel, require};
use crate::globals::Parameters;
use crate::name::Name;
use crate::overlay::Overlay;

/// For one account that is looked up, or one part of an authority.
const FUEL_PER_STEP: u64 = 200;
/// The fees of the functions that ask cover this many.
const FREE_STEPS: u64 = 64;

/// Answers questions about permissions, and counts its work.
pub(crate) struct Judge<'a> {
    state: &'a Overlay,
    parameters: &'a Parameters,
    steps: u64,
    max_steps: u64,
}

impl<'a> Judge<'a> {
    /// It gives up once its work is worth `max_fuel`.
    pub fn new(state: &'a Overlay, parameters: &'a Parameters, max_fuel: u64) -> Judge<'a> {
        Judge { state, parameters, steps: 0, max_steps: FREE_STEPS + max_fuel / FUEL_PER_STEP }
    }

    pub fn fuel_used(&self) -> u64 {
        self.steps.saturating_sub(FREE_STEPS) * FUEL_PER_STEP
    }

    fn step(&mut self, steps: usize) -> Result<(), Stop> {
        self.steps += steps as u64;
        if self.steps <= self.max_steps { Ok(()) } else { Err(out_of_fuel()) }
    }

    fn actor_of(&mut self, level: PermissionLevel) -> Result<Option<Cow<'a, Account>>, Stop> {
        let is_named = level.actor != Name::default() && level.permission != Name::default();
        require!(is_named, "invalid_permission", "a permission needs an actor and a name");
        self.step(1)?;
        Ok(self.state.account(level.actor)?)
    }

    pub fn exists(&mut self, level: PermissionLevel) -> Result<bool, Stop> {
        Ok(self.actor_of(level)?.is_some_and(|actor| actor.permissions.contains_key(&level.permission)))
    }

    /// Fails unless the permission exists, and gives its actor.
    pub fn holder_of(&mut self, level: PermissionLevel) -> Result<Cow<'a, Account>, Stop> {
        let actor = self.actor_of(level)?.filter(|actor| actor.permissions.contains_key(&level.permission));
        actor.ok_or_else(|| fail("permission_query_exception", format!("there is no permission {level}")))
    }

    /// Fails with `exception` unless the action's account, actors and permissions all exist.
    pub fn check_names(&mut self, action: &Action, exception: &'static str) -> Result<(), Stop> {
        require!(self.state.account(action.account)?.is_some(), exception, "there is no account {}", action.account);
        for level @ PermissionLevel { actor, permission } in &action.authorization {
            let account = self.state.account(*actor)?;
            let account = account.ok_or_else(|| fail(exception, format!("there is no account {actor}")))?;
            let exists = account.permissions.contains_key(permission) || self.exists(*level)?;
            require!(exists, exception, "there is no permission {level}");
        }
        Ok(())
    }

    /// Checks that each claim is high enough for its action, and that `proof` satisfies it. `None` satisfies all.
    pub fn check_claims(&mut self, actions: &[Action], proof: Option<Proof<'_>>) -> Result<(), Stop> {
        let mut claims = BTreeMap::new();
        for action in actions {
            let waited_us = if is_special(action.account, action.name) {
                self.check_special(action)?
            } else {
                action
                    .authorization
                    .iter()
                    .try_for_each(|level| self.check_linked(*level, action.account, action.name))?;
                0
            };
            let Some(proof) = proof else { continue };
            let delay_us = self.counted(proof.delay_us).max(waited_us);
            for level in &action.authorization {
                claims.entry(*level).and_modify(|least| *least = delay_us.min(*least)).or_insert(delay_us);
            }
        }
        proof.map_or(Ok(()), |proof| self.check_satisfied(claims, proof))
    }

    pub fn check_permission(&mut self, level: PermissionLevel, proof: Proof<'_>) -> Result<(), Stop> {
        self.check_satisfied([(level, self.counted(proof.delay_us))], proof)
    }

    /// The longest delay that the chain allows meets every wait.
    fn counted(&self, delay_us: u64) -> u64 {
        if delay_us / 1_000_000 >= self.parameters.max_transaction_delay.into() { u64::MAX } else { delay_us }
    }

    fn check_satisfied(
        &mut self,
        claims: impl IntoIterator<Item = (PermissionLevel, u64)>,
        proof: Proof<'_>,
    ) -> Result<(), Stop> {
        let mut checker = Checker::new(proof);
        for (level, delay_us) in claims {
            let is_backed = checker.satisfies(self, level, delay_us)?;
            require!(is_backed, "unsatisfied_authorization", "{level} is claimed, and nothing satisfies it");
        }
        checker.require_all_keys_used()
    }

    fn check_linked(&mut self, claimed: PermissionLevel, code: Name, action: Name) -> Result<(), Stop> {
        self.step(1)?;
        let actor = self.state.account(claimed.actor)?;
        match actor.as_ref().and_then(|actor| actor.linked(code, action)).unwrap_or(Name::ACTIVE) {
            Name::ANY => Ok(()),
            least if least == claimed.permission && actor.is_some_and(|it| it.permissions.contains_key(&least)) => {
                Ok(())
            }
            permission => self.check_at_least(claimed, PermissionLevel { permission, ..claimed }),
        }
    }

    /// Fails unless `claimed` is `least`, or above it.
    fn check_at_least(&mut self, claimed: PermissionLevel, least: PermissionLevel) -> Result<(), Stop> {
        let actor = self.holder_of(least)?;
        self.holder_of(claimed)?;
        let upwards = std::iter::successors(Some(least.permission), |name| actor.permissions.get(name)?.parent);
        for permission in upwards.take(actor.permissions.len()) {
            self.step(1)?;
            if claimed == (PermissionLevel { permission, ..least }) {
                return Ok(());
            }
        }
        Err(fail("irrelevant_auth_exception", format!("{claimed} is claimed, where {least} is needed")))
    }
}
