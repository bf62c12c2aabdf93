//! Whether keys, permissions and time together satisfy a permission.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Judge;
use crate::action::PermissionLevel;
use crate::error::{Stop, require};
use crate::name::Name;

/// What is offered for a permission.
#[derive(Clone, Copy, Default)]
pub(crate) struct Proof<'a> {
    pub keys: &'a [Vec<u8>],
    /// In order. One with the empty name stands for all of its actor's.
    pub permissions: &'a [PermissionLevel],
    pub delay_us: u64,
}

pub(super) struct Checker<'a> {
    keys: BTreeSet<&'a [u8]>,
    permissions: &'a [PermissionLevel],
    /// The keys that have counted toward an authority that was met, or may yet be.
    used: Vec<&'a [u8]>,
}

enum Factor<'a> {
    Wait,
    Key(&'a [u8]),
    Permission(PermissionLevel),
}

/// An authority that is being judged.
struct Visit<'a> {
    level: PermissionLevel,
    /// What it adds to the authority that names it.
    worth: u16,
    missing: u32,
    /// The last is tried first.
    factors: Vec<(Factor<'a>, u16)>,
    used_before: usize,
}

impl<'a> Checker<'a> {
    pub fn new(proof: Proof<'a>) -> Checker<'a> {
        Checker {
            keys: proof.keys.iter().map(|key| &**key).collect(),
            permissions: proof.permissions,
            used: Vec::new(),
        }
    }

    pub fn require_all_keys_used(&self) -> Result<(), Stop> {
        let used: BTreeSet<_> = self.used.iter().collect();
        require!(used.len() == self.keys.len(), "tx_irrelevant_sig", "a key that is offered is not needed");
        Ok(())
    }

    /// The chain may allow any depth, so this keeps a stack of its own.
    pub fn satisfies(&mut self, judge: &mut Judge<'_>, level: PermissionLevel, delay_us: u64) -> Result<bool, Stop> {
        // One that is being judged stands as not satisfied, which ends a cycle.
        let mut verdicts = BTreeMap::new();
        let factors = vec![(Factor::Permission(level), 1)];
        let mut visits = vec![Visit { level, worth: 1, missing: 1, factors, used_before: self.used.len() }];
        loop {
            let depth = visits.len();
            let visit = &mut visits[depth - 1];
            let gained = match visit.factors.pop().filter(|_| visit.missing > 0) {
                Some((Factor::Wait, weight)) => weight,
                Some((Factor::Key(key), weight)) => {
                    self.used.push(key);
                    weight
                }
                Some((Factor::Permission(level), weight)) => {
                    let verdict = self.is_offered(level).then_some(true).or(verdicts.get(&level).copied());
                    if verdict.is_none() && depth <= judge.parameters.max_authority_depth.into() {
                        visits.extend(self.open(judge, level, weight, delay_us)?);
                        verdicts.insert(level, false);
                        continue;
                    }
                    weight * u16::from(verdict == Some(true))
                }
                None if depth == 1 => return Ok(visit.missing == 0),
                None => {
                    let (is_met, worth) = (visit.missing == 0, visit.worth);
                    verdicts.insert(visit.level, is_met);
                    if !is_met {
                        self.used.truncate(visit.used_before);
                    }
                    visits.pop();
                    worth * u16::from(is_met)
                }
            };
            if let Some(visit) = visits.last_mut() {
                visit.missing = visit.missing.saturating_sub(gained.into());
            }
        }
    }

    fn is_offered(&self, level: PermissionLevel) -> bool {
        let any = PermissionLevel { permission: Name::default(), ..level };
        [level, any].iter().any(|each| self.permissions.binary_search(each).is_ok())
    }

    fn open(
        &self,
        judge: &mut Judge<'_>,
        level: PermissionLevel,
        worth: u16,
        delay_us: u64,
    ) -> Result<Option<Visit<'a>>, Stop> {
        let account = judge.actor_of(level)?;
        let Some(permission) = account.as_ref().and_then(|account| account.permissions.get(&level.permission)) else {
            return Ok(None);
        };
        let authority = &permission.authority;
        judge.step(authority.waits.len() + authority.keys.len() + authority.accounts.len())?;
        let waits = authority.waits.iter().filter(|(seconds, _)| delay_us >= u64::from(*seconds) * 1_000_000);
        let mut factors: Vec<_> = (waits.map(|(_, weight)| (Factor::Wait, *weight)))
            .chain(
                authority.keys.iter().filter_map(|(key, weight)| Some((Factor::Key(self.keys.get(&**key)?), *weight))),
            )
            .chain(authority.accounts.iter().map(|(level, weight)| (Factor::Permission(*level), *weight)))
            .collect();
        // The order decides which keys count as used: the heaviest first, and among equals waits, keys, permissions.
        factors.sort_by_key(|(_, weight)| Reverse(*weight));
        factors.reverse();
        Ok(Some(Visit { level, worth, missing: authority.threshold, factors, used_before: self.used.len() }))
    }
}
