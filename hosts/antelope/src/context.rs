//! What host functions know while a contract runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::action::Action;
use crate::database::Iterators;
use crate::error::{Stop, require};
use crate::name::Name;
use crate::overlay::Overlay;
use crate::settings::{Block, Settings};
use crate::state::{Key, Record, State};

/// The state of a store that runs a contract. A host function of the embedder's gets it from its `Caller`.
pub struct Context {
    pub(crate) settings: Arc<Settings>,
    pub(crate) block: Block,
    pub(crate) is_read_only: bool,
    pub(crate) state: Overlay,
    pub(crate) action: ActionContext,
    pub(crate) run: Run,
}

/// What an action's first receiver and those that it notifies share.
#[derive(Default)]
pub(crate) struct ActionContext {
    pub action: Action,
    /// The contract that sent it inline.
    pub sender: Name,
    pub is_context_free: bool,
    pub receivers: Vec<Name>,
    /// Each with the receiver that sent it.
    pub inline: Vec<(Action, Name)>,
    pub context_free_inline: Vec<(Action, Name)>,
    pub iterators: Iterators,
}

/// One receiver's part.
#[derive(Default)]
pub(crate) struct Run {
    pub receiver: Name,
    pub is_privileged: bool,
    pub console: Vec<u8>,
    pub return_value: Vec<u8>,
    /// By account.
    pub ram_deltas: Vec<(Name, i64)>,
    /// Fuel for work whose size was not known beforehand.
    pub owed: u64,
}

/// What a search pays for each removed record that it passes.
const FUEL_FOR_PASSING: u64 = 200;

impl Context {
    #[doc(hidden)]
    pub fn new(state: Arc<dyn State>, settings: Arc<Settings>, block: Block, is_read_only: bool) -> Context {
        let state = Overlay { committed: state, changes: BTreeMap::new(), passed_over: 0 };
        Context { settings, block, is_read_only, state, action: ActionContext::default(), run: Run::default() }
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
