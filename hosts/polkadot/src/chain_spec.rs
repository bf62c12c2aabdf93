//! A chain's first state, from its chain spec.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use tierce::Engine;

use crate::chain::Chain;
use crate::error::Error;
use crate::genesis::{self, Given};
use crate::json::Hex;
use crate::overlay::Overlay;
use crate::runtime::Runtime;
use crate::settings::Settings;
use crate::storage::{CODE_KEY, Changes, MemoryStorage, Trie};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Spec {
    #[serde(default)]
    genesis: Genesis,
    code_substitutes: Option<BTreeMap<String, Hex>>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Genesis {
    raw: Option<Raw>,
    runtime_genesis: Option<RuntimeGenesis>,
    state_root_hash: Option<Hex>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Raw {
    top: BTreeMap<Hex, Hex>,
    #[serde(default)]
    children_default: BTreeMap<Hex, BTreeMap<Hex, Hex>>,
}

#[derive(Deserialize)]
struct RuntimeGenesis {
    code: Hex,
    patch: Option<Box<RawValue>>,
    config: Option<Box<RawValue>>,
}

impl Chain<MemoryStorage> {
    /// A chain at the genesis of a chain spec, which is raw or has a `runtimeGenesis`.
    pub fn from_spec(engine: &Engine, json: &str, settings: Settings) -> Result<Chain<MemoryStorage>, Error> {
        let mut chain = Chain::from_spec_of_parent(engine, json, settings)?;
        chain.begin_at_genesis().map(|()| chain)
    }

    /// The same for a spec that holds a later state, as a node's `export-state` writes it. The first block that is
    /// imported is taken to follow from that state.
    pub fn from_spec_of_parent(
        engine: &Engine,
        json: &str,
        mut settings: Settings,
    ) -> Result<Chain<MemoryStorage>, Error> {
        let spec = read(json)?;
        for (block, code) in spec.code_substitutes.unwrap_or_default() {
            let no_number = |_| Error::Malformed(format!("`codeSubstitutes`: {block:?} is not a block's number"));
            settings.code_substitutes.entry(block.parse().map_err(no_number)?).or_insert(code.0);
        }
        let mut state = first_state(engine, spec.genesis, &settings)?;
        let mut storage = MemoryStorage::default();
        for (key, value) in state.remove(&Trie::Main).unwrap_or_default() {
            value.into_iter().for_each(|value| storage.insert(Trie::Main, key.clone(), value));
        }
        let mut chain = Chain::new(engine, storage, settings);
        let committed = chain.committed()?;
        let (version, mut children) = (committed.assumed_version, Overlay::new(committed, false));
        for (trie, entries) in state.into_iter().filter(|(trie, _)| matches!(trie, Trie::Child(_))) {
            entries.into_iter().for_each(|(key, value)| children.set(&trie, &key, value));
        }
        chain.commit(children.finish(version)?).map(|()| chain)
    }
}

fn read(json: &str) -> Result<Spec, Error> {
    let no_json = |error: &serde_json::Error| Error::Malformed(format!("not a chain spec in JSON: {error}"));
    let mut reader = serde_json::Deserializer::from_str(json);
    let spec = serde_path_to_error::deserialize(&mut reader).map_err(|error| match error.path().iter().next() {
        Some(_) if error.inner().is_data() => Error::Malformed(format!("`{}`: {}", error.path(), error.inner())),
        _ => no_json(error.inner()),
    })?;
    reader.end().map_err(|error| no_json(&error)).map(|()| spec)
}

fn first_state(engine: &Engine, genesis: Genesis, settings: &Settings) -> Result<Changes, Error> {
    let refused = |cause: &str| Err(Error::Malformed(cause.into()));
    let entries =
        |entries: BTreeMap<Hex, Hex>| entries.into_iter().map(|(key, value)| (key.0, Some(value.0))).collect();
    match genesis {
        Genesis { raw: Some(Raw { top, children_default }), .. } => {
            if top.get(&Hex(CODE_KEY.into())).is_none_or(|code| code.0.is_empty()) {
                return refused("the chain spec has no code: `genesis.raw.top` lacks the key `:code`");
            }
            let children = children_default.into_iter().map(|(name, child)| (Trie::Child(name.0), entries(child)));
            Ok(children.chain([(Trie::Main, entries(top))]).collect())
        }
        Genesis { runtime_genesis: Some(RuntimeGenesis { code, patch, config }), .. } => {
            let given = match (&patch, &config) {
                (Some(patch), None) => Given::Patch(patch),
                (None, Some(config)) => Given::Config(config),
                _ => return refused("`genesis.runtimeGenesis` must have either a `patch` or a `config`"),
            };
            let mut state = genesis::build(&Runtime::load(engine, &code.0, Arc::new(settings.clone()))?, given)?;
            state.entry(Trie::Main).or_default().insert(CODE_KEY.into(), Some(code.0));
            Ok(state)
        }
        Genesis { state_root_hash: Some(_), .. } => refused(
            "this is a light client's chain spec: it has only the root of the genesis state, and holds no code. \
             Use the chain's full spec",
        ),
        _ => refused(
            "the chain spec is not raw and has no `genesis.runtimeGenesis`; convert it with the node's `build-spec --raw`",
        ),
    }
}
