//! The host through its public API, from Wasm guests. The conformance task imports real blocks.

mod crypto;
mod hashing;
mod heap;
mod http;
mod loading;
mod offchain;
mod script;
mod specs;
mod storage;
mod upgrades;

use tierce::Tier;

/// The tiers that this build runs.
const TIERS: &[Tier] = if cfg!(tierce_portable) { &[Tier::Interpreter] } else { Tier::ALL };
/// For a test that one tier is enough for.
const USUAL_TIER: Tier = if cfg!(tierce_portable) { Tier::Interpreter } else { Tier::Baseline };
