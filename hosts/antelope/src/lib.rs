//! Runs Antelope (EOSIO) contracts, unmodified, as Leap does.
//!
//! ```
//! use tierce::{Config, Engine};
//! use tierce_antelope::{Account, Action, Chain, MemoryState, Name, Transaction};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = Config::default();
//! config.rules = tierce_antelope::high_rules();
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
mod admission;
mod arguments;
mod authorization;
mod chain;
mod context;
mod database;
mod deployment;
mod error;
mod execute;
mod features;
mod globals;
#[doc(hidden)]
pub mod intrinsics;
mod key;
mod ledger;
mod link;
mod name;
mod native;
mod numbered;
mod overlay;
mod packing;
mod receipt;
pub mod scenario;
mod settings;
mod state;
mod transaction;
mod waiting;

pub use account::{Account, Authority, Code, Permission};
pub use action::{Action, PermissionLevel};
pub use chain::{Chain, DeferredId, DeferredReceipt};
pub use context::Context;
pub use error::{Error, Failure};
#[doc(hidden)]
pub use execute::{Runner, execute};
#[doc(hidden)]
pub use globals::Globals;
pub use globals::{Parameters, Producer, Promotion, Schedule, Schedules};
pub use ledger::Resources;
pub use link::UNSUPPORTED;
pub use name::{InvalidName, Name};
pub use receipt::{Receipt, Trace};
pub use settings::{Block, Settings, default_rules, high_rules, rules};
pub use state::{Entry, Index, Key, MemoryState, Record, State, TableId};
pub use transaction::{Header, Transaction};
