//! Times our executor beside the SDK's, both at their defaults, on the SDK's state machine.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, ensure};
use sc_executor::WasmExecutor;
use sp_core::traits::{CallContext, RuntimeCode, WrappedRuntimeCode};
use sp_state_machine::BasicExternalities;
use tierce_polkadot::Block;
use tierce_substrate::TierceExecutor;

use crate::node::{Executor, Node, SdkNode};

const SMALL_CALLS: u32 = 500;

pub fn run(corpus: &Path, blocks: Option<&[Block]>) -> Result<()> {
    let polkadot = std::fs::read(corpus.join("polkadot-9160.wasm.zstd"))?;
    let theirs = WasmExecutor::default;
    let ours = || -> Result<(TierceExecutor, _)> {
        let cache = tempfile::tempdir()?;
        Ok((TierceExecutor::builder().with_cache_path(cache.path()).build()?, cache))
    };
    let version = "Core_version";
    let first = median_of(3, || calls(&ours()?.0, &polkadot, version, 1), || calls(&theirs(), &polkadot, version, 1))?;
    let mut rows = vec![("substrate_first_call", first)];

    let ((ours, _cache), theirs) = (ours()?, theirs());
    calls(&theirs, &polkadot, version, 1)?;
    warm_up(&ours, || calls(&ours, &polkadot, version, 1))?;
    for (name, method, count) in
        [("substrate_small_call", version, SMALL_CALLS), ("substrate_metadata", "Metadata_metadata", 10)]
    {
        rows.push((
            name,
            median_of(21, || calls(&ours, &polkadot, method, count), || calls(&theirs, &polkadot, method, count))?,
        ));
    }
    if let Some(blocks) = blocks {
        let westend = crate::corpus::westend(corpus)?.1;
        let on_ours = || imports(SdkNode::new(ours.clone(), westend.clone()), blocks);
        warm_up(&ours, on_ours)?;
        rows.push((
            "substrate_block",
            median_of(11, on_ours, || imports(SdkNode::new(theirs.clone(), westend.clone()), blocks))?,
        ));
    }
    println!("{:<22}{:>12}{:>12}", "microseconds", "Tierce", "SDK");
    for (name, [ours, theirs]) in &rows {
        println!("{name:<22}{:>12.1}{:>12.1}", ours.as_secs_f64() * 1e6, theirs.as_secs_f64() * 1e6);
    }
    println!();
    rows.iter().for_each(|(name, [ours, theirs])| println!("{name} = {}", ours.div_duration_f64(*theirs)));
    Ok(())
}

/// Waits for the compile that `work` asks for.
fn warm_up(executor: &TierceExecutor, work: impl Fn() -> Result<Duration>) -> Result<()> {
    let (before, start) = (executor.engine().counters().compiles, Instant::now());
    work()?;
    while executor.engine().counters().compiles == before {
        ensure!(start.elapsed().as_secs() < 300, "no optimised code came: {:?}", executor.engine().notices());
        std::thread::sleep(Duration::from_millis(50));
    }
    work().map(drop)
}

/// The two take turns, so that a slow spell falls on both.
fn median_of(
    rounds: usize,
    ours: impl Fn() -> Result<Duration>,
    theirs: impl Fn() -> Result<Duration>,
) -> Result<[Duration; 2]> {
    let times = (0..rounds).map(|_| Ok((ours()?, theirs()?))).collect::<Result<(Vec<_>, Vec<_>)>>()?;
    Ok(<[_; 2]>::from(times).map(|mut times| *times.select_nth_unstable(rounds / 2).1))
}

/// The time for each.
fn calls(executor: &impl Executor, code: &[u8], method: &str, count: u32) -> Result<Duration> {
    let code = RuntimeCode { code_fetcher: &WrappedRuntimeCode(code.into()), heap_pages: None, hash: vec![0] };
    let (mut state, start) = (BasicExternalities::default(), Instant::now());
    for _ in 0..count {
        let output = executor.call(&mut state, &code, method, &[], CallContext::Offchain).0;
        ensure!(!output.map_err(|error| Error::msg(error.to_string()))?.is_empty(), "{method} gave nothing");
    }
    Ok(start.elapsed() / count)
}

/// The time for each. The runtime checks each block's root.
fn imports(mut node: impl Node, blocks: &[Block]) -> Result<Duration> {
    let start = Instant::now();
    blocks.iter().try_for_each(|block| node.import(block).map(drop)).map_err(Error::msg)?;
    Ok(start.elapsed() / blocks.len() as u32)
}
