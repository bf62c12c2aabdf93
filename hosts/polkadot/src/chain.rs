//! A chain: a state, the runtime that it holds, and importing blocks.

use std::sync::Arc;

use tierce::{Engine, Tier};

use crate::block::Block;
use crate::error::Error;
use crate::hashing::blake2;
use crate::host::Purpose;
use crate::offchain::StorageKind;
use crate::overlay::Overlay;
use crate::runtime::Runtime;
use crate::settings::Settings;
use crate::storage::{CODE_KEY, Changes, HEAP_PAGES_KEY, Storage, Trie};

/// What a call gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// The runtime's answer, in SCALE.
    pub output: Vec<u8>,
    /// The fuel used, by the runtime and by host functions.
    pub fuel_used: u64,
    /// The tier that ran it. It is no part of the outcome.
    pub tier: Option<Tier>,
}

/// Calls the runtime of a state, and imports blocks into that state.
#[derive(Debug)]
pub struct Chain<S> {
    engine: Engine,
    /// It is shared only while a call runs.
    storage: Arc<S>,
    settings: Arc<Settings>,
    /// Loaded when it is needed, and dropped when a block changes it.
    runtime: Option<Arc<Runtime>>,
    head: Option<[u8; 32]>,
}

impl<S: Storage> Chain<S> {
    /// A chain at any state. The first block is not checked to follow from it.
    pub fn new(engine: &Engine, storage: S, settings: Settings) -> Chain<S> {
        Chain {
            engine: engine.clone(),
            storage: Arc::new(storage),
            settings: Arc::new(settings),
            runtime: None,
            head: None,
        }
    }

    /// The committed state.
    pub fn storage(&self) -> &S {
        &self.storage
    }

    /// The hash of the last block, if that is known.
    pub fn head(&self) -> Option<[u8; 32]> {
        self.head
    }

    /// The runtime at `:code`, with the heap that `:heappages` gives it. It does not wait for a compile.
    pub fn runtime(&mut self) -> Result<Arc<Runtime>, Error> {
        if let Some(runtime) = &self.runtime {
            return Ok(Arc::clone(runtime));
        }
        let code =
            self.storage.get(&Trie::Main, CODE_KEY)?.ok_or_else(|| Error::Malformed("the state has no code".into()))?;
        let heap_pages = self
            .storage
            .get(&Trie::Main, HEAP_PAGES_KEY)?
            .and_then(|pages| pages.first_chunk().copied().map(u64::from_le_bytes));
        let runtime = Runtime::load(&self.engine, &code, heap_pages, Arc::clone(&self.settings))?;
        Ok(Arc::clone(self.runtime.insert(Arc::new(runtime))))
    }

    /// Calls the runtime on a fresh instance, with the keystore and the off-chain services. Its writes are dropped.
    pub fn call(&mut self, function: &str, input: &[u8]) -> Result<Output, Error> {
        Ok(self.runtime()?.call(function, input, self.storage.clone(), Purpose::Offchain)?.0)
    }

    /// Executes a block, and commits its changes unless it fails. The seal is not verified.
    pub fn import(&mut self, block: &Block) -> Result<Output, Error> {
        let subject = format!("block {} (0x{})", block.number, hex::encode(block.hash()));
        if let Some(head) = self.head.filter(|head| *head != block.parent_hash) {
            let message = format!(
                "its parent is 0x{}, but the chain is at 0x{}",
                hex::encode(block.parent_hash),
                hex::encode(head)
            );
            return Err(Error::Failed { subject, message, fuel_used: 0 });
        }
        let runtime = self.runtime()?;
        let (output, state) =
            match runtime.call("Core_execute_block", &block.without_seal(), self.storage.clone(), Purpose::Block) {
                Err(Error::Failed { message, fuel_used, .. }) => {
                    return Err(Error::Failed { subject, message, fuel_used });
                }
                ended => ended?,
            };
        self.commit(state.into_changes(runtime.state_version())?)?;
        self.head = Some(block.hash());
        Ok(output)
    }

    /// Computes the root of the committed state.
    pub fn state_root(&mut self) -> Result<[u8; 32], Error> {
        let version = self.runtime()?.state_version();
        Ok(Overlay::new(self.storage.clone()).root(&Trie::Main, version)?)
    }

    pub(crate) fn begin_at_genesis(&mut self) -> Result<(), Error> {
        self.head =
            Some(Block { state_root: self.state_root()?, extrinsics_root: blake2(&[0]), ..Block::default() }.hash());
        Ok(())
    }

    pub(crate) fn commit(&mut self, mut changes: Changes) -> Result<(), Error> {
        for (key, value) in changes.remove(&Trie::OffchainIndex).unwrap_or_default() {
            self.settings.offchain.set(StorageKind::Persistent, &key, value.as_deref())?;
        }
        let is_upgrade = changes
            .get(&Trie::Main)
            .is_some_and(|main| main.contains_key(CODE_KEY) || main.contains_key(HEAP_PAGES_KEY));
        Arc::get_mut(&mut self.storage).expect("no call is running").commit(changes)?;
        if let Some(replaced) = self.runtime.take_if(|_| is_upgrade) {
            replaced.module().forget();
        }
        Ok(())
    }
}
