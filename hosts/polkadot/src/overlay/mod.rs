//! The state as a call sees it: the block's changes, in nested transactions, kept apart from what is committed.

mod roots;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{Excluded, Included, Unbounded};

pub(crate) use self::roots::Hashed;
use crate::committed::Committed;
use crate::scale::{self, Reader};
use crate::storage::{Changes, Trie};
use crate::trie::Tree;
use crate::trie::recorder::Recorder;

const RESERVED_PREFIX: &[u8] = b":child_storage:";
const CHILD_PREFIX: &[u8] = b":child_storage:default:";
/// What passing one key or node counts for, in bytes of work.
const KEY_WORK: u64 = 200;

/// What each key's change was before a transaction first touched it.
type Undo = BTreeMap<(Trie, Vec<u8>), Option<Option<Vec<u8>>>>;

pub(crate) struct Overlay {
    committed: Committed,
    changes: Changes,
    transactions: Vec<Undo>,
    /// The last root of the whole state, until a change makes it stale.
    hashed: Option<Hashed>,
    recorder: Option<RefCell<Recorder>>,
    work: Cell<u64>,
}

/// What clearing a prefix did.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Cleared {
    /// The committed key at which the limit stopped it.
    pub next: Option<Vec<u8>>,
    /// Committed keys, also those that were removed already.
    pub visited: u32,
    pub removed_committed: u32,
    pub removed_written: u32,
}

impl Overlay {
    pub fn new(committed: Committed, records_proof: bool) -> Overlay {
        let recorder = records_proof.then(RefCell::default);
        Overlay { committed, changes: Changes::new(), transactions: Vec::new(), hashed: None, recorder, work: 0.into() }
    }

    /// The work since this was last asked, whose size the caller could not know.
    pub fn take_work(&self) -> u64 {
        let visits = self.recorder.as_ref().map_or(0, |recorder| std::mem::take(&mut recorder.borrow_mut().visits));
        self.work.take() + KEY_WORK * visits
    }

    pub fn proof_size(&self) -> Option<u64> {
        self.recorder.as_ref().map(|recorder| recorder.borrow().bytes)
    }

    pub fn get(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Cow<'_, [u8]>>> {
        match self.change(trie, key) {
            Some(change) => Ok(change.as_ref().map(Cow::from)),
            None => self.get_committed(trie, key),
        }
    }

    pub fn exists(&self, trie: &Trie, key: &[u8]) -> io::Result<bool> {
        if let Some(change) = self.change(trie, key) {
            return Ok(change.is_some());
        }
        self.record(trie, |recorder, tree| recorder.search(tree, key))?;
        Ok(self.committed.storage.get(trie, key)?.is_some())
    }

    /// A direct write to a child's root is ignored.
    pub fn set(&mut self, trie: &Trie, key: &[u8], value: Option<Vec<u8>>) {
        if *trie != Trie::Main || !key.starts_with(RESERVED_PREFIX) {
            self.hashed.take_if(|_| *trie != Trie::OffchainIndex);
            self.write(trie, key, value);
        }
    }

    /// Adds an item to a SCALE list. A value that is none becomes one.
    ///
    /// As in polkadot-sdk, no key is reserved from this, and it does not make the last root stale.
    pub fn append(&mut self, key: &[u8], item: &[u8]) -> io::Result<()> {
        let is_saved = self.transactions.last().is_none_or(|undo| undo.contains_key(&(Trie::Main, key.into())));
        let own = self.changes.get_mut(&Trie::Main).and_then(|changes| changes.get_mut(key)).filter(|_| is_saved);
        let mut list = match own {
            Some(change) => change.take().unwrap_or_default(),
            None => self
                .get(&Trie::Main, key)?
                .inspect(|copied| self.add_work(copied.len() as u64))
                .unwrap_or_default()
                .into_owned(),
        };
        let mut reader = Reader(&list);
        let (count, old_prefix) = match reader.compact() {
            Some(count) => (count.wrapping_add(1), list.len() - reader.0.len()),
            None => (1, list.len()),
        };
        list.splice(..old_prefix, scale::compact(count as usize));
        list.extend_from_slice(item);
        self.write(&Trie::Main, key, Some(list));
        Ok(())
    }

    pub fn next_key(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let mut committed = self.next_committed_key(trie, key)?;
        let own = self.changes.get(trie).map(|changes| changes.range::<[u8], _>((Excluded(key), Unbounded)));
        for (own, change) in own.into_iter().flatten() {
            self.add_work(KEY_WORK);
            if committed.as_ref().is_some_and(|committed| committed < own) {
                break;
            } else if change.is_some() {
                return Ok(Some(own.clone()));
            } else if committed.as_ref() == Some(own) {
                committed = self.next_committed_key(trie, own)?;
            }
        }
        Ok(committed)
    }

