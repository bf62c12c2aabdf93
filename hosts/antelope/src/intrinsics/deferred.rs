//! Deferring a transaction, and taking it back.

use sha2::{Digest, Sha256};

use crate::action::PermissionLevel;
use crate::authorization::Proof;
use crate::context::Context;
use crate::error::{Stop, fail, require};
use crate::features;
use crate::name::Name;
use crate::packing::Packed;
use crate::transaction::{Header, Transaction};
use crate::waiting::Waiting;

/// The type of the extension that says which transaction, id and contract deferred this one.
const ORIGIN: u16 = 0;

#[doc(hidden)]
impl Context {
    pub fn send_deferred(&mut self, id: [u8; 16], payer: u64, packed: &[u8], replaces: bool) -> Result<(), Stop> {
        let (id, payer, sender) = (u128::from_le_bytes(id), Name(payer), self.run.receiver);
        let mut transaction = Transaction::from_packed(packed)?;
        if self.has_disabled_deferred() {
            return Ok(());
        }
        require!(!self.is_read_only, "transaction_exception", "a read-only transaction cannot defer another");
        let has_only_plain = transaction.context_free_actions.is_empty();
        require!(has_only_plain, "cfa_inside_generated_tx", "a deferred transaction has no context-free actions");
        let actions = &transaction.actions;
        self.judge(|judge| actions.iter().try_for_each(|action| judge.check_names(action, "transaction_exception")))?;
        let claims_any = actions.iter().any(|action| !action.authorization.is_empty());
        require!(claims_any, "tx_no_auths", "the deferred transaction claims no permission");
        self.mark_origin(&mut transaction.extensions, id)?;

        let delay_us = u64::from(transaction.header.delay_sec) * 1_000_000;
        if !self.run.is_privileged {
            require!(self.may_bill(payer), "action_validate_exception", "{sender} may not use the RAM of {payer}");
            let permissions = &[PermissionLevel { actor: sender, permission: Name::CODE }];
            self.judge(|judge| judge.check_claims(actions, Some(Proof { keys: &[], permissions, delay_us })))?;
        }
        let is_new = !self.cancel_waiting(sender, id)?;
        require!(is_new || replaces, "deferred_tx_duplicate", "{sender} has deferred a transaction as {id} already");
        transaction.header = Header { expiration: 0, ref_block_num: 0, ref_block_prefix: 0, ..transaction.header };
        self.existing_account(payer)?;
        let ram = self.put_waiting(sender, id, payer, &transaction);
        self.bill_ram(payer, ram);
        Ok(())
    }

    pub fn cancel_deferred(&mut self, id: [u8; 16]) -> Result<u32, Stop> {
        self.cancel_waiting(self.run.receiver, u128::from_le_bytes(id)).map(u32::from)
    }

    pub(crate) fn has_disabled_deferred(&self) -> bool {
        self.state.globals.is_active(features::disable_deferred(), self.block)
    }

    /// Gives the RAM that it takes.
    pub(crate) fn put_waiting(&mut self, sender: Name, id: u128, payer: Name, transaction: &Transaction) -> i64 {
        let after = |time_us: u64, seconds: u32| time_us.saturating_add(u64::from(seconds) * 1_000_000);
        let (published_us, packed) = (self.block.time_us, transaction.pack());
        let due_us = after(published_us, transaction.header.delay_sec);
        let expires_us = after(due_us, self.state.globals.parameters.deferred_trx_expiration_window);
        let waiting = Waiting { payer, published_us, due_us, expires_us, packed };
        waiting.put(&mut self.state, sender, id);
        waiting.ram()
    }

    /// Gives whether there was such a transaction.
    pub(crate) fn cancel_waiting(&mut self, sender: Name, id: u128) -> Result<bool, Stop> {
        if self.has_disabled_deferred() {
            return Ok(false);
        }
        require!(!self.is_read_only, "transaction_exception", "a read-only transaction cannot cancel another");
        let Some(waiting) = Waiting::take(&mut self.state, sender, id)? else { return Ok(false) };
        self.run.owed += waiting.packed.len() as u64;
        self.bill_ram(waiting.payer, -waiting.ram());
        Ok(true)
    }

    fn mark_origin(&mut self, extensions: &mut Vec<(u16, Vec<u8>)>, id: u128) -> Result<(), Stop> {
        let running = &self.transaction.packed;
        self.run.owed += super::fees::hashing(running.len() as u32);
        let origin = (<[u8; 32]>::from(Sha256::digest(running)), (id, self.run.receiver));
        match &extensions[..] {
            [] => extensions.push((ORIGIN, origin.to_packed())),
            [(ORIGIN, given)] => require!(
                origin == Packed::from_packed(given)?,
                "ill_formed_deferred_transaction_generation_context",
                "the deferred transaction names another origin"
            ),
            _ => return Err(fail("invalid_transaction_extension", "a deferred transaction has no other extension")),
        }
        Ok(())
    }
}
