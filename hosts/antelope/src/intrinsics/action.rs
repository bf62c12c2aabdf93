//! The action's data, assertions, authority, the system, and inline actions.

use super::Memory;
use crate::action::{Action, PermissionLevel};
use crate::authorization::Proof;
use crate::context::Context;
use crate::error::{ASSERTION, Stop, fail, require};
use crate::name::Name;
use crate::packing::Packed;

const MAX_MESSAGE_BYTES: usize = 1024;
const FIRST_RESERVED_CODE: u64 = 10_000_000_000_000_000_000;

/// With no room at all it gives the size, and otherwise how much was copied.
#[inline]
pub(super) fn read_into(memory: &mut impl Memory, to: u32, len: u32, bytes: &[u8]) -> Result<u32, Stop> {
    memory.fill_buffer(to, len, bytes).map(|copied| if len == 0 { bytes.len() as u32 } else { copied })
}

#[doc(hidden)]
impl Context {
    pub fn read_action_data(&self, memory: &mut impl Memory, to: u32, len: u32) -> Result<u32, Stop> {
        read_into(memory, to, len, &self.action().data)
    }

    pub fn set_action_return_value(&mut self, value: &[u8]) -> Result<(), Stop> {
        let most = self.state.globals.parameters.max_action_return_value_size as usize;
        require!(
            self.is_read_only || value.len() <= most,
            "action_return_value_exception",
            "a return value has at most {most} bytes"
        );
        self.run.return_value = value.to_vec();
        Ok(())
    }

    /// Leap looks for the text's end even when the condition holds.
    #[inline]
    pub fn eosio_assert(&mut self, memory: &impl Memory, condition: u32, text: u32) -> Result<(), Stop> {
        let text = memory.string(text)?;
        self.run.owed += text.len() as u64 / 64;
        assert_message(condition, text)
    }

    pub fn require_auth(&self, actor: u64) -> Result<(), Stop> {
        require!(self.has_authority_of(Name(actor)), "missing_auth_exception", "missing authority of {}", Name(actor));
        Ok(())
    }

    pub fn require_auth2(&self, actor: u64, permission: u64) -> Result<(), Stop> {
        let level = PermissionLevel { actor: Name(actor), permission: Name(permission) };
        require!(
            self.action().authorization.contains(&level),
            "missing_auth_exception",
            "missing authority of {level}"
        );
        Ok(())
    }

    pub fn has_auth(&self, actor: u64) -> u32 {
        self.has_authority_of(Name(actor)).into()
    }

    /// Owes what a search through the action's claims costs.
    pub fn searching_claims(&mut self) -> &Context {
        self.run.owed += self.action().authorization.len() as u64;
        self
    }

    pub fn require_recipient(&mut self, account: u64) {
        self.run.owed += self.action.receivers.len() as u64;
        if self.action.receivers.iter().all(|(receiver, _)| receiver.0 != account) {
            self.action.receivers.push((Name(account), self.run.receiver));
        }
    }

    pub fn is_account(&self, account: u64) -> Result<u32, Stop> {
        Ok(self.state.account(Name(account))?.is_some().into())
    }

    pub fn get_code_hash(&self, memory: &mut impl Memory, account: u64, to: u32, len: u32) -> Result<u32, Stop> {
        let account = self.state.account(Name(account))?;
        let sequence = account.as_ref().map_or(0, |account| account.code_sequence);
        let hash = account.and_then(|account| account.code_hash()).unwrap_or_default();
        // The structure's version comes first, and the machine's type and version last. All are zero.
        let packed = [&[0][..], &sequence.to_le_bytes(), &hash, &[0, 0]].concat();
        memory.fill_if_room(to, len, &packed)
    }

    pub fn is_feature_activated(&self, digest: [u8; 32]) -> u32 {
        self.state.globals.is_active(digest, self.block).into()
    }

    pub fn get_sender(&self) -> u64 {
        self.run.sender.0
    }

    pub fn send_inline(&mut self, packed: &[u8], is_context_free: bool) -> Result<(), Stop> {
        require!(
            packed.len() < self.state.globals.parameters.max_inline_action_size as usize,
            "inline_action_too_big",
            "the inline action is too large"
        );
        let (action, sender) = (Action::from_packed(packed)?, self.run.receiver);
        self.judge(|judge| judge.check_names(&action, "action_validate_exception"))?;
        if is_context_free {
            require!(
                action.authorization.is_empty(),
                "action_validate_exception",
                "a context-free action claims a permission"
            );
            self.action.context_free_inline.push((action, sender));
            return Ok(());
        }
        if !self.run.is_privileged && !self.is_read_only {
            let permissions = &[PermissionLevel { actor: sender, permission: Name::CODE }];
            let delay_us = self.block.time_us.saturating_sub(self.transaction.published_us);
            let proof = Proof { keys: &[], permissions, delay_us };
            self.judge(|judge| judge.check_claims(std::slice::from_ref(&action), Some(proof)))?;
        }
        self.action.inline.push((action, sender));
        Ok(())
    }
}

#[inline]
pub fn assert_message(condition: u32, text: &[u8]) -> Result<(), Stop> {
    if condition != 0 {
        Ok(())
    } else {
        Err(fail(ASSERTION, String::from_utf8_lossy(&text[..text.len().min(MAX_MESSAGE_BYTES)])))
    }
}

pub fn assert_code(condition: u32, code: u64) -> Result<(), Stop> {
    require!(
        condition != 0 || code < FIRST_RESERVED_CODE,
        "restricted_error_code_exception",
        "the error code {code} is reserved"
    );
    require!(condition != 0, "eosio_assert_code_exception", "assertion failure with error code: {code}");
    Ok(())
}

pub fn abort() -> Result<(), Stop> {
    Err(fail("abort_called", "the contract called abort"))
}
