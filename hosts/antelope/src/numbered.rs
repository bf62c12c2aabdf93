//! Numbers things in the order in which they are first named. A thing that is retired gets a new number if it comes back.

use std::collections::BTreeMap;

/// Most actions name no more than this, and searching them takes less time than making an index.
const UNINDEXED: usize = 8;

pub(crate) struct Numbered<T> {
    /// Each with whether it is live.
    items: Vec<(T, bool)>,
    /// The numbers of the later ones that are live.
    index: BTreeMap<T, usize>,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Numbered { items: Vec::new(), index: BTreeMap::new() }
    }
}

impl<T: Copy + Ord> Numbered<T> {
    fn find(&self, item: T) -> Option<usize> {
        self.items
            .iter()
            .take(UNINDEXED)
            .position(|each| *each == (item, true))
            .or_else(|| self.index.get(&item).copied())
    }

    pub fn number(&mut self, item: T) -> usize {
        self.find(item).unwrap_or_else(|| {
            if self.items.len() >= UNINDEXED {
                self.index.insert(item, self.items.len());
            }
            self.items.push((item, true));
            self.items.len() - 1
        })
    }

    /// What has this number, and whether it is live.
    pub fn get(&self, number: usize) -> Option<(T, bool)> {
        self.items.get(number).copied()
    }

    pub fn retire(&mut self, item: T) {
        if let Some(number) = self.find(item) {
            self.items[number].1 = false;
            self.index.remove(&item);
        }
    }
}
