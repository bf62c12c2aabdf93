//! The state as a call sees it: the block's changes, in nested transactions, kept apart from what is committed.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use crate::hashing::blake2;
use crate::scale::{self, Reader};
use crate::storage::{Changes, Storage, Trie};
use crate::trie::{self, StateVersion};

const RESERVED_PREFIX: &[u8] = b":child_storage:";
const CHILD_PREFIX: &[u8] = b":child_storage:default:";
/// What passing one key counts for, in bytes of work.
const KEY_WORK: u64 = 200;
const HASHING_WORK_PER_BYTE: u64 = 10;

/// What each key's change was before a transaction first touched it.
type Undo = BTreeMap<(Trie, Vec<u8>), Option<Option<Vec<u8>>>>;
type Entry<'a> = (Cow<'a, [u8]>, Cow<'a, [u8]>);

pub(crate) struct Overlay {
    committed: Arc<dyn Storage>,
    changes: Changes,
    transactions: Vec<Undo>,
    /// Work whose size the caller could not know, for it to charge.
    pub work: std::cell::Cell<u64>,
}

impl Overlay {
    pub fn new(committed: Arc<dyn Storage>) -> Overlay {
        Overlay { committed, changes: Changes::new(), transactions: Vec::new(), work: 0.into() }
    }

    pub fn get(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Cow<'_, [u8]>>> {
        match self.changes.get(trie).and_then(|changes| changes.get(key)) {
            Some(change) => Ok(change.as_ref().map(Cow::from)),
            None => self.committed.get(trie, key),
        }
    }

    /// A direct write to a child's root is ignored.
    pub fn set(&mut self, trie: &Trie, key: &[u8], value: Option<Vec<u8>>) {
        if !is_reserved(trie, key) {
            self.write(trie, key, value);
        }
    }

    /// Adds an item to a SCALE list. A value that is none becomes one.
    pub fn append(&mut self, key: &[u8], item: &[u8]) -> io::Result<()> {
        if is_reserved(&Trie::Main, key) {
            return Ok(());
        }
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
        let (count, old_prefix) = match reader.compact().and_then(|count| count.checked_add(1)) {
            Some(count) => (count, list.len() - reader.0.len()),
            None => (1, list.len()),
        };
        list.splice(..old_prefix, scale::compact(count as usize));
        list.extend_from_slice(item);
        self.write(&Trie::Main, key, Some(list));
        Ok(())
    }

