//! A WebAssembly engine for hosts that run untrusted contracts and must all agree on the result.
//!
//! ```
//! use tierce::{Caller, Config, Engine, Linker, Module, Store};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::default();
//! # let mut config = config;
//! # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
//! let engine = Engine::new(config)?;
//! let module = Module::new(&engine, r#"(module
//!     (import "env" "log" (func $log (param i32)))
//!     (func (export "double") (param i32) (result i32)
//!         (call $log (local.get 0))
//!         (i32.add (local.get 0) (local.get 0))))"#)?;
//!
//! let mut linker = Linker::new();
//! linker.func_wrap("env", "log", |mut caller: Caller<'_, Vec<i32>>, value: i32| caller.data_mut().push(value));
//!
//! let mut store = Store::new(&engine, Vec::new());
//! store.set_fuel(1_000);
//! let instance = linker.instantiate(&mut store, &module)?.returned()?;
//! let double = instance.typed_func::<i32, i32>(&store, "double")?;
//! assert_eq!(double.call(&mut store, 21)?.returned()?, 42);
//! assert_eq!((store.data(), store.fuel_used()), (&vec![21], 5));
//! # Ok(()) }
//! ```
//!
//! A call gives `Result<Outcome, Error>`. An [`Outcome`] belongs to the guest, and every host with the same
//! [`Rules`] gets the same one. An [`Error`] is this host's own trouble, and says nothing about the guest.

#![warn(missing_docs)]
// A portable build leaves out the users of what serves machine code. The native build finds what is truly dead.
#![cfg_attr(tierce_portable, allow(dead_code))]

#[macro_use]
mod code;

mod api;
mod base;
mod contracts;
mod memory;
mod pool;
mod service;
mod sys;
mod vm;

pub use api::borrowing::{Borrowing, BorrowingInstancePre, BorrowingLinker};
pub use api::caller::Caller;
pub use api::closures::{HostResult, IntoHostFunc};
pub use api::disk_cache::{CodeVerified, DiskCache};
pub use api::engine::{Engine, Precompiled};
pub use api::func::Func;
pub use api::global::Global;
pub use api::instance::Instance;
pub use api::instance_pre::InstancePre;
pub use api::linker::Linker;
pub use api::memory::Memory;
pub use api::module::{ExportType, ImportType, Module};
pub use api::rewrite::{assemble, instrument};
pub use api::store::{AsStore, Store};
pub use api::table::Table;
#[cfg(feature = "s3")]
pub use api::transfer::Transferred;
pub use api::typed::{TypedFunc, WasmType, WasmTypes};
pub use api::value::{Extern, Val};
pub use base::allocation::{Allocation, LinearMemory, MemoryCreator, ModuleLimits, Pooling, SlotChoice};
pub use base::bounds::OutOfBounds;
pub use base::config::{CacheDir, CompileLimits, Compiler, Config, HostStack, Tier, Verify};
pub use base::error::{Error, LocalFault};
pub use base::monitor::{Counters, PageUsage};
#[cfg(feature = "s3")]
pub use base::shared_cache::SharedCache;
pub use base::word::ExternRef;
pub use code::progress::ModuleState;
pub use code::text::decode_text;
pub use contracts::{Callee, ContractError, Contracts};
pub use memory::view::MemoryView;
pub use pool::budget::Budget;
#[cfg(all(feature = "cranelift", tierce_portable))]
pub use service::desk::run_worker_if_asked;
#[cfg(all(feature = "fuzzing", tierce_optimizer))]
#[doc(hidden)]
pub use service::fuzzing;
#[cfg(all(feature = "cranelift", not(tierce_portable)))]
pub use service::worker::run_worker_if_asked;
pub use tierce_cache::{Pruned as CachePruned, Stats as CacheStats, Verified as CacheVerified};
pub use tierce_compiler::error::{InvalidKind, InvalidModule};
pub use tierce_compiler::features::Features;
pub use tierce_compiler::instrument::Instrumentation;
pub use tierce_compiler::limits::Limits;
pub use tierce_compiler::rules::{Rules, RulesError, Runs};
pub use tierce_compiler::schedule::{Schedule, ScheduleError, UnknownOperator};
pub use tierce_compiler::target::{Cpu, UnknownCpu};
pub use tierce_compiler::trap::TrapKind;
pub use tierce_compiler::types::{ExternType, FuncType, GlobalType, MemoryType, TableType, ValType};
pub use vm::gas::{Gas, GasMeter};
pub use vm::outcome::{Frame, Halt, Outcome, Trap};
pub use vm::profile::{Profile, ProfileStack};
pub use vm::watch::Canceller;

/// Lets a program with no `main` of its own, such as a test under `cargo test`, be its own compile worker.
///
/// Write it once, anywhere among the items of the test crate. It has [`run_worker_if_asked`] called before `main`.
///
/// ```
/// tierce::worker_for_tests!();
/// ```
#[cfg(feature = "cranelift")]
#[macro_export]
macro_rules! worker_for_tests {
    () => {
        #[cfg(target_os = "linux")]
        const _: () = {
            extern "C" fn before_main() {
                $crate::run_worker_if_asked();
            }

            #[used]
            #[unsafe(link_section = ".init_array")]
            static BEFORE_MAIN: extern "C" fn() = before_main;
        };
    };
}
#[cfg(feature = "s3")]
pub use tierce_s3::{BadSetting, PublicKey, S3Store, SigningKey};
