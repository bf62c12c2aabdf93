//! The nodes that must agree: the SDK's executor, and on each tier Tierce's executor and `tierce-polkadot`.

use std::fmt::Debug;

use anyhow::{Result, bail};
use sc_executor::{HeapAllocStrategy, WasmExecutor};
use tierce::{CacheDir, Config, Engine, Tier};
use tierce_polkadot::Block;
use tierce_substrate::TierceExecutor;

use crate::node::{Ended, HostFunctions, HostNode, Node, SdkNode, Setup};

pub struct Panel {
    pub sdk: WasmExecutor<HostFunctions>,
    pub ours: Vec<(Tier, TierceExecutor<HostFunctions>, Engine)>,
    _cache: tempfile::TempDir,
}

impl Panel {
    pub fn new() -> Result<Panel> {
        Panel::with_offchain_heap(sc_executor::DEFAULT_HEAP_ALLOC_STRATEGY)
    }

    pub fn with_offchain_heap(heap: HeapAllocStrategy) -> Result<Panel> {
        let cache = tempfile::tempdir()?;
        let on = |tier: &Tier| {
            let mut config = Config::default();
            (config.tier, config.cache_dir) = (Some(*tier), CacheDir::At(cache.path().join("cache")));
            config.rules = tierce_polkadot::node_rules();
            let builder = TierceExecutor::builder().with_engine_config(config.clone());
            let executor =
                builder.with_allow_missing_host_functions(true).with_offchain_heap_alloc_strategy(heap).build()?;
            Ok((*tier, executor, Engine::new(config)?))
        };
        let sdk =
            WasmExecutor::builder().with_allow_missing_host_functions(true).with_offchain_heap_alloc_strategy(heap);
        Ok(Panel { sdk: sdk.build(), ours: Tier::ALL.iter().map(on).collect::<Result<_>>()?, _cache: cache })
    }

    pub fn nodes(&self, setup: &Setup) -> Nodes {
        let mut nodes = self.executors(setup);
        nodes.all.extend(self.hosts(setup));
        nodes
    }

    pub fn executors(&self, setup: &Setup) -> Nodes {
        let sdk: Named = ("the SDK's executor".into(), Box::new(SdkNode::new(self.sdk.clone(), setup.clone())));
        Nodes { all: [sdk].into_iter().chain(self.our_executors(setup)).collect(), last: Block::default() }
    }

    /// For RFC-0004, which the SDK's executor lacks. Ours does its work with the SDK's functions.
    pub fn tierce_alone(&self, setup: &Setup) -> Nodes {
        Nodes { all: self.our_executors(setup).chain(self.hosts(setup)).collect(), last: Block::default() }
    }

    fn our_executors(&self, setup: &Setup) -> impl Iterator<Item = Named> {
        self.ours.iter().map(|(tier, executor, _)| -> Named {
            (format!("our executor on the {tier} tier"), Box::new(SdkNode::new(executor.clone(), setup.clone())))
        })
    }

    fn hosts(&self, setup: &Setup) -> impl Iterator<Item = Named> {
        self.ours.iter().map(|(tier, _, engine)| -> Named {
            (format!("tierce-polkadot on the {tier} tier"), Box::new(HostNode::new(engine, setup.clone())))
        })
    }
}

type Named = (String, Box<dyn Node>);

pub struct Nodes {
    all: Vec<Named>,
    last: Block,
}

impl Nodes {
    /// What the first node gives, if the others give the same.
    pub fn agree<T: PartialEq + Debug>(&mut self, act: impl Fn(&mut dyn Node) -> Ended<T>) -> Result<Ended<T>> {
        let [(oracle, first), others @ ..] = &mut self.all[..] else { bail!("there is no node") };
        let expected = act(&mut **first);
        // All act before any is compared, so that they stay in step.
        for (name, found) in Vec::from_iter(others.iter_mut().map(|(name, node)| (&*name, act(&mut **node)))) {
            if expected.as_ref().ok() != found.as_ref().ok() {
                let [expected, found] = [expected, found].map(|ended| format!("{ended:02x?}"));
                let at = expected.chars().zip(found.chars()).take_while(|(a, b)| a == b).count().saturating_sub(100);
                let [expected, found] =
                    [expected, found].map(|text| String::from_iter(text.chars().skip(at).take(400)));
                bail!("{oracle} gives\n  {expected}\nbut {name} gives\n  {found}");
            }
        }
        Ok(expected)
    }

    /// Imports a block, and then compares the states.
    pub fn import(&mut self, block: &Block) -> Result<Ended<Vec<u8>>> {
        let imported = self.agree(|node| node.import(block))?;
        _ = self.agree(|node| node.contents())?;
        Ok(imported)
    }

    /// The same for a block that has only this payload, which stands 99 bytes into the runtime's input.
    pub fn import_payload(&mut self, payload: &[u8]) -> Result<Ended<Vec<u8>>> {
        let block =
            Block { parent_hash: self.last.hash(), number: 1, extrinsics: vec![payload.into()], ..Block::default() };
        let imported = self.import(&block)?;
        if imported.is_ok() {
            self.last = block;
        }
        Ok(imported)
    }
}
