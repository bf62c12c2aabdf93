//! The state as one transaction sees it: its own changes over what is committed.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Excluded, Unbounded};
use std::sync::Arc;

use crate::state::{Key, Record, State};

pub(crate) struct Overlay {
    pub committed: Arc<dyn State>,
    pub changes: BTreeMap<Key, Option<Record>>,
    /// How many removed records a search has had to pass, which is work to be paid for.
    pub passed_over: u64,
}

impl Overlay {
    #[inline]
    pub fn get(&self, key: &Key) -> io::Result<Option<Cow<'_, Record>>> {
        match self.changes.get(key) {
            Some(change) => Ok(change.as_ref().map(Cow::Borrowed)),
            None => self.committed.get(key),
        }
    }

    #[inline]
    pub fn set(&mut self, key: Key, record: Option<Record>) {
        self.changes.insert(key, record);
    }

    pub fn first_from(&mut self, mut bound: Bound<Key>) -> io::Result<Option<Key>> {
        loop {
            let changed = self.changes.range((bound, Unbounded)).next().map(|(key, _)| *key);
            match changed.into_iter().chain(self.committed.first_from(bound.as_ref())?).min() {
                Some(key) if self.is_removed(&key) => bound = Excluded(key),
                found => return Ok(found),
            }
        }
    }

    pub fn last_before(&mut self, mut bound: Key) -> io::Result<Option<Key>> {
        loop {
            let changed = self.changes.range(..bound).next_back().map(|(key, _)| *key);
            match changed.max(self.committed.last_before(&bound)?) {
                Some(key) if self.is_removed(&key) => bound = key,
                found => return Ok(found),
            }
        }
    }

    fn is_removed(&mut self, key: &Key) -> bool {
        let is_removed = matches!(self.changes.get(key), Some(None));
        self.passed_over += u64::from(is_removed);
        is_removed
    }
}
