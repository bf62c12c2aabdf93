//! The roots of a changed state. Which of them are remembered, and for how long, is as in polkadot-sdk.

use std::collections::BTreeMap;
use std::io;

use super::{KEY_WORK, Overlay, root_key};
use crate::committed::Trees;
use crate::hashing::blake2;
use crate::storage::{Changes, Trie};
use crate::trie::{StateVersion, Tree, Value};

const HASHING_WORK_PER_BYTE: u64 = 10;

/// A block's changes, with each child's new root among them, and the tries that they make.
pub(crate) struct Hashed {
    pub changes: Changes,
    pub trees: Trees,
    pub version: StateVersion,
}

impl Overlay {
    pub fn root(&mut self, trie: &Trie, version: StateVersion) -> io::Result<[u8; 32]> {
        let Trie::Child(name) = trie else {
            let remembered = self.hashed.take().filter(|hashed| hashed.version == version);
            let hashed = remembered.map_or_else(|| self.hash_all(version), Ok)?;
            return Ok(self.hashed.insert(hashed).trees[&Trie::Main].root(blake2));
        };
        let stored = match self.changes.get(trie) {
            _ if self.hashed.is_some() => self.get(&Trie::Main, &root_key(name))?,
            None => self.get_committed(&Trie::Main, &root_key(name))?,
            Some(changes) => {
                let tree = self.changed_tree(trie, changes, version)?;
                self.write(&Trie::Main, &root_key(name), stored_root(&tree));
                return Ok(tree.root(blake2));
            }
        };
        Ok(stored.and_then(|root| root.first_chunk().copied()).unwrap_or_else(|| Tree::default().root(blake2)))
    }

    /// What to commit: the state as its last root saw it, if that still holds. Open transactions are rolled back.
    pub fn finish(mut self, version: StateVersion) -> io::Result<Hashed> {
        let remembered = self.hashed.take();
        while self.end_transaction(false) {}
        self.recorder = None;
        let mut hashed = remembered.map_or_else(|| self.hash_all(version), Ok)?;
        hashed.changes.extend(self.changes.remove_entry(&Trie::OffchainIndex));
        Ok(hashed)
    }

    fn hash_all(&self, version: StateVersion) -> io::Result<Hashed> {
        let mut main = self.changes.get(&Trie::Main).cloned().unwrap_or_default();
        let mut hashed = Hashed { changes: Changes::new(), trees: Trees::new(), version };
        for (trie, changes) in &self.changes {
            if let Trie::Child(name) = trie {
                let tree = self.changed_tree(trie, changes, version)?;
                main.insert(root_key(name), stored_root(&tree));
                hashed.trees.insert(trie.clone(), tree);
                hashed.changes.insert(trie.clone(), changes.clone());
            }
        }
        hashed.trees.insert(Trie::Main, self.changed_tree(&Trie::Main, &main, version)?);
        hashed.changes.insert(Trie::Main, main);
        Ok(hashed)
    }

    fn changed_tree(
        &self,
        trie: &Trie,
        changes: &BTreeMap<Vec<u8>, Option<Vec<u8>>>,
        version: StateVersion,
    ) -> io::Result<Tree> {
        self.record(trie, |_, _| {})?;
        let (tree, mut bytes) = (self.committed.tree(trie)?, 0);
        let values = changes.iter().map(|(key, change)| {
            bytes += (key.len() + change.as_ref().map_or(0, Vec::len)) as u64;
            (&key[..], change.as_ref().map(|value| Value::new(value, version, blake2)))
        });
        let changed = match &self.recorder {
            Some(recorder) => recorder.borrow_mut().change(&tree, values),
            None => tree.changed(values, blake2),
        };
        self.add_work(KEY_WORK * (1 + changes.len() as u64) + HASHING_WORK_PER_BYTE * (bytes + changed.hashed_bytes));
        Ok(changed.tree)
    }
}

fn stored_root(child: &Tree) -> Option<Vec<u8>> {
    (!child.is_empty()).then(|| child.root(blake2).into())
}
