//! What a transaction did.

use tierce::Tier;

use crate::error::Failure;
use crate::name::Name;

/// The outcome of a transaction.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Receipt {
    /// Why it failed and changed nothing, if it did.
    pub failure: Option<Failure>,
    /// One for each receiver of each action, in the order they ran. If a receiver failed, it is the last.
    pub traces: Vec<Trace>,
    /// By all of them together.
    pub fuel_used: u64,
}

/// One receiver's part in one action.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trace {
    /// The account whose code ran.
    pub receiver: Name,
    /// The action's account.
    pub account: Name,
    /// The action's name.
    pub action: Name,
    /// 0 for an action of the transaction, and one more for each level of inline action.
    pub depth: u32,
    /// What the contract printed. It chose this text, so escape it to show it.
    pub console: String,
    /// What it gave to `set_action_return_value`.
    pub return_value: Vec<u8>,
    /// The change in each account's RAM, in bytes.
    pub ram_deltas: Vec<(Name, i64)>,
    /// The fuel that it used.
    pub fuel_used: u64,
    /// The tier that ran it, if the receiver has code. It is no part of the outcome.
    pub tier: Option<Tier>,
}
