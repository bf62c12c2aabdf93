//! The state as one transaction sees it: its own changes over what is committed.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Bound::{self, Excluded, Unbounded};
use std::sync::Arc;

use crate::account::Account;
use crate::error::{Stop, require};
use crate::globals::Globals;
use crate::ledger::{self, AccountEntry, Resources};
use crate::name::Name;
use crate::packing::Packed;
use crate::state::{Key, Record, State};

pub(crate) struct Overlay {
    pub committed: Arc<dyn State>,
    pub changes: BTreeMap<Key, Option<Record>>,
    /// Those that are new or changed.
    pub accounts: BTreeMap<Name, Account>,
    pub globals: Arc<Globals>,
    /// The accounts that have gone past their limit of RAM, or further past it. They may still come back.
    overdrawn: BTreeSet<Name>,
    /// How many removed records a search has had to pass, which is work to be paid for.
    pub passed_over: u64,
}

fn excess(Resources { ram_usage, ram_limit, .. }: Resources) -> i64 {
    if ram_limit < 0 { 0 } else { ram_usage.saturating_sub(ram_limit).max(0) }
}

impl Overlay {
    pub fn new(committed: Arc<dyn State>, globals: Arc<Globals>) -> Overlay {
        let (changes, accounts, overdrawn) = Default::default();
        Overlay { committed, changes, accounts, globals, overdrawn, passed_over: 0 }
    }

    #[inline]
    pub fn account(&self, name: Name) -> io::Result<Option<Cow<'_, Account>>> {
        self.accounts.get(&name).map_or_else(|| self.committed.account(name), |it| Ok(Some(Cow::Borrowed(it))))
    }

    pub fn add_account(&mut self, name: Name, account: Account, created_us: u64) {
        self.accounts.insert(name, account);
        self.write(ledger::account(name), &AccountEntry { created_us, ..AccountEntry::default() });
    }

    pub fn entry(&self, name: Name) -> io::Result<AccountEntry> {
        self.read(&ledger::account(name)).map(Option::unwrap_or_default)
    }

    pub fn change_resources(&mut self, name: Name, change: impl FnOnce(Resources) -> Resources) -> io::Result<()> {
        let entry = self.entry(name)?;
        let resources = change(entry.resources);
        if excess(resources) > excess(entry.resources) {
            self.overdrawn.insert(name);
        }
        self.write(ledger::account(name), &AccountEntry { resources, ..entry });
        Ok(())
    }

    pub fn add_ram_usage(&mut self, name: Name, bytes: i64) -> io::Result<()> {
        self.change_resources(name, |old| Resources { ram_usage: old.ram_usage.saturating_add(bytes), ..old })
    }

    pub fn check_ram_limits(&self) -> Result<(), Stop> {
        for name in &self.overdrawn {
            let missing = excess(self.entry(*name)?.resources);
            require!(missing == 0, "ram_usage_exceeded", "{name} needs {missing} more bytes of RAM than it has");
        }
        Ok(())
    }

    /// Gives the change's result, and the size of the record that was written.
    pub fn change_globals<T>(&mut self, change: impl FnOnce(&mut Globals) -> T) -> (T, usize) {
        let result = change(Arc::make_mut(&mut self.globals));
        let record = ledger::record_of(&*self.globals);
        let bytes = record.value.len();
        self.set(ledger::globals(), Some(record));
        (result, bytes)
    }

    /// Reads one of the chain's own records.
    pub fn read<T: Packed>(&self, key: &Key) -> io::Result<Option<T>> {
        self.get(key)?.as_deref().map(ledger::value_of).transpose()
    }

    pub fn write(&mut self, key: Key, value: &impl Packed) {
        self.set(key, Some(ledger::record_of(value)));
    }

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
