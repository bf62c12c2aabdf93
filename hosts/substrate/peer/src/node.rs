//! As much of a node as a comparison needs: on the SDK's state machine with either executor, or on `tierce-polkadot`.

use std::collections::BTreeMap;
use std::ops::Bound::Unbounded;
use std::sync::Arc;

use sc_executor::RuntimeVersionOf;
use sp_core::offchain::{OffchainDbExt, OffchainOverlayedChange, OffchainWorkerExt, TransactionPoolExt};
use sp_core::storage::{ChildInfo, StateVersion, Storage, StorageChild};
use sp_core::traits::{CallContext, CodeExecutor, ReadRuntimeVersionExt};
use sp_core::{Blake2Hasher, H256};
use sp_externalities::Extensions;
use sp_keystore::KeystoreExt;
use sp_keystore::testing::MemoryKeystore;
use sp_state_machine::backend::BackendRuntimeCode;
use sp_state_machine::{
    Backend, BasicExternalities, InMemoryBackend, IterArgs, OverlayedChanges, StateMachine, TrieBackendBuilder,
};
use sp_trie::PrefixedMemoryDB;
use sp_trie::cache::{CacheSize, LocalTrieCache, SharedTrieCache};
use sp_trie::proof_size_extension::ProofSizeExt;
use sp_trie::recorder::Recorder;
use tierce_polkadot::{Block, Chain, Changes, MemoryStorage, Settings, Storage as _, Trie};

use crate::proof_size::storage_proof_size;
use crate::services::{Effects, Services};

const CHILD_PREFIX: &[u8] = b":child_storage:default:";

pub type HostFunctions = (sp_io::SubstrateHostFunctions, storage_proof_size::HostFunctions);
pub type State = BTreeMap<Trie, BTreeMap<Vec<u8>, Vec<u8>>>;

/// A message if it failed. Messages are not compared.
pub type Ended<T> = Result<T, String>;

#[derive(Clone, Default)]
pub struct Setup {
    /// Without the children's roots.
    pub state: State,
    pub records_proof: bool,
    pub uses_dalek: bool,
}

impl Setup {
    pub fn with_code(code: &[u8]) -> Setup {
        Setup::default().with(b":code", code)
    }

    pub fn with(mut self, key: &[u8], value: &[u8]) -> Setup {
        self.state.entry(Trie::Main).or_default().insert(key.into(), value.into());
        self
    }
}

pub trait Node {
    fn version(&mut self) -> Ended<Vec<u8>>;
    /// Off the chain. Gives the output and the writes, which are dropped.
    fn call(&mut self, method: &str, input: &[u8]) -> Ended<(Vec<u8>, Changes)>;
    fn import(&mut self, block: &Block) -> Ended<Vec<u8>>;
    /// The state with its root, and what the off-chain services have.
    fn contents(&mut self) -> Ended<(H256, State, Effects)>;
}

pub trait Executor: CodeExecutor + RuntimeVersionOf + Clone {}
impl<E: CodeExecutor + RuntimeVersionOf + Clone> Executor for E {}

pub struct SdkNode<E> {
    executor: E,
    backend: InMemoryBackend<Blake2Hasher>,
    /// Without it the code would be hashed for every call, which no node does.
    cache: SharedTrieCache<Blake2Hasher>,
    services: Services,
    keystore: MemoryKeystore,
    records_proof: bool,
    uses_dalek: bool,
}

impl<E: Executor> SdkNode<E> {
    pub fn new(executor: E, Setup { state, records_proof, uses_dalek }: Setup) -> SdkNode<E> {
        let mut storage = Storage::default();
        for (trie, data) in state {
            match trie {
                Trie::Child(name) => {
                    _ = storage
                        .children_default
                        .insert(name.clone(), StorageChild { data, child_info: ChildInfo::new_default(&name) })
                }
                _ => storage.top = data,
            }
        }
        let (backend, services, keystore) =
            ((storage.clone(), StateVersion::V0).into(), Services::default(), MemoryKeystore::new());
        let cache = SharedTrieCache::new(CacheSize::new(1 << 30), None);
        let mut node = SdkNode { executor, backend, cache, services, keystore, records_proof, uses_dalek };
        node.backend = (storage, node.state_version(CallContext::Offchain)).into();
        node
    }

