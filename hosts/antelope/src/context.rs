//! What host functions know while a contract runs.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::account::Account;
use crate::action::Action;
use crate::authorization::Judge;
use crate::database::Iterators;
use crate::error::{Stop, require, unknown_account};
use crate::globals::Globals;
use crate::name::Name;
use crate::overlay::Overlay;
use crate::settings::{Block, Settings};
use crate::state::{Key, Record, State};
use crate::transaction::{Header, Transaction};

/// The state of a store that runs a contract. A host function of the embedder's gets it from its `Caller`.
pub struct Context {
    pub(crate) max_fuel: u64,
    pub(crate) require_authorization: bool,
    pub(crate) block: Block,
    pub(crate) is_read_only: bool,
    pub(crate) state: Overlay,
    pub(crate) transaction: TransactionContext,
    pub(crate) action: ActionContext,
    pub(crate) run: Run,
}

/// What contracts can read of the transaction.
#[derive(Default)]
pub(crate) struct TransactionContext {
    pub header: Header,
    pub packed: Vec<u8>,
    pub context_free_data: Vec<Vec<u8>>,
    pub published_us: u64,
}

impl TransactionContext {
    pub fn new(transaction: &Transaction, published_us: u64) -> TransactionContext {
        let context_free_data = transaction.context_free_data.clone();
        TransactionContext { header: transaction.header, packed: transaction.pack(), context_free_data, published_us }
    }
}

/// What an action's first receiver and those that it notifies share.
#[derive(Default)]
pub(crate) struct ActionContext {
    pub action: Action,
    pub is_context_free: bool,
    /// Each with the contract that sent it the action inline, or notified it.
    pub receivers: Vec<(Name, Name)>,
    /// Each with the receiver that sent it.
    pub inline: Vec<(Action, Name)>,
    pub context_free_inline: Vec<(Action, Name)>,
    pub iterators: Iterators,
}

/// One receiver's part.
#[derive(Default)]
pub(crate) struct Run {
    pub receiver: Name,
    pub sender: Name,
    pub is_privileged: bool,
    pub has_memory: bool,
    pub console: Vec<u8>,
    pub return_value: Vec<u8>,
    /// By account.
    pub ram_deltas: Vec<(Name, i64)>,
    /// Fuel for work whose size was not known beforehand.
    pub owed: u64,
}

/// What a search pays for each removed record that it passes.
const FUEL_FOR_PASSING: u64 = 200;
/// What changing an account pays for each byte of its permissions, which are copied and measured.
const FUEL_PER_PERMISSION_BYTE: u64 = 4;

impl Context {
    #[doc(hidden)]
    pub fn new(
        state: Arc<dyn State>,
        globals: Arc<Globals>,
        settings: &Settings,
        block: Block,
        is_read_only: bool,
    ) -> Context {
        let Settings { max_fuel, require_authorization, .. } = *settings;
        let state = Overlay::new(state, globals);
        let (transaction, action, run) = Default::default();
        Context { max_fuel, require_authorization, block, is_read_only, state, transaction, action, run }
    }

    /// The account whose code is running.
    pub fn receiver(&self) -> Name {
        self.run.receiver
    }

    /// Whether that account is privileged.
    pub fn is_privileged(&self) -> bool {
        self.run.is_privileged
    }

    /// The action that it is handling.
    pub fn action(&self) -> &Action {
        &self.action.action
    }

    /// The block.
    pub fn block(&self) -> Block {
        self.block
    }

    /// Whether the transaction may change nothing.
    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    #[doc(hidden)]
    pub fn into_changes(self) -> BTreeMap<Key, Option<Record>> {
        self.state.changes
    }

    #[doc(hidden)]
    #[inline]
    pub fn take_owed_fuel(&mut self) -> u64 {
        std::mem::take(&mut self.run.owed) + FUEL_FOR_PASSING * std::mem::take(&mut self.state.passed_over)
    }

    /// For a host function that a context-free action may not call.
    #[doc(hidden)]
    #[inline]
    pub fn aware(&mut self) -> Result<&mut Context, Stop> {
        require!(!self.action.is_context_free, "unaccessible_api", "a context-free action cannot reach the chain");
        Ok(self)
    }

    pub(crate) fn has_authority_of(&self, account: Name) -> bool {
        self.action.action.authorization.iter().any(|level| level.actor == account)
    }

    /// Asks about permissions, and owes what that costs.
    pub(crate) fn judge<T>(&mut self, ask: impl FnOnce(&mut Judge<'_>) -> Result<T, Stop>) -> Result<T, Stop> {
        let mut judge = Judge::new(&self.state, &self.state.globals.parameters, self.max_fuel);
        let answer = ask(&mut judge);
        self.run.owed += judge.fuel_used();
        answer
    }

    pub(crate) fn existing_account(&self, name: Name) -> Result<Cow<'_, Account>, Stop> {
        self.state.account(name)?.ok_or_else(|| unknown_account(name))
    }

    /// The account pays for the RAM that the change takes.
    pub(crate) fn change_account<T>(
        &mut self,
        name: Name,
        change: impl FnOnce(&mut Account) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let mut account = match self.state.accounts.remove(&name) {
            Some(account) => account,
            None => self.existing_account(name)?.into_owned(),
        };
        self.run.owed += FUEL_PER_PERMISSION_BYTE * account.permissions_ram() as u64;
        let (ram, result) = (account.ram(), change(&mut account));
        self.bill_ram(name, account.ram() - ram);
        self.state.accounts.insert(name, account);
        result
    }

    /// Whether a contract that is not privileged may use more of this account's RAM.
    pub(crate) fn may_bill(&self, payer: Name) -> bool {
        payer == self.run.receiver || self.run.receiver == self.action().account && self.has_authority_of(payer)
    }

    /// Books a run's RAM. Only the net change counts, so a contract may move rows about.
    pub(crate) fn settle_ram(&mut self) -> Result<(), Stop> {
        for position in 0..self.run.ram_deltas.len() {
            let ((payer, bytes), receiver) = (self.run.ram_deltas[position], self.run.receiver);
            let is_allowed = bytes <= 0 || self.run.is_privileged || self.may_bill(payer);
            require!(is_allowed, "unauthorized_ram_usage_increase", "{receiver} may not raise the RAM use of {payer}");
            if bytes != 0 {
                self.state.add_ram_usage(payer, bytes)?;
            }
        }
        Ok(())
    }

    pub(crate) fn bill_ram(&mut self, payer: Name, bytes: i64) {
        let deltas = &mut self.run.ram_deltas;
        match deltas.binary_search_by_key(&payer, |(account, _)| *account) {
            Ok(position) => deltas[position].1 += bytes,
            Err(position) => deltas.insert(position, (payer, bytes)),
        }
    }
}

impl std::fmt::Debug for Context {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").field("receiver", &self.receiver()).finish_non_exhaustive()
    }
}
