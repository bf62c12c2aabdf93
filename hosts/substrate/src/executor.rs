//! The traits that a node's client asks of its executor.

use std::marker::PhantomData;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use codec::Encode;
use sc_executor::error::{Error, Result, WasmError};
use sc_executor::{HeapAllocStrategy, RuntimeVersionOf, with_externalities_safe};
use sc_executor_common::runtime_blob::RuntimeBlob;
use schnellru::{ByLength, LruMap};
use sp_core::traits::{CallContext, CodeExecutor, Externalities, FetchRuntimeCode, ReadRuntimeVersion, RuntimeCode};
use sp_version::RuntimeVersion;
use sp_wasm_interface::HostFunctions;
use tierce::{Engine, Tier};

use crate::builder::{Builder, Settings};
use crate::fault::{self, local_fault};
use crate::imports::{Imports, Missing};
use crate::runtime::Runtime;

/// Runs a node's runtimes, with the host functions `H` and those of RFC-0004. Clones share everything.
///
/// New code runs at once, and moves to optimised code when a worker has compiled it.
pub struct TierceExecutor<H = sp_io::SubstrateHostFunctions> {
    shared: Arc<Shared>,
    host_functions: PhantomData<fn() -> H>,
}

type Runtimes = LruMap<Vec<u8>, Arc<Runtime>>;

struct Shared {
    engine: Engine,
    settings: Settings,
    imports: Imports,
    /// By the hash that the node gives.
    runtimes: Mutex<Runtimes>,
}

impl<H: HostFunctions> TierceExecutor<H> {
    /// Starts from the defaults.
    pub fn builder() -> Builder<H> {
        Builder::default()
    }

    pub(crate) fn new(engine: Engine, settings: Settings) -> TierceExecutor<H> {
        let runtimes = Mutex::new(LruMap::new(ByLength::new(settings.runtime_cache_size.max(1).into())));
        let shared = Shared { engine, settings, imports: Imports::new(H::host_functions()), runtimes };
        TierceExecutor { shared: Arc::new(shared), host_functions: PhantomData }
    }

    /// Its engine, for counters and notices.
    pub fn engine(&self) -> &Engine {
        &self.shared.engine
    }
}

impl Shared {
    fn runtimes(&self) -> MutexGuard<'_, Runtimes> {
        self.runtimes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Calls of other runtimes go on while one is loaded.
    fn runtime(&self, code: &RuntimeCode<'_>, heap: HeapAllocStrategy) -> Result<Arc<Runtime>> {
        if let Some(runtime) = self.runtimes().get(&code.hash) {
            return Ok(Arc::clone(runtime));
        }
        let missing = if self.settings.allows_missing_functions { Missing::LocalFault } else { Missing::Refused };
        let blob = code.fetch_runtime_code().ok_or(WasmError::CodeNotFound)?;
        let runtime = Arc::new(Runtime::link(&self.engine, &self.imports, missing, &blob)?.with_version(heap)?);
        self.runtimes().insert(code.hash.clone(), Arc::clone(&runtime));
        Ok(runtime)
    }

    fn onchain_heap(&self, code: &RuntimeCode<'_>) -> HeapAllocStrategy {
        let stored = code.heap_pages.filter(|_| !self.settings.ignores_onchain_heap_pages);
        stored.map_or(self.settings.onchain_heap, |pages| HeapAllocStrategy::Static { extra_pages: pages as u32 })
    }

    /// Does the work with these externalities as the host functions' own.
    fn enter<T>(&self, externalities: &mut dyn Externalities, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = fault::unless_hidden(|| with_externalities_safe(externalities, AssertUnwindSafe(work))?);
        if let Some((fault, handler)) =
            result.as_ref().err().and_then(local_fault).zip(self.settings.on_local_fault.as_ref())
        {
            handler(fault);
        }
        result
    }

    /// This may be anybody's code, so it is compiled for no tier, and its missing imports are its own failure.
    fn read_version(&self, code: &[u8], externalities: &mut dyn Externalities) -> Result<Vec<u8>> {
        if let Some(version) = sc_executor::read_embedded_version(&RuntimeBlob::uncompress_if_needed(code)?)? {
            return Ok(version.encode());
        }
        let runtime = Runtime::link(&self.engine, &self.imports, Missing::Failure, code)?;
        let call = || runtime.call("Core_version", &[], self.settings.onchain_heap, Some(Tier::Interpreter));
        with_externalities_safe(externalities, AssertUnwindSafe(call))?
    }
}

impl<H: HostFunctions> CodeExecutor for TierceExecutor<H> {
    type Error = Error;

    fn call(
        &self,
        externalities: &mut dyn Externalities,
        code: &RuntimeCode<'_>,
        method: &str,
        input: &[u8],
        context: CallContext,
    ) -> (Result<Vec<u8>>, bool) {
        let shared = &*self.shared;
        let heap = match context {
            CallContext::Offchain => shared.settings.offchain_heap,
            CallContext::Onchain { import: false } => shared.onchain_heap(code),
            CallContext::Onchain { import: true } => shared.onchain_heap(code).double(),
        };
        let is_native = false;
        (shared.enter(externalities, || shared.runtime(code, heap)?.call(method, input, heap, None)), is_native)
    }
}

impl<H: HostFunctions> RuntimeVersionOf for TierceExecutor<H> {
    fn runtime_version(&self, externalities: &mut dyn Externalities, code: &RuntimeCode<'_>) -> Result<RuntimeVersion> {
        let runtime = self.shared.enter(externalities, || self.shared.runtime(code, self.shared.onchain_heap(code)))?;
        runtime.version.clone().ok_or_else(|| Error::ApiError("the runtime has no version".into()))
    }
}

impl<H: HostFunctions> ReadRuntimeVersion for TierceExecutor<H> {
    fn read_runtime_version(
        &self,
        code: &[u8],
        externalities: &mut dyn Externalities,
    ) -> std::result::Result<Vec<u8>, String> {
        self.shared.read_version(code, externalities).map_err(|error| {
            local_fault(&error).into_iter().for_each(fault::keep_for_outer_call);
            error.to_string()
        })
    }
}

impl<H> Clone for TierceExecutor<H> {
    fn clone(&self) -> TierceExecutor<H> {
        TierceExecutor { shared: Arc::clone(&self.shared), host_functions: PhantomData }
    }
}

impl<H> std::fmt::Debug for TierceExecutor<H> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TierceExecutor").finish_non_exhaustive()
    }
}
