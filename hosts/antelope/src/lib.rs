//! Runs Antelope (EOSIO) contracts, unmodified, as Leap does.
//!
//! ```
//! use tierce::{Config, Engine};
//! use tierce_antelope::{Account, Action, Chain, MemoryState, Name, Transaction};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = Config::default();
//! config.rules = tierce_antelope::rules();
//! # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
//! let mut chain = Chain::new(&Engine::new(config)?, MemoryState::default());
//!
//! let hello: Name = "hello".parse()?;
//! chain.set_account(hello, Account::default())?;
//! chain.set_code(hello, br#"(module (import "env" "printn" (func $printn (param i64)))
//!     (func (export "apply") (param i64 i64 i64) (call $printn (local.get 2))))"#)?;
//!
//! let action = Action::new(hello, "greet".parse()?, Vec::new()).authorized_by(hello);
//! let receipt = chain.push(&Transaction::new([action]))?;
//! assert_eq!((receipt.failure, &*receipt.traces[0].console), (None, "greet"));
//! # Ok(()) }
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod account;
mod action;
mod authority;
mod chain;
mod context;
mod database;
mod error;
mod execute;
#[doc(hidden)]
pub mod intrinsics;
mod link;
mod name;
mod overlay;
mod reader;
mod receipt;
pub mod scenario;
mod settings;
mod state;

pub use account::{Account, Authority, Code, Permission};
pub use action::{Action, PermissionLevel, Transaction};
pub use chain::Chain;
pub use context::Context;
pub use error::{Error, Failure};
#[doc(hidden)]
pub use execute::{Runner, execute};
pub use link::UNSUPPORTED;
pub use name::{InvalidName, Name};
pub use receipt::{Receipt, Trace};
pub use settings::{Block, Settings, rules};
pub use state::{Entry, Index, Key, MemoryState, Record, State, TableId};
