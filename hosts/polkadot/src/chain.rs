//! A chain: a state, the runtime that it holds, and importing blocks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tierce::{Engine, Tier};

use crate::block::Block;
use crate::committed::{Committed, Trees};
use crate::error::Error;
use crate::hashing::blake2;
use crate::host::Purpose;
use crate::lock;
use crate::offchain::StorageKind;
use crate::overlay::Hashed;
use crate::runtime::{Call, DEFAULT_HEAP_PAGES, Runtime};
use crate::settings::Settings;
use crate::storage::{CODE_KEY, Changes, HEAP_PAGES_KEY, PENDING_CODE_KEY, Storage, Trie};
use crate::trie::StateVersion;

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
pub struct Chain<S> {
    engine: Engine,
    /// It is shared only while a call runs.
    storage: Arc<S>,
    trees: Arc<Mutex<Trees>>,
    /// That of the runtime which the chain started with.
    first_version: Option<StateVersion>,
    settings: Arc<Settings>,
    /// Each is loaded when it is needed, and dropped when a block changes it.
    runtimes: BTreeMap<Source, Arc<Runtime>>,
    /// The hash and the number of the last block.
    head: Option<([u8; 32], u32)>,
}

/// Where a runtime's code comes from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Key(&'static [u8]),
    Substitute(u32),
}

impl<S: Storage> Chain<S> {
    /// A chain at any state. The first block is not checked to follow from it.
    pub fn new(engine: &Engine, storage: S, settings: Settings) -> Chain<S> {
        Chain {
            engine: engine.clone(),
            storage: Arc::new(storage),
            trees: Arc::default(),
            first_version: None,
            settings: Arc::new(settings),
            runtimes: BTreeMap::new(),
            head: None,
        }
    }

    /// The committed state.
    pub fn storage(&self) -> &S {
        &self.storage
    }

    /// The hash of the last block, if that is known.
    pub fn head(&self) -> Option<[u8; 32]> {
        self.head.map(|(hash, _)| hash)
    }

    /// The runtime at `:code`, or its substitute. It does not wait for a compile.
    pub fn runtime(&mut self) -> Result<Arc<Runtime>, Error> {
        self.runtime_after(CODE_KEY, self.head.map(|(_, number)| number))
    }

    /// Calls the runtime on a fresh instance, with the keystore and the off-chain services. Its writes are dropped.
    pub fn call(&mut self, function: &str, input: &[u8]) -> Result<Output, Error> {
        Ok(self.dry_run(function, input)?.0)
    }

    /// The same, and also gives the writes that are dropped.
    pub fn dry_run(&mut self, function: &str, input: &[u8]) -> Result<(Output, Changes), Error> {
        let (runtime, state) = (self.runtime()?, self.committed()?);
        let call = Call { function, input, state, purpose: Purpose::Offchain, heap_pages: DEFAULT_HEAP_PAGES };
        runtime.call(call).map(|(output, state)| (output, state.into_written()))
    }

    /// Executes a block, and commits its changes unless it fails. The seal is not verified.
    pub fn import(&mut self, block: &Block) -> Result<Output, Error> {
        let hash = block.hash();
        let failure = |message, fuel_used| {
            let subject = format!("block {} (0x{})", block.number, hex::encode(hash));
            Error::Failed { subject, message, fuel_used }
        };
        if let Some(head) = self.head().filter(|head| *head != block.parent_hash) {
            let (parent, head) = (hex::encode(block.parent_hash), hex::encode(head));
            return Err(failure(format!("its parent is 0x{parent}, but the chain is at 0x{head}"), 0));
        }
        let is_pending = self.storage.get(&Trie::Main, PENDING_CODE_KEY)?.is_some();
        let key = if is_pending { PENDING_CODE_KEY } else { CODE_KEY };
        let runtime = self.runtime_after(key, block.number.checked_sub(1))?;
        // Nodes keep the low half of the number, and give an import twice the heap that its author had.
        let stored = self.storage.get(&Trie::Main, HEAP_PAGES_KEY)?.and_then(|pages| pages.first_chunk().copied());
        let heap_pages = stored.map_or(DEFAULT_HEAP_PAGES, |pages| u64::from_le_bytes(pages) as u32).saturating_mul(2);

        let (input, state) = (&block.without_seal(), self.committed()?);
        let call = Call { function: "Core_execute_block", input, state, purpose: Purpose::Block, heap_pages };
        let (output, state) = match runtime.call(call) {
            Err(Error::Failed { message, fuel_used, .. }) => return Err(failure(message, fuel_used)),
            ended => ended?,
        };
        self.commit(state.finish(runtime.state_version())?)?;
        self.head = Some((hash, block.number));
        Ok(output)
    }

