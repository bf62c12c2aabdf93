//! How runtimes are loaded, and what the node offers them.

use std::collections::BTreeMap;
use std::sync::Arc;

use tierce::Profile;

use crate::http::HttpClient;
use crate::keystore::{Keystore, MemoryKeystore};
use crate::offchain::{MemoryOffchain, Offchain};

/// The settings of a [`Chain`](crate::Chain). Start from `Settings::default()` and set fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// Whether to refuse the functions and the entry points that RFC-0004 deprecates. Default `false`.
    pub strict: bool,
    /// Whether an unknown import is a local fault when it is called, in place of a refusal when it is loaded. Default `false`.
    pub allow_missing_imports: bool,
    /// For code whose version a runtime asks. Its author could otherwise stop every node with a made-up import.
    pub(crate) blames_code_for_missing_imports: bool,
    /// The size of a runtime, once decompressed. Default 50 MiB.
    pub max_code_bytes: usize,
    /// The fuel for one call or block. Default: no limit.
    pub max_fuel: u64,
    /// Code to run in place of the state's, after the block with this number and while both have the same
    /// `spec_version`. A chain spec's `codeSubstitutes` are added. Default: none.
    pub code_substitutes: BTreeMap<u32, Vec<u8>>,
    /// Whether to measure the storage proof that each call would need, as a parachain's nodes do. Otherwise a runtime
    /// that asks is told that no proof is recorded. Default `false`.
    pub records_proof: bool,
    /// Whether to verify ed25519 signatures by the rules from before ZIP 215, as a node with `UseDalekExt` does.
    /// Default `false`.
    pub uses_dalek: bool,
    /// Default: an empty one in memory.
    pub keystore: Arc<dyn Keystore>,
    /// Default: an empty one in memory.
    pub offchain: Arc<dyn Offchain>,
    /// Default `None`: no request can be started.
    pub http: Option<Arc<dyn HttpClient>>,
    /// Is given the profile of each call and block, which then run on the interpreter. Default `None`.
    pub profiler: Option<Arc<dyn Fn(Profile) + Send + Sync>>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            strict: false,
            allow_missing_imports: false,
            blames_code_for_missing_imports: false,
            max_code_bytes: 50 << 20,
            max_fuel: u64::MAX,
            code_substitutes: BTreeMap::new(),
            records_proof: false,
            uses_dalek: false,
            keystore: Arc::new(MemoryKeystore::default()),
            offchain: Arc::new(MemoryOffchain::default()),
            http: None,
            profiler: None,
        }
    }
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Settings").field("strict", &self.strict).finish_non_exhaustive()
    }
}