    fn cached(
        &self,
    ) -> TrieBackendBuilder<&PrefixedMemoryDB<Blake2Hasher>, Blake2Hasher, LocalTrieCache<Blake2Hasher>> {
        TrieBackendBuilder::new_with_cache(
            self.backend.backend_storage(),
            *self.backend.root(),
            self.cache.local_cache_trusted(),
        )
    }

    fn runtime_version(&self, context: CallContext) -> Ended<sp_version::RuntimeVersion> {
        let state = self.cached().build();
        let code = BackendRuntimeCode::new(&state, context.into());
        self.executor.runtime_version(&mut BasicExternalities::default(), &code.runtime_code()?).map_err(text)
    }

    fn state_version(&self, context: CallContext) -> StateVersion {
        self.runtime_version(context).map_or(StateVersion::V0, |version| version.state_version())
    }

    pub fn execute(
        &self,
        method: &str,
        input: &[u8],
        context: CallContext,
    ) -> Ended<(Vec<u8>, OverlayedChanges<Blake2Hasher>)> {
        let (mut extensions, mut overlay) = (Extensions::new(), OverlayedChanges::default());
        extensions.register(ReadRuntimeVersionExt::new(self.executor.clone()));
        if context == CallContext::Offchain {
            extensions.register(OffchainWorkerExt::new(self.services.clone()));
            extensions.register(OffchainDbExt::new(self.services.clone()));
            extensions.register(TransactionPoolExt::new(self.services.clone()));
            extensions.register(KeystoreExt::new(self.keystore.clone()));
        }
        let recorder = self.records_proof.then(Recorder::<Blake2Hasher>::default);
        recorder.iter().for_each(|recorder| extensions.register(ProofSizeExt::new(recorder.clone())));
        if self.uses_dalek {
            extensions.register(sp_io::UseDalekExt);
        }
        let state = self.cached().build();
        let code = BackendRuntimeCode::new(&state, context.into());
        let (backend, code) =
            (TrieBackendBuilder::wrap(&state).with_optional_recorder(recorder).build(), code.runtime_code()?);
        let output =
            StateMachine::new(&backend, &mut overlay, &self.executor, method, input, &mut extensions, &code, context)
                .execute();
        Ok((output.map_err(text)?, overlay))
    }
}

impl<E: Executor> Node for SdkNode<E> {
    fn version(&mut self) -> Ended<Vec<u8>> {
        self.runtime_version(CallContext::Offchain).map(|version| codec::Encode::encode(&version))
    }

    fn call(&mut self, method: &str, input: &[u8]) -> Ended<(Vec<u8>, Changes)> {
        let (output, mut overlay) = self.execute(method, input, CallContext::Offchain)?;
        let mut changes = Changes::new();
        changes.insert(
            Trie::Main,
            overlay.changes_mut().map(|(key, change)| (key.clone(), change.value().cloned())).collect(),
        );
        for (written, child) in overlay.children_mut() {
            let written = written.map(|(key, change)| (key.clone(), change.value().cloned()));
            changes.insert(Trie::Child(child.storage_key().into()), written.collect());
        }
        changes.insert(Trie::OffchainIndex, overlay.offchain_drain_committed().map(indexed).collect());
        Ok((output, without_empty(changes)))
    }

    fn import(&mut self, block: &Block) -> Ended<Vec<u8>> {
        let context = CallContext::Onchain { import: true };
        let (output, mut overlay) = self.execute("Core_execute_block", &block.without_seal(), context)?;
        let changes = overlay.drain_storage_changes(&self.cached().build(), self.state_version(context))?;
        for (key, value) in changes.offchain_storage_changes.into_iter().map(indexed) {
            self.services.store(true, &key, value.as_deref());
        }
        self.backend.apply_transaction(changes.transaction_storage_root, changes.transaction);
        Ok(output)
    }

