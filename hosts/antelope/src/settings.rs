//! Leap's limits, and what a contract can learn about its block.

use std::collections::BTreeSet;
use std::time::Duration;

use tierce::Rules;

fn named(name: &str) -> Rules {
    Rules::named(name).expect("a named set is never withdrawn")
}

/// The engine's rules for a chain that has Leap's high limits, or may come to. They are the set `antelope-high-v1`.
pub fn high_rules() -> Rules {
    named("antelope-high-v1")
}

/// The engine's rules for a chain that keeps Leap's default limits. They are the set `antelope-default-v1`.
pub fn default_rules() -> Rules {
    named("antelope-default-v1")
}

/// The set `antelope-v1`. It has the same fuel as [`high_rules`], but refuses some contracts that Leap accepts.
pub fn rules() -> Rules {
    named("antelope-v1")
}

/// The limits of a chain. The defaults are Leap's.
///
/// The depths, the sizes and the features are only those that a chain starts with. After that they are part of its state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The fuel for one transaction, which stands in for Leap's CPU time. Default 1,000,000,000.
    pub max_fuel: u64,
    /// The time for one transaction on this node. Passing it is a local fault. Default `None`.
    pub max_time: Option<Duration>,
    /// How deep inline actions may nest. Default 4.
    pub max_inline_depth: u32,
    /// A packed inline action must be smaller than this. Default 512 KiB.
    pub max_inline_bytes: u32,
    /// The size of an action's return value, except in a read-only transaction. Default 256.
    pub max_return_bytes: u32,
    /// How far an authority may refer to others. Default 6.
    pub max_authority_depth: u32,
    /// Whether a transaction must claim some permission. Default `true`.
    pub require_authorization: bool,
    /// The digests that `is_feature_activated` says yes to. Default: the 19 of Leap 4.0 that scenarios were recorded with.
    pub features: BTreeSet<[u8; 32]>,
    /// The threads for read-only transactions. Default 0: one for each core.
    pub read_only_threads: usize,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            max_fuel: 1_000_000_000,
            max_time: None,
            max_inline_depth: 4,
            max_inline_bytes: 512 << 10,
            max_return_bytes: 256,
            max_authority_depth: 6,
            require_authorization: true,
            features: crate::features::recorded().into(),
            read_only_threads: 0,
        }
    }
}

/// The block that transactions run in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its number.
    pub number: u32,
    /// Its time, in microseconds since 1970.
    pub time_us: u64,
}

impl Block {
    /// The block with this number and time.
    pub fn new(number: u32, time_us: u64) -> Block {
        Block { number, time_us }
    }
}