    /// Removes this block's keys, and then visits up to `limit` committed ones, from `cursor` on.
    pub fn clear_prefix(
        &mut self,
        trie: &Trie,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> io::Result<Cleared> {
        let mut cleared = Cleared::default();
        if *trie == Trie::Main && prefix.iter().zip(RESERVED_PREFIX).all(|(a, b)| a == b) {
            return Ok(cleared);
        }
        self.hashed = None;
        let own = self.changes.entry(trie.clone()).or_default().range::<[u8], _>((Included(prefix), Unbounded));
        let mut keys = Vec::new();
        for (key, change) in own.take_while(|(key, _)| key.starts_with(prefix)) {
            cleared.removed_written += u32::from(change.is_some());
            keys.push(key.clone());
        }
        let start = cursor.unwrap_or_default().max(prefix);
        // From a cursor past the prefix only the root is read.
        self.record(trie, |recorder, tree| recorder.search(tree, if start.starts_with(prefix) { start } else { &[] }))?;
        for entry in self.committed.storage.entries(trie, Included(start)) {
            let key = entry?.0.into_owned();
            if !key.starts_with(prefix) {
                break;
            }
            self.record(trie, |recorder, tree| recorder.search(tree, &key))?;
            if limit == Some(cleared.visited) {
                cleared.next = Some(key);
                break;
            }
            cleared.visited += 1;
            cleared.removed_committed += u32::from(self.change(trie, &key).is_none());
            keys.push(key);
        }
        for key in keys {
            self.add_work(KEY_WORK + key.len() as u64);
            self.write(trie, &key, None);
        }
        Ok(cleared)
    }

    pub fn start_transaction(&mut self) {
        self.transactions.push(Undo::new());
    }

    /// Says whether one was open.
    pub fn end_transaction(&mut self, keep: bool) -> bool {
        let Some(undo) = self.transactions.pop() else { return false };
        self.add_work(KEY_WORK * undo.len() as u64);
        for (place, before) in undo {
            match (keep, self.transactions.last_mut(), before) {
                (true, Some(outer), before) => _ = outer.entry(place).or_insert(before),
                (true, None, _) => {}
                (false, _, Some(before)) => _ = self.changes.entry(place.0).or_default().insert(place.1, before),
                (false, _, None) => _ = self.changes.entry(place.0).or_default().remove(&place.1),
            }
        }
        if !keep {
            self.add_work(self.changes.len() as u64);
            self.changes.retain(|_, changes| !changes.is_empty());
            self.hashed = None;
        }
        true
    }

    /// Transactions that were left open are rolled back.
    pub fn into_written(mut self) -> Changes {
        while self.end_transaction(false) {}
        self.changes
    }

    fn change(&self, trie: &Trie, key: &[u8]) -> Option<&Option<Vec<u8>>> {
        self.changes.get(trie)?.get(key)
    }

    fn get_committed(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Cow<'_, [u8]>>> {
        self.record(trie, |recorder, tree| recorder.read(tree, key))?;
        self.committed.storage.get(trie, key)
    }

    fn next_committed_key(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.add_work(KEY_WORK);
        let next = self.committed.storage.entries(trie, Excluded(key)).next().transpose()?.map(|(key, _)| key);
        self.record(trie, |recorder, tree| {
            recorder.search(tree, &[key, &[0]].concat());
            next.iter().for_each(|next| recorder.search(tree, next));
        })?;
        Ok(next.map(Cow::into_owned))
    }

    /// A child is reached through its root in the main trie, and is not searched if it has none.
    fn record(&self, trie: &Trie, access: impl FnOnce(&mut Recorder, &Tree)) -> io::Result<()> {
        let Some(recorder) = &self.recorder else { return Ok(()) };
        if let Trie::Child(name) = trie
            && self.get_committed(&Trie::Main, &root_key(name))?.is_none()
        {
            return Ok(());
        }
        self.committed.tree(trie).map(|tree| access(&mut recorder.borrow_mut(), &tree))
    }

    fn write(&mut self, trie: &Trie, key: &[u8], value: Option<Vec<u8>>) {
        if let Trie::Child(name) = trie {
            self.add_work(name.len() as u64);
        }
        let before = self.changes.entry(trie.clone()).or_default().insert(key.into(), value);
        if let Some(undo) = self.transactions.last_mut() {
            undo.entry((trie.clone(), key.into())).or_insert(before);
        }
    }

    fn add_work(&self, work: u64) {
        self.work.set(self.work.get() + work);
    }
}

/// Where the main trie has a child's root.
fn root_key(name: &[u8]) -> Vec<u8> {
    [CHILD_PREFIX, name].concat()
}
