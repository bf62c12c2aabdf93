//! The committed state with its tries, which are built when a root is first needed and then follow each block.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::Unbounded;
use std::sync::{Arc, Mutex};

use crate::hashing::blake2;
use crate::lock;
use crate::storage::{MemoryStorage, Storage, Trie};
use crate::trie::{MAX_INLINE_VALUE_BYTES, StateVersion, Tree, Value};

pub(crate) type Trees = BTreeMap<Trie, Tree>;

#[derive(Clone)]
pub(crate) struct Committed {
    pub storage: Arc<dyn Storage>,
    pub trees: Arc<Mutex<Trees>>,
    /// For the values whose version the storage does not know.
    pub assumed_version: StateVersion,
}

impl Committed {
    pub fn empty() -> Committed {
        Committed::of(MemoryStorage::default())
    }

    pub fn of(storage: impl Storage) -> Committed {
        Committed { storage: Arc::new(storage), trees: Arc::default(), assumed_version: StateVersion::default() }
    }

    /// No call pays for building it, since another node may have it already.
    pub fn tree(&self, trie: &Trie) -> io::Result<Tree> {
        if let Some(tree) = lock(&self.trees).get(trie) {
            return Ok(tree.clone());
        }
        let mut failure = None;
        let entries = self.storage.entries(trie, Unbounded).map(|entry| {
            let (key, value) = entry?;
            let known = if value.len() > MAX_INLINE_VALUE_BYTES { self.storage.version(trie, &key)? } else { None };
            Ok((key, Some(Value::new(&value, known.unwrap_or(self.assumed_version), blake2))))
        });
        let entries = entries.map_while(|entry: io::Result<_>| entry.map_err(|error| failure = Some(error)).ok());
        let tree = Tree::default().changed(entries.fuse(), blake2).tree;
        if failure.is_none() && !tree.is_empty() {
            lock(&self.trees).insert(trie.clone(), tree.clone());
        }
        failure.map_or(Ok(tree), Err)
    }
}