    pub fn next_key(&self, trie: &Trie, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.entries(trie, Excluded(key)).next().transpose()?.map(|(key, _)| key.into_owned()))
    }

    /// Removes this block's keys, and then up to `limit` committed ones, of which those that are removed already
    /// count too. Gives whether more are left, and how many were visited.
    pub fn clear_prefix(&mut self, trie: &Trie, prefix: &[u8], limit: Option<u32>) -> io::Result<(bool, u32)> {
        if *trie == Trie::Main && prefix.iter().zip(RESERVED_PREFIX).all(|(a, b)| a == b) {
            return Ok((false, 0));
        }
        let own = self
            .changes
            .get(trie)
            .into_iter()
            .flat_map(|changes| changes.range::<[u8], _>((Included(prefix), Unbounded)));
        let mut keys: Vec<Vec<u8>> =
            own.map(|(key, _)| key).take_while(|key| key.starts_with(prefix)).cloned().collect();
        let (mut visited, mut has_more) = (0, false);
        for entry in self.committed.entries(trie, Included(prefix)) {
            let (key, _) = entry?;
            if !key.starts_with(prefix) || limit == Some(visited) {
                has_more = key.starts_with(prefix);
                break;
            }
            visited += 1;
            keys.push(key.into_owned());
        }
        for key in keys {
            self.add_work(KEY_WORK + key.len() as u64);
            self.write(trie, &key, None);
        }
        Ok((has_more, visited))
    }

    pub fn root(&mut self, trie: &Trie, version: StateVersion) -> io::Result<[u8; 32]> {
        if *trie == Trie::Main {
            self.update_child_roots(version)?;
        }
        let entries: Vec<Entry<'_>> = self.entries(trie, Unbounded).collect::<io::Result<_>>()?;
        self.add_work(
            entries.iter().map(|(key, value)| HASHING_WORK_PER_BYTE * (key.len() + value.len() + 64) as u64).sum(),
        );
        let (root, is_empty) = (trie::root(&entries, version, blake2), entries.is_empty());
        if let Trie::Child(name) = trie {
            self.write(&Trie::Main, &[CHILD_PREFIX, name].concat(), (!is_empty).then(|| root.into()));
        }
        Ok(root)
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
        true
    }

    /// Transactions that were left open are rolled back.
    pub fn into_changes(mut self, version: StateVersion) -> io::Result<Changes> {
        while self.end_transaction(false) {}
        self.update_child_roots(version).map(|()| self.changes)
    }

    fn update_child_roots(&mut self, version: StateVersion) -> io::Result<()> {
        let changed =
            self.changes.iter().filter(|(trie, changes)| matches!(trie, Trie::Child(_)) && !changes.is_empty());
        let changed: Vec<Trie> = changed.map(|(trie, _)| trie.clone()).collect();
        self.add_work(KEY_WORK * self.changes.len() as u64);
        changed.iter().try_for_each(|child| self.root(child, version).map(drop))
    }

    fn write(&mut self, trie: &Trie, key: &[u8], value: Option<Vec<u8>>) {
        let before = self.changes.entry(trie.clone()).or_default().insert(key.into(), value);
        if let Some(undo) = self.transactions.last_mut() {
            undo.entry((trie.clone(), key.into())).or_insert(before);
        }
    }

    fn entries<'a>(&'a self, trie: &Trie, from: Bound<&[u8]>) -> impl Iterator<Item = io::Result<Entry<'a>>> + use<'a> {
        let own = self.changes.get(trie).map(|changes| changes.range::<[u8], _>((from, Unbounded)));
        let (mut own, mut committed) =
            (own.into_iter().flatten().peekable(), self.committed.entries(trie, from).peekable());
        std::iter::from_fn(move || {
            loop {
                self.add_work(KEY_WORK);
                let comes_first = |key: &[u8], committed: Option<&io::Result<Entry<'_>>>| match committed {
                    Some(entry) => entry.as_ref().is_ok_and(|(other, _)| key <= &**other),
                    None => true,
                };
                let Some((key, change)) = own.next_if(|(key, _)| comes_first(key, committed.peek())) else {
                    return committed.next();
                };
                committed.next_if(|entry| entry.as_ref().is_ok_and(|(other, _)| **other == **key));
                if let Some(value) = change {
                    return Some(Ok((key.into(), value.into())));
                }
            }
        })
    }

    fn add_work(&self, work: u64) {
        self.work.set(self.work.get() + work);
    }
}

