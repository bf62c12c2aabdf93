//! A chain's first state, from its raw chain spec.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use tierce::Engine;

use crate::chain::Chain;
use crate::error::Error;
use crate::json::{Hex, read_json};
use crate::overlay::Overlay;
use crate::settings::Settings;
use crate::storage::{CODE_KEY, MemoryStorage, Storage, Trie};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Raw {
    top: BTreeMap<Hex, Hex>,
    #[serde(default)]
    children_default: BTreeMap<Hex, BTreeMap<Hex, Hex>>,
}

impl Chain<MemoryStorage> {
    /// A chain at the genesis of a raw chain spec.
    pub fn from_spec(engine: &Engine, json: &str, settings: Settings) -> Result<Chain<MemoryStorage>, Error> {
        let json: serde_json::Value = serde_json::from_str(json)
            .map_err(|error| Error::Malformed(format!("not a chain spec in JSON: {error}")))?;
        let not_raw = || {
            Error::Malformed(
                "the chain spec is not raw: it has no `genesis.raw`; convert it with `build-spec --raw`".into(),
            )
        };
        let raw: Raw = read_json(json.pointer("/genesis/raw").ok_or_else(not_raw)?, "genesis.raw")?;
        let mut storage = MemoryStorage::default();
        raw.top.into_iter().for_each(|(key, value)| storage.insert(Trie::Main, key.0, value.0));
        if storage.get(&Trie::Main, CODE_KEY)?.is_none_or(|code| code.is_empty()) {
            return Err(Error::Malformed("the chain spec has no code: `genesis.raw.top` lacks the key `:code`".into()));
        }

        let mut children = Overlay::new(Arc::new(MemoryStorage::default()));
        for (name, entries) in raw.children_default {
            let trie = Trie::Child(name.0);
            entries.into_iter().for_each(|(key, value)| children.set(&trie, &key.0, Some(value.0)));
        }
        let mut chain = Chain::new(engine, storage, settings);
        let changes = children.into_changes(chain.runtime()?.state_version())?;
        chain.commit(changes)?;
        chain.begin_at_genesis().map(|()| chain)
    }
}
