//! Measures the proof that a call would need: the committed nodes and values that polkadot-sdk's trie would read.

use std::collections::HashSet;

use super::node::{EMPTY_TRIE, HASH_BYTES, Value};
use super::tree::{Changed, Tree};
use crate::hashing::blake2;
use crate::scale;

#[derive(Default)]
pub(crate) struct Recorder {
    seen: HashSet<[u8; 32]>,
    /// Of each item once, with its length in front.
    pub bytes: u64,
    /// The nodes that were passed, seen before or not, for the caller to charge.
    pub visits: u64,
}

impl Recorder {
    /// A search that does not fetch the value.
    pub fn search(&mut self, tree: &Tree, key: &[u8]) {
        self.descend(tree, key, 2 * key.len());
    }

    pub fn read(&mut self, tree: &Tree, key: &[u8]) {
        self.search(tree, key);
        let found =
            tree.path(key, 2 * key.len()).last().filter(|node| node.depth == 2 * key.len() && *node.key == *key);
        if let Some(Value::Hashed { hash, len }) = found.and_then(|node| node.value.as_ref()) {
            self.add(*hash, *len);
        }
    }

    /// As [`Tree::changed`]. Which nodes a removal reads depends on the changes before it, so they are made one by one.
    pub fn change<'a>(&mut self, tree: &Tree, changes: impl Iterator<Item = (&'a [u8], Option<Value>)>) -> Changed {
        let mut all = Changed { tree: tree.clone(), hashed_bytes: 0, moved: Vec::new() };
        for (key, value) in changes {
            // A trie that was emptied is read like one that never had a key.
            self.search(if all.tree.is_empty() { &all.tree } else { tree }, key);
            let one = all.tree.changed([(key, value)], blake2);
            one.moved.iter().for_each(|node| self.descend(tree, &node.key, node.depth));
            (all.tree, all.hashed_bytes) = (one.tree, all.hashed_bytes + one.hashed_bytes);
        }
        all
    }

    fn descend(&mut self, tree: &Tree, key: &[u8], nibbles: usize) {
        if tree.is_empty() {
            self.add(blake2(EMPTY_TRIE), EMPTY_TRIE.len());
        }
        for (level, node) in tree.path(key, nibbles).enumerate() {
            self.visits += 1;
            // A short node lies inside its parent.
            if level == 0 || node.encoded_len >= HASH_BYTES {
                self.add(node.hash(blake2), node.encoded_len);
            }
        }
    }

    fn add(&mut self, hash: [u8; 32], len: usize) {
        if self.seen.insert(hash) {
            self.bytes += (scale::compact(len).len() + len) as u64;
        }
    }
}