    fn contents(&mut self) -> Ended<(H256, State, Effects)> {
        let entries = |child_info| -> Ended<BTreeMap<_, _>> {
            let mut which = IterArgs::default();
            which.child_info = child_info;
            self.backend.pairs(which)?.collect()
        };
        let (main, mut state) = (entries(None)?, State::new());
        for name in main.keys().filter_map(|key| key.strip_prefix(CHILD_PREFIX)) {
            state.insert(Trie::Child(name.into()), entries(Some(ChildInfo::new_default(name)))?);
        }
        state.insert(Trie::Main, main);
        Ok((*self.backend.root(), state, self.services.effects().clone()))
    }
}

fn indexed(((_, key), change): ((Vec<u8>, Vec<u8>), OffchainOverlayedChange)) -> (Vec<u8>, Option<Vec<u8>>) {
    (key, if let OffchainOverlayedChange::SetValue(value) = change { Some(value) } else { None })
}

fn without_empty(mut changes: Changes) -> Changes {
    changes.retain(|_, written| !written.is_empty());
    changes
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

pub struct HostNode {
    chain: Chain<MemoryStorage>,
    services: Services,
}

impl HostNode {
    pub fn new(engine: &tierce::Engine, Setup { state, records_proof, uses_dalek }: Setup) -> Ended<HostNode> {
        let (services, mut settings) = (Services::default(), Settings::default());
        (settings.records_proof, settings.uses_dalek, settings.allow_missing_imports) =
            (records_proof, uses_dalek, true);
        settings.offchain = Arc::new(services.clone());
        let in_hex = |entries: &BTreeMap<Vec<u8>, Vec<u8>>| -> BTreeMap<_, _> {
            entries.iter().map(|(key, value)| (hex::encode(key), hex::encode(value))).collect()
        };
        let children = state.iter().filter_map(|(trie, entries)| match trie {
            Trie::Child(name) => Some((hex::encode(name), in_hex(entries))),
            _ => None,
        });
        let raw =
            serde_json::json!({ "top": in_hex(&state[&Trie::Main]), "childrenDefault": BTreeMap::from_iter(children) });
        let spec = serde_json::json!({ "genesis": { "raw": raw } }).to_string();
        Ok(HostNode { chain: Chain::from_spec_of_parent(engine, &spec, settings).map_err(text)?, services })
    }
}

pub fn state_of(storage: &MemoryStorage) -> Ended<State> {
    let entries = |trie: &Trie| -> Ended<BTreeMap<Vec<u8>, Vec<u8>>> {
        storage
            .entries(trie, Unbounded)
            .map(|entry| entry.map(|(key, value)| (key.into(), value.into())).map_err(text))
            .collect()
    };
    let main = entries(&Trie::Main)?;
    let children = main.keys().filter_map(|key| key.strip_prefix(CHILD_PREFIX)).map(|name| Trie::Child(name.into()));
    children.chain([Trie::Main]).map(|trie| entries(&trie).map(|entries| (trie, entries))).collect()
}

/// One that could not load its runtime fails at everything, as the SDK's does.
impl Node for Ended<HostNode> {
    fn version(&mut self) -> Ended<Vec<u8>> {
        let runtime = self.as_mut().map_err(text)?.chain.runtime().map_err(text)?;
        Ok(runtime.version().ok_or("no version")?.encoded.clone())
    }

    fn call(&mut self, method: &str, input: &[u8]) -> Ended<(Vec<u8>, Changes)> {
        let (called, changes) = self.as_mut().map_err(text)?.chain.dry_run(method, input).map_err(text)?;
        Ok((called.output, without_empty(changes)))
    }

    fn import(&mut self, block: &Block) -> Ended<Vec<u8>> {
        Ok(self.as_mut().map_err(text)?.chain.import(block).map_err(text)?.output)
    }

    fn contents(&mut self) -> Ended<(H256, State, Effects)> {
        let HostNode { chain, services } = self.as_mut().map_err(text)?;
        Ok((chain.state_root().map_err(text)?.into(), state_of(chain.storage())?, services.effects().clone()))
    }
}
