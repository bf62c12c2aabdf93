//! Where the chain's accounts and tables are kept.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::account::Account;
use crate::name::Name;

/// One table of one contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId {
    /// The contract that owns it.
    pub code: Name,
    /// Any number of the contract's choosing.
    pub scope: Name,
    /// Its name.
    pub table: Name,
}

/// A kind of secondary index, by its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Index {
    /// `idx64`.
    U64,
    /// `idx128`.
    U128,
    /// `idx256`.
    U256,
    /// `idx_double`.
    Double,
    /// `idx_long_double`.
    LongDouble,
}

impl Index {
    /// What stands for it in the names of imports.
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        ["idx64", "idx128", "idx256", "idx_double", "idx_long_double"][self as usize]
    }
}

/// What a key names within its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Entry {
    /// The table itself. The value is how many rows and secondary entries it has, as 8 little-endian bytes.
    Table,
    /// The row with this primary key.
    Row(u64),
    /// The secondary entry of this primary key. The value is the secondary key, as the contract gave it.
    Secondary(Index, u64),
    /// The place of that entry in its index: a form of the secondary key that sorts, and the primary key.
    Sorted(Index, [u64; 4], u64),
}

/// A key of the state. Its order is the one that a [`State`] must keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    /// The table.
    pub table: TableId,
    /// The entry in it.
    pub entry: Entry,
}

/// What stands under a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// The account that pays for its RAM.
    pub payer: Name,
    /// Its bytes.
    pub value: Vec<u8>,
}

/// Accounts, and an ordered map of records. A transaction reads it, and changes it only once it has succeeded.
///
/// The chain keeps records of its own, such as the use of RAM, in tables whose `code` is the empty name.
///
/// An error is this node's own trouble, and never a transaction's outcome.
pub trait State: Send + Sync + 'static {
    /// The account with this name.
    fn account(&self, name: Name) -> io::Result<Option<Cow<'_, Account>>>;

    /// Makes or replaces an account.
    fn set_account(&mut self, name: Name, account: Account) -> io::Result<()>;

    /// The record under a key.
    fn get(&self, key: &Key) -> io::Result<Option<Cow<'_, Record>>>;

    /// The least key that is within this lower bound.
    fn first_from(&self, bound: Bound<&Key>) -> io::Result<Option<Key>>;

    /// The greatest key that is less than this one.
    fn last_before(&self, key: &Key) -> io::Result<Option<Key>>;

    /// Makes all of a transaction's changes, or none. `None` removes a record.
    fn commit(&mut self, changes: BTreeMap<Key, Option<Record>>) -> io::Result<()>;

    /// The same, for a transaction that also makes or replaces accounts.
    ///
    /// By default it sets each account and then commits. A state whose writes can fail should do both as one.
    fn commit_with_accounts(
        &mut self,
        changes: BTreeMap<Key, Option<Record>>,
        accounts: BTreeMap<Name, Account>,
    ) -> io::Result<()> {
        accounts.into_iter().try_for_each(|(name, account)| self.set_account(name, account))?;
        self.commit(changes)
    }
}

/// A state in memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemoryState {
    accounts: BTreeMap<Name, Account>,
    /// The chain's own, which sort first, and then the contracts'. Apart, each is found sooner.
    records: [BTreeMap<Key, Record>; 2],
}

#[inline]
fn part_of(key: &Key) -> usize {
    usize::from(key.table.code != Name::default())
}

impl MemoryState {
    /// Every record of a contract, in order.
    pub fn records(&self) -> impl Iterator<Item = (&Key, &Record)> {
        self.records[1].iter()
    }
}

impl State for MemoryState {
    fn account(&self, name: Name) -> io::Result<Option<Cow<'_, Account>>> {
        Ok(self.accounts.get(&name).map(Cow::Borrowed))
    }

    fn set_account(&mut self, name: Name, account: Account) -> io::Result<()> {
        self.accounts.insert(name, account);
        Ok(())
    }

    fn get(&self, key: &Key) -> io::Result<Option<Cow<'_, Record>>> {
        Ok(self.records[part_of(key)].get(key).map(Cow::Borrowed))
    }

    fn first_from(&self, bound: Bound<&Key>) -> io::Result<Option<Key>> {
        let first = if let Included(key) | Excluded(key) = bound { part_of(key) } else { 0 };
        Ok(self.records[first..].iter().find_map(|part| part.range((bound, Unbounded)).next()).map(|(key, _)| *key))
    }

    fn last_before(&self, key: &Key) -> io::Result<Option<Key>> {
        Ok(self.records[..=part_of(key)]
            .iter()
            .rev()
            .find_map(|part| part.range(..key).next_back())
            .map(|(key, _)| *key))
    }

    fn commit(&mut self, changes: BTreeMap<Key, Option<Record>>) -> io::Result<()> {
        for (key, change) in changes {
            match change {
                Some(record) => self.records[part_of(&key)].insert(key, record),
                None => self.records[part_of(&key)].remove(&key),
            };
        }
        Ok(())
    }
}
