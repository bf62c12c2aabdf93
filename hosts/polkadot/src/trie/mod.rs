//! The radix-16 trie that commits to a set of keys and values.
//!
//! A guest chooses how deep a trie is, so nothing here recurses. That is why it does not use the crate trie-db.

mod node;
pub(crate) mod proof;
pub(crate) mod recorder;
mod tree;

pub(crate) use node::{MAX_INLINE_VALUE_BYTES, Value};
pub(crate) use tree::Tree;

pub(crate) type Hasher = fn(&[u8]) -> [u8; 32];

/// How a trie holds its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateVersion {
    /// Every value stands in its node.
    #[default]
    V0,
    /// A value of 33 bytes or more is replaced by its hash.
    V1,
}

/// `entries` are in the order of their keys, each once.
pub(crate) fn root<K: AsRef<[u8]>, V: AsRef<[u8]>>(
    entries: &[(K, V)],
    version: StateVersion,
    hash: Hasher,
) -> [u8; 32] {
    let entries = entries.iter().map(|(key, value)| (key, Some(Value::new(value.as_ref(), version, hash))));
    Tree::default().changed(entries, hash).tree.root(hash)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hashing::blake2;

    #[test]
    fn nodes_are_encoded_as_worked_out_by_hand() {
        let (long, hash) = ([7u8; 33], blake2::<32> as Hasher);
        let root_of = |entries: &[(&[u8], &[u8])], version| root(entries, version, hash);
        assert!(hex::encode(root_of(&[], StateVersion::V0)).starts_with("03170a2e"));
        assert_eq!(root_of(&[(&[0xaa], &long)], StateVersion::V0), hash(&[&[0x42, 0xaa, 33 << 2], &long[..]].concat()));
        assert_eq!(root_of(&[(&[0xaa], &long)], StateVersion::V1), hash(&[&[0x22, 0xaa], &hash(&long)[..]].concat()));
        let branch = [&[0x12, 0xaa, 0x02, 0x00][..], &hash(&long), &[4 << 2, 0x41, 0x02, 1 << 2, 9]].concat();
        assert_eq!(root_of(&[(&[0xaa], &long), (&[0xaa, 0x12], &[9])], StateVersion::V1), hash(&branch));
        let long_key = [&[0x7f, 255, 2][..], &[1; 160], &[0]].concat();
        assert_eq!(root_of(&[(&[1; 160], &[])], StateVersion::V1), hash(&long_key));
    }

    #[test]
    fn a_change_gives_the_root_of_the_whole_and_hashes_only_its_path() {
        let (mut random, mut tree) = (fastrand::Rng::with_seed(3), Tree::default());
        let mut whole = std::collections::BTreeMap::new();
        for _ in 0..300 {
            let change = |_| {
                let mut key = vec![0; random.usize(..2) * 6];
                key.extend((0..random.usize(..5)).map(|_| random.u8(..) & 0x31));
                (key, random.bool().then(|| vec![random.u8(..); random.usize(..40)]))
            };
            let changes: std::collections::BTreeMap<_, _> = (0..6).map(change).collect();
            let value = |value: &Vec<u8>| Value::new(value, StateVersion::V1, blake2);
            tree = tree.changed(changes.iter().map(|(key, change)| (key, change.as_ref().map(value))), blake2).tree;
            whole.extend(changes);
            let entries: Vec<_> = whole.iter().filter_map(|(key, value)| Some((key, value.as_ref()?))).collect();
            assert_eq!(tree.root(blake2), root(&entries, StateVersion::V1, blake2));
        }

        let entry = |number: u32| (number.to_be_bytes(), Some(Value::new(&[1; 40], StateVersion::V1, blake2)));
        let work = [0x1000, 0x10000].map(|count| {
            Tree::default().changed((0..count).map(entry), blake2).tree.changed([entry(7)], blake2).hashed_bytes
        });
        assert!(work[1] < work[0] * 3 / 2, "{work:?}");
    }

    #[test]
    fn a_deep_trie_needs_no_deep_stack() {
        let deep = || {
            let key = vec![1; 5000];
            let entries = (0..key.len()).map(|len| (&key[..len], Some(Value::new(&[], StateVersion::V0, blake2))));
            let tree = Tree::default().changed(entries, blake2).tree;
            assert_eq!(tree.changed([(&key, None)], blake2).tree.root(blake2), tree.root(blake2));
        };
        std::thread::Builder::new().stack_size(64 << 10).spawn(deep).unwrap().join().unwrap();
    }
}
