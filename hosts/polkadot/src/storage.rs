//! Where the committed state is kept.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Unbounded};

pub(crate) const CODE_KEY: &[u8] = b":code";
pub(crate) const HEAP_PAGES_KEY: &[u8] = b":heappages";

/// One of the state's maps.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Trie {
    /// The main trie, which also has each child's root.
    Main,
    /// The child trie with this name.
    Child(Vec<u8>),
    /// What blocks write for off-chain workers. It is no part of the state, and goes to [`Offchain`](crate::Offchain).
    OffchainIndex,
}

/// New values by trie and key. `None` removes a key.
pub type Changes = BTreeMap<Trie, BTreeMap<Vec<u8>, Option<Vec<u8>>>>;

/// Keys with their values, in the order of the keys.
pub type Entries<'a> = Box<dyn Iterator<Item = io::Result<(Cow<'a, [u8]>, Cow<'a, [u8]>)>> + 'a>;

/// The committed state. A block reads it, and changes it only once it has succeeded.
///
/// An error is this node's own trouble, and never a block's failure.
pub trait Storage: Send + Sync + 'static {
    /// The value of a key.
    fn get(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Cow<'_, [u8]>>>;

    /// The entries from a lower bound on.
    fn entries(&self, trie: &Trie, from: Bound<&[u8]>) -> Entries<'_>;

    /// Makes all of a block's changes, or none.
    fn commit(&mut self, changes: Changes) -> io::Result<()>;
}

/// A state in memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemoryStorage {
    tries: BTreeMap<Trie, BTreeMap<Vec<u8>, Vec<u8>>>,
}

impl MemoryStorage {
    /// A state that has nothing but this runtime, plain or compressed.
    pub fn with_code(code: &[u8]) -> MemoryStorage {
        let mut storage = MemoryStorage::default();
        storage.insert(Trie::Main, CODE_KEY.into(), code.into());
        storage
    }

    /// Sets a value. The caller keeps a child's root in the main trie right.
    pub fn insert(&mut self, trie: Trie, key: Vec<u8>, value: Vec<u8>) {
        self.tries.entry(trie).or_default().insert(key, value);
    }
}

impl Storage for MemoryStorage {
    fn get(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Cow<'_, [u8]>>> {
        Ok(self.tries.get(trie).and_then(|entries| entries.get(key)).map(Cow::from))
    }

    fn entries(&self, trie: &Trie, from: Bound<&[u8]>) -> Entries<'_> {
        let entries = self.tries.get(trie).map(|entries| entries.range::<[u8], _>((from, Unbounded)));
        Box::new(entries.into_iter().flatten().map(|(key, value)| Ok((key.into(), value.into()))))
    }

    fn commit(&mut self, changes: Changes) -> io::Result<()> {
        for (trie, changes) in changes {
            let entries = self.tries.entry(trie).or_default();
            for (key, change) in changes {
                match change {
                    Some(value) => entries.insert(key, value),
                    None => entries.remove(&key),
                };
            }
        }
        self.tries.retain(|_, entries| !entries.is_empty());
        Ok(())
    }
}
