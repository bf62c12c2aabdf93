//! Questions about permissions and accounts.

use crate::action::PermissionLevel;
use crate::authorization::{Judge, Proof};
use crate::context::Context;
use crate::error::{Stop, require};
use crate::key::PublicKey;
use crate::ledger;
use crate::name::Name;
use crate::packing::Packed;
use crate::transaction::Transaction;

/// The exceptions that mean "no" to a contract which asks. Any other ends its transaction.
const REFUSALS: [&str; 4] =
    ["unsatisfied_authorization", "irrelevant_auth_exception", "tx_irrelevant_sig", "invalid_permission"];

fn list_or_nothing<T: Packed>(packed: &[u8]) -> Result<Vec<T>, Stop> {
    if packed.is_empty() { Ok(Vec::new()) } else { Vec::from_packed(packed) }
}

#[doc(hidden)]
impl Context {
    pub fn check_transaction_authorization(&mut self, packed: &[u8], offered: [&[u8]; 2]) -> Result<u32, Stop> {
        let Transaction { header, actions, .. } = Packed::from_packed(packed)?;
        self.ask(offered, u64::from(header.delay_sec) * 1_000_000, |judge, proof| {
            judge.check_claims(&actions, Some(proof))
        })
    }

    pub fn check_permission_authorization(
        &mut self,
        [actor, permission, delay_us]: [u64; 3],
        offered: [&[u8]; 2],
    ) -> Result<u32, Stop> {
        require!(i64::try_from(delay_us).is_ok(), "action_validate_exception", "the delay is too long");
        let level = PermissionLevel { actor: Name(actor), permission: Name(permission) };
        self.ask(offered, delay_us, |judge, proof| judge.check_permission(level, proof))
    }

    fn ask(
        &mut self,
        [keys, permissions]: [&[u8]; 2],
        delay_us: u64,
        check: impl FnOnce(&mut Judge<'_>, Proof<'_>) -> Result<(), Stop>,
    ) -> Result<u32, Stop> {
        let keys: Vec<_> = list_or_nothing(keys)?.into_iter().map(|PublicKey(key)| key).collect();
        let mut permissions = list_or_nothing(permissions)?;
        permissions.sort_unstable();
        match self.judge(|judge| check(judge, Proof { keys: &keys, permissions: &permissions, delay_us })) {
            Err(Stop::Failed(failure)) if REFUSALS.contains(&failure.exception) => Ok(0),
            other => other.map(|()| 1),
        }
    }

    pub fn get_permission_last_used(&mut self, actor: u64, permission: u64) -> Result<u64, Stop> {
        let (actor, permission) = (Name(actor), Name(permission));
        self.judge(|judge| judge.holder_of(PermissionLevel { actor, permission }).map(drop))?;
        // One that came with its account has no record until it is used.
        let used = self.state.read(&ledger::last_used(actor, permission))?;
        used.map_or_else(|| self.get_account_creation_time(actor.0), Ok)
    }

    pub fn get_account_creation_time(&self, account: u64) -> Result<u64, Stop> {
        let name = Name(account);
        require!(self.state.account(name)?.is_some(), "action_validate_exception", "there is no account {name}");
        Ok(self.state.entry(name)?.created_us)
    }
}