    /// The root of the committed state.
    pub fn state_root(&mut self) -> Result<[u8; 32], Error> {
        Ok(self.committed()?.tree(&Trie::Main)?.root(blake2))
    }

    pub(crate) fn begin_at_genesis(&mut self) -> Result<(), Error> {
        let genesis = Block { state_root: self.state_root()?, extrinsics_root: blake2(&[0]), ..Block::default() };
        self.head = Some((genesis.hash(), 0));
        Ok(())
    }

    pub(crate) fn committed(&mut self) -> Result<Committed, Error> {
        let assumed_version = match self.first_version {
            Some(version) => version,
            None => self.load(Source::Key(CODE_KEY))?.state_version(),
        };
        self.first_version = Some(assumed_version);
        Ok(Committed { storage: self.storage.clone(), trees: Arc::clone(&self.trees), assumed_version })
    }

    pub(crate) fn commit(&mut self, Hashed { mut changes, trees, version }: Hashed) -> Result<(), Error> {
        for (key, value) in changes.remove(&Trie::OffchainIndex).unwrap_or_default() {
            self.settings.offchain.set(StorageKind::Persistent, &key, value.as_deref())?;
        }
        let is_written = |key: &&[u8]| changes.get(&Trie::Main).is_some_and(|main| main.contains_key(*key));
        let replaced: Vec<_> = [CODE_KEY, PENDING_CODE_KEY].into_iter().filter(is_written).collect();
        Arc::get_mut(&mut self.storage).expect("no call is running").commit_with_version(changes, version)?;
        lock(&self.trees).extend(trees);
        for key in replaced {
            // Pending code comes back as `:code`, so the engine keeps it.
            self.runtimes.remove(&Source::Key(key)).filter(|_| key == CODE_KEY).inspect(|old| old.module().forget());
        }
        Ok(())
    }

    /// A substitute serves from its block on, for as long as the state's code has the same `spec_version`.
    fn runtime_after(&mut self, key: &'static [u8], block: Option<u32>) -> Result<Arc<Runtime>, Error> {
        let (own, settings) = (self.load(Source::Key(key))?, Arc::clone(&self.settings));
        let spec_version = |runtime: &Runtime| runtime.version().map(|version| version.spec_version);
        for from in settings.code_substitutes.keys().rev().filter(|from| Some(**from) <= block) {
            let substitute = self.load(Source::Substitute(*from))?;
            if spec_version(&substitute) == spec_version(&own) {
                return Ok(substitute);
            }
        }
        Ok(own)
    }

    fn load(&mut self, source: Source) -> Result<Arc<Runtime>, Error> {
        if let Some(runtime) = self.runtimes.get(&source) {
            return Ok(Arc::clone(runtime));
        }
        let code = match source {
            Source::Key(key) => self.storage.get(&Trie::Main, key)?,
            Source::Substitute(from) => self.settings.code_substitutes.get(&from).map(Into::into),
        };
        let code = code.ok_or_else(|| Error::Malformed("the state has no code".into()))?;
        let runtime = Arc::new(Runtime::load(&self.engine, &code, Arc::clone(&self.settings))?);
        self.runtimes.insert(source, Arc::clone(&runtime));
        Ok(runtime)
    }
}

impl<S: std::fmt::Debug> std::fmt::Debug for Chain<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Chain").field("storage", &self.storage).field("head", &self.head).finish_non_exhaustive()
    }
}