fn is_reserved(trie: &Trie, key: &[u8]) -> bool {
    *trie == Trie::Main && key.starts_with(RESERVED_PREFIX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::MemoryStorage;

    /// The whole state, copied for each transaction.
    type Model = BTreeMap<(Trie, Vec<u8>), Vec<u8>>;

    #[test]
    fn random_nested_changes_match_a_model_that_copies_everything() {
        let (mut random, mut storage, mut committed) =
            (fastrand::Rng::with_seed(8), MemoryStorage::default(), Model::new());
        let tries = [Trie::Main, Trie::Child(b"a".into()), Trie::Child(b"ab".into())];
        for _ in 0..60 {
            let (mut overlay, mut levels) = (Overlay::new(Arc::new(storage.clone())), vec![committed.clone()]);
            for _ in 0..100 {
                let (trie, key) =
                    (&tries[random.usize(..3)], (0..random.usize(1..4)).map(|_| random.u8(..3)).collect::<Vec<u8>>());
                let (place, value, depth) =
                    ((trie.clone(), key.clone()), vec![random.u8(..4) << 2; random.usize(..40)], levels.len());
                let model = &mut levels[depth - 1];
                match random.u8(..10) {
                    0..=2 => {
                        model.insert(place.clone(), value.clone());
                        overlay.set(trie, &key, Some(value));
                    }
                    3 => {
                        model.remove(&place);
                        overlay.set(trie, &key, None);
                    }
                    4 if model.get(&(Trie::Main, key.clone())).is_none_or(|list| list.first() < Some(&200)) => {
                        let list = model.entry((Trie::Main, key.clone())).or_default();
                        *list = [&[list.first().unwrap_or(&0) + 4], list.get(1..).unwrap_or(&[]), &value].concat();
                        overlay.append(&key, &value).unwrap();
                    }
                    5 => {
                        let (limit, matches) =
                            (random.u32(..4), |(of, other): &(Trie, Vec<u8>)| of == trie && other.starts_with(&key));
                        let old: Vec<_> = committed.keys().filter(|place| matches(place)).collect();
                        let is_written = |place: &(Trie, Vec<u8>)| {
                            overlay.changes.get(trie).is_some_and(|changes| changes.contains_key(&place.1))
                        };
                        model.retain(|place, _| {
                            !matches(place)
                                || old.iter().skip(limit as usize).any(|kept| *kept == place) && !is_written(place)
                        });
                        assert_eq!(
                            overlay.clear_prefix(trie, &key, Some(limit)).unwrap(),
                            (old.len() > limit as usize, limit.min(old.len() as u32))
                        );
                    }
                    6 | 7 => {
                        overlay.start_transaction();
                        levels.push(levels[depth - 1].clone());
                    }
                    _ => {
                        let keep = random.bool();
                        assert_eq!(overlay.end_transaction(keep), depth > 1);
                        (depth > 1).then(|| levels.remove(depth - 1 - usize::from(keep)));
                    }
                }
                let model = &levels[levels.len() - 1];
                assert_eq!(overlay.get(trie, &key).unwrap().as_deref(), model.get(&place).map(Vec::as_slice));
                let next = model.keys().find(|other| **other > place && other.0 == *trie).map(|(_, key)| key.clone());
                assert_eq!(overlay.next_key(trie, &key).unwrap().filter(|key| key[0] != b':'), next);
            }
            storage.commit(overlay.into_changes(StateVersion::V1).unwrap()).unwrap();
            committed = levels.swap_remove(0);
            let entries_of = |trie: &Trie| {
                committed
                    .iter()
                    .filter(|(place, _)| place.0 == *trie)
                    .map(|(place, value)| (place.1.clone(), value.clone()))
                    .collect::<Vec<_>>()
            };
            let mut main = entries_of(&Trie::Main);
            for (name, child) in [(&b"a"[..], entries_of(&tries[1])), (b"ab", entries_of(&tries[2]))]
                .iter()
                .filter(|(_, child)| !child.is_empty())
            {
                main.push(([CHILD_PREFIX, name].concat(), trie::root(child, StateVersion::V1, blake2).into()));
            }
            assert_eq!(
                Overlay::new(Arc::new(storage.clone())).root(&Trie::Main, StateVersion::V1).unwrap(),
                trie::root(&main, StateVersion::V1, blake2)
            );
        }
    }

    #[test]
    fn a_limited_clear_counts_visits_and_makes_no_progress_within_a_block() {
        let mut storage = MemoryStorage::default();
        (1..=5).for_each(|last| storage.insert(Trie::Main, vec![9, last], vec![last]));
        let mut overlay = Overlay::new(Arc::new(storage));
        for (last, value) in [(0, Some(vec![0])), (7, Some(vec![7])), (2, None)] {
            overlay.set(&Trie::Main, &[9, last], value);
        }
        assert_eq!([(); 2].map(|()| overlay.clear_prefix(&Trie::Main, &[9], Some(3)).unwrap()), [(true, 3); 2]);
        assert_eq!(
            overlay.root(&Trie::Main, StateVersion::V0).unwrap(),
            trie::root(&[([9, 4], [4]), ([9, 5], [5])], StateVersion::V0, blake2)
        );
    }
}
