//! Runs Polkadot runtimes, through the legacy host interface or the allocator-free one of RFC-0004.
//!
//! ```
//! use tierce::{Config, Engine};
//! use tierce_polkadot::{Chain, MemoryStorage, Settings};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = Config::default();
//! config.rules = tierce_polkadot::node_rules();
//! # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
//! let code = tierce::assemble(br#"(module
//!     (import "env" "ext_input_read_version_1" (func $read (param i64 i64))) (memory 1)
//!     (func (export "echo") (result i64)
//!         (call $read (i64.const 0) (i64.const 0x2_0000_0000)) (i64.const 0x2_0000_0000)))"#, &config.rules)?;
//! let mut chain = Chain::new(&Engine::new(config)?, MemoryStorage::with_code(&code), Settings::default());
//! assert_eq!(chain.call("echo", b"hi")?.output, b"hi");
//! # Ok(()) }
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[doc(hidden)]
pub mod allocator;
mod block;
mod chain;
mod chain_spec;
#[doc(hidden)]
pub mod code;
mod committed;
mod error;
mod functions;
mod genesis;
#[doc(hidden)]
pub mod hashing;
mod host;
mod http;
mod json;
mod keystore;
mod offchain;
mod overlay;
mod runtime;
mod scale;
mod settings;
mod signatures;
mod storage;
mod trie;
mod version;
#[cfg(feature = "http")]
mod web_client;

pub use block::Block;
pub use chain::{Chain, Output};
pub use error::Error;
pub use http::{HttpClient, HttpRequest, HttpResponse};
pub use keystore::{KeyType, Keystore, MemoryKeystore, Scheme};
pub use offchain::{MemoryOffchain, Offchain, StorageKind};
pub use runtime::Runtime;
pub use settings::Settings;
pub use storage::{Changes, Entries, MemoryStorage, Storage, Trie};
pub use trie::StateVersion;
pub use version::Version;
#[cfg(feature = "http")]
pub use web_client::WebClient;

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// The engine's rules that accept what polkadot-sdk does. They are the set named `polkadot-v2`, which never changes.
pub fn node_rules() -> tierce::Rules {
    tierce::Rules::named("polkadot-v2").expect("a named set is never withdrawn")
}

/// The wider set named `polkadot-v1`. Under it a runtime costs the same, but one from the disk cache takes longer to
/// load, since this crate must then check for the features that nodes refuse.
pub fn rules() -> tierce::Rules {
    tierce::Rules::named("polkadot-v1").expect("a named set is never withdrawn")
}
