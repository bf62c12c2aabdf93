//! The settings of an executor.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::Arc;

use sc_executor::{DEFAULT_HEAP_ALLOC_STRATEGY, HeapAllocStrategy};
use sc_executor_common::runtime_blob::RuntimeBlob;
use sp_wasm_interface::HostFunctions;
use tierce::{CacheDir, Config, Engine, LocalFault, Rules};

use crate::executor::TierceExecutor;

/// Makes a [`TierceExecutor`]. The methods that `WasmExecutorBuilder` has too mean the same, and have its defaults.
pub struct Builder<H = sp_io::SubstrateHostFunctions> {
    config: Config,
    cache_path: Option<PathBuf>,
    settings: Settings,
    host_functions: PhantomData<fn() -> H>,
}

pub(crate) type FaultHandler = Arc<dyn Fn(&LocalFault) + Send + Sync>;

pub(crate) struct Settings {
    pub onchain_heap: HeapAllocStrategy,
    pub offchain_heap: HeapAllocStrategy,
    pub ignores_onchain_heap_pages: bool,
    pub allows_missing_functions: bool,
    pub runtime_cache_size: u8,
    pub on_local_fault: Option<FaultHandler>,
}

impl<H> Default for Builder<H> {
    fn default() -> Builder<H> {
        let settings = Settings {
            onchain_heap: DEFAULT_HEAP_ALLOC_STRATEGY,
            offchain_heap: DEFAULT_HEAP_ALLOC_STRATEGY,
            ignores_onchain_heap_pages: false,
            allows_missing_functions: false,
            runtime_cache_size: 4,
            on_local_fault: None,
        };
        Builder { config: Config::default(), cache_path: None, settings, host_functions: PhantomData }
    }
}

impl<H: HostFunctions> Builder<H> {
    /// The heap for building a block, unless the state has `:heappages`. An import gets twice as much.
    pub fn with_onchain_heap_alloc_strategy(mut self, strategy: HeapAllocStrategy) -> Self {
        self.settings.onchain_heap = strategy;
        self
    }

    /// The heap for every other call.
    pub fn with_offchain_heap_alloc_strategy(mut self, strategy: HeapAllocStrategy) -> Self {
        self.settings.offchain_heap = strategy;
        self
    }

    /// Whether to ignore the state's `:heappages`.
    pub fn with_ignore_onchain_heap_pages(mut self, ignores: bool) -> Self {
        self.settings.ignores_onchain_heap_pages = ignores;
        self
    }

    /// Whether to load a runtime that imports a function which this node lacks. Calling one is then a local fault.
    pub fn with_allow_missing_host_functions(mut self, allows: bool) -> Self {
        self.settings.allows_missing_functions = allows;
        self
    }

    /// How many runtimes stay loaded.
    pub fn with_runtime_cache_size(mut self, runtimes: u8) -> Self {
        self.settings.runtime_cache_size = runtimes;
        self
    }

    /// Keeps compiled code in the folder `tierce` below this one, in place of the engine's usual folder.
    pub fn with_cache_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.cache_path = Some(path.into());
        self
    }

    /// The engine's worker, cache, tier and pool. Its `rules` are replaced, because they must be the SDK's.
    pub fn with_engine_config(mut self, config: Config) -> Self {
        self.config = config;
        self
    }

    /// Has `handler` told of each local fault before the call fails.
    ///
    /// The SDK's client takes any error of an import for a bad block. A node that would rather stop does so here.
    pub fn on_local_fault(mut self, handler: impl Fn(&LocalFault) + Send + Sync + 'static) -> Self {
        self.settings.on_local_fault = Some(Arc::new(handler));
        self
    }

    /// It fails only for an engine configuration that cannot work.
    pub fn build(mut self) -> Result<TierceExecutor<H>, tierce::Error> {
        self.config.rules = rules();
        if let Some(path) = self.cache_path {
            self.config.cache_dir = CacheDir::At(path.join("tierce"));
        }
        Ok(TierceExecutor::new(Engine::new(self.config)?, self.settings))
    }
}

/// The SDK counts no fuel. It reads sign extension only if some crate of the node turns that on, so this asks it.
fn rules() -> Rules {
    const ONE_SIGN_EXTENSION: &[u8] = b"\0asm\x01\0\0\0\x01\x04\x01\x60\0\0\x03\x02\x01\0\x0a\x06\x01\x04\0\0\xc0\x0b";
    let mut rules = tierce_polkadot::node_rules();
    (rules.metered, rules.features.sign_extension) = (false, RuntimeBlob::new(ONE_SIGN_EXTENSION).is_ok());
    rules
}
