//! An executor for polkadot-sdk nodes. A node puts [`TierceExecutor<H>`] where `WasmExecutor<H>` stands, and keeps the
//! SDK's host functions, externalities and allocator.
//!
//! ```
//! use sp_core::traits::{CallContext, CodeExecutor, RuntimeCode, WrappedRuntimeCode};
//! use tierce_substrate::TierceExecutor;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let builder = TierceExecutor::<sp_io::SubstrateHostFunctions>::builder();
//! # let mut config = tierce::Config::default();
//! # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
//! # let builder = builder.with_engine_config(config);
//! let executor = builder.with_runtime_cache_size(2).build()?;
//!
//! let wasm = tierce::assemble(br#"(module (import "env" "memory" (memory 1))
//!     (global (export "__heap_base") i32 (i32.const 16)) (data (i32.const 0) "hi")
//!     (func (export "greet") (param i32 i32) (result i64) (i64.const 0x2_0000_0000)))"#, &Default::default())?;
//! let code = RuntimeCode { code_fetcher: &WrappedRuntimeCode(wasm), heap_pages: None, hash: vec![1] };
//! let mut state = sp_io::TestExternalities::default();
//! assert_eq!(executor.call(&mut state.ext(), &code, "greet", &[], CallContext::Offchain).0?, b"hi");
//! # Ok(()) }
//! ```

#![warn(missing_docs)]

mod builder;
mod executor;
mod fault;
mod guest;
mod heap;
mod imports;
mod rfc0004;
mod runtime;

pub use builder::Builder;
pub use executor::TierceExecutor;
pub use fault::local_fault;
pub use tierce::{self, run_worker_if_asked};
