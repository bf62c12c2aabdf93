//! The lines that put Tierce's executor into a node. docs/substrate.md shows them, and this has them type-checked.

#![allow(clippy::result_large_err, reason = "the error is sc-service's own")]

use sc_executor::{DEFAULT_HEAP_ALLOC_STRATEGY, HeapAllocStrategy};
use sc_service::{Configuration, Error, TFullClient};
use sp_runtime::traits::Block;
use tierce_substrate::TierceExecutor;

type Executor = TierceExecutor<sp_io::SubstrateHostFunctions>;

pub fn new_client<B: Block, Api>(config: &Configuration) -> Result<TFullClient<B, Api, Executor>, Error> {
    let pages = config.executor.default_heap_pages;
    let heap =
        pages.map_or(DEFAULT_HEAP_ALLOC_STRATEGY, |pages| HeapAllocStrategy::Static { extra_pages: pages as u32 });
    let executor = Executor::builder()
        .with_onchain_heap_alloc_strategy(heap)
        .with_offchain_heap_alloc_strategy(heap)
        .with_runtime_cache_size(config.executor.runtime_cache_size)
        .with_cache_path(&config.data_path)
        .build()
        .map_err(|error| Error::Application(error.into()))?;
    sc_service::new_full_client(config, None, executor, Vec::new())
}
