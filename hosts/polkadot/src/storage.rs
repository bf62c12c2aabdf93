//! Where the committed state is kept.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Unbounded};

use crate::trie::{MAX_INLINE_VALUE_BYTES, StateVersion};

pub(crate) const PENDING_CODE_KEY: &[u8] = b":pending_code";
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

    /// The same, with the version under which the values were written. This is the one that a chain calls.
    ///
    /// A value keeps its version until it is written again. A storage that is to be opened again while a chain moves
    /// from one version to the other must remember it for each value of more than 32 bytes.
    fn commit_with_version(&mut self, changes: Changes, _version: StateVersion) -> io::Result<()> {
        self.commit(changes)
    }

    /// The version under which a value was written. `None` stands for that of the runtime which the chain starts with.
    fn version(&self, _trie: &Trie, _key: &[u8]) -> io::Result<Option<StateVersion>> {
        Ok(None)
    }
}

/// A state in memory. Two are equal if they have the same keys and values.
#[derive(Clone, Debug, Default, Eq)]
pub struct MemoryStorage {
    tries: BTreeMap<Trie, BTreeMap<Vec<u8>, Vec<u8>>>,
    versions: BTreeMap<(Trie, Vec<u8>), StateVersion>,
    /// That of the first commit, for the values that were inserted without one.
    first_version: Option<StateVersion>,
}

impl PartialEq for MemoryStorage {
    fn eq(&self, other: &MemoryStorage) -> bool {
        self.tries == other.tries
    }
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
        self.put(&trie, key, Some(value), None);
    }

    /// The same, for a state in which some values were written under one version and some under the other.
    pub fn insert_with_version(&mut self, trie: Trie, key: Vec<u8>, value: Vec<u8>, version: StateVersion) {
        self.put(&trie, key, Some(value), Some(version));
    }

    fn put(&mut self, trie: &Trie, key: Vec<u8>, value: Option<Vec<u8>>, version: Option<StateVersion>) {
        let place = (trie.clone(), key);
        match version.filter(|_| value.as_ref().is_some_and(|value| value.len() > MAX_INLINE_VALUE_BYTES)) {
            Some(version) => self.versions.insert(place.clone(), version),
            None => self.versions.remove(&place),
        };
        let entries = self.tries.entry(place.0).or_default();
        match value {
            Some(value) => entries.insert(place.1, value),
            None => entries.remove(&place.1),
        };
        if entries.is_empty() {
            self.tries.remove(trie);
        }
    }

    fn put_all(&mut self, changes: Changes, version: Option<StateVersion>) {
        for (trie, changes) in changes {
            changes.into_iter().for_each(|(key, change)| self.put(&trie, key, change, version));
        }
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
        self.put_all(changes, None);
        Ok(())
    }

    fn commit_with_version(&mut self, changes: Changes, version: StateVersion) -> io::Result<()> {
        self.first_version.get_or_insert(version);
        self.put_all(changes, Some(version));
        Ok(())
    }

    fn version(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<StateVersion>> {
        Ok(self.versions.get(&(trie.clone(), key.into())).copied().or(self.first_version))
    }
}
