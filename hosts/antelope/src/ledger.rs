//! The chain's own records. They stand in tables of the empty name, which no account has and no contract can read.

use std::io;

use crate::name::Name;
use crate::packing::{Packed, packed_fields};
use crate::state::{Entry, Index, Key, Record, State, TableId};

/// A table's number is never 0, so that the table which contracts are shown for the empty name stays empty.
#[derive(Clone, Copy)]
enum Table {
    Globals = 1,
    Accounts,
    Abis,
    LastUsed,
    Deferred,
    Due,
}

fn key(table: Table, scope: Name, entry: Entry) -> Key {
    Key { table: TableId { code: Name::default(), scope, table: Name(table as u64) }, entry }
}

pub(crate) fn globals() -> Key {
    key(Table::Globals, Name::default(), Entry::Row(0))
}

/// An [`AccountEntry`].
pub(crate) fn account(name: Name) -> Key {
    key(Table::Accounts, name, Entry::Row(0))
}

pub(crate) fn abi(name: Name) -> Key {
    key(Table::Abis, name, Entry::Row(0))
}

/// A time in microseconds.
pub(crate) fn last_used(actor: Name, permission: Name) -> Key {
    key(Table::LastUsed, actor, Entry::Row(permission.0))
}

pub(crate) fn deferred(sender: Name, id: u128) -> Key {
    key(Table::Deferred, sender, Entry::Sorted(Index::U128, [(id >> 64) as u64, id as u64, 0, 0], 0))
}

/// The place of a deferred transaction in the order of time. It holds the time at which that was sent.
pub(crate) fn due(time_us: u64, sender: Name, id: u128) -> Key {
    key(Table::Due, Name::default(), Entry::Sorted(Index::U256, [time_us, sender.0, (id >> 64) as u64, id as u64], 0))
}

pub(crate) fn record_of(value: &impl Packed) -> Record {
    Record { payer: Name::default(), value: value.to_packed() }
}

pub(crate) fn value_of<T: Packed>(record: &Record) -> io::Result<T> {
    T::from_packed(&record.value).map_err(|_| io::Error::other("one of the chain's own records is damaged"))
}

pub(crate) fn read<T: Packed>(state: &dyn State, key: &Key) -> io::Result<Option<T>> {
    state.get(key)?.as_deref().map(value_of).transpose()
}

/// What an account uses and may use. A limit of −1 means that there is none, which is the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Resources {
    /// The bytes of RAM that it pays for.
    pub ram_usage: i64,
    /// The most that those may be at the end of a transaction.
    pub ram_limit: i64,
    /// Its share of NET, for the node to bill by.
    pub net_weight: i64,
    /// Its share of CPU time, for the node to bill by.
    pub cpu_weight: i64,
}
packed_fields!(Resources: ram_usage, ram_limit, net_weight, cpu_weight);

impl Default for Resources {
    fn default() -> Resources {
        Resources { ram_usage: 0, ram_limit: -1, net_weight: -1, cpu_weight: -1 }
    }
}

/// What is kept of an account beside the [`Account`](crate::Account). One that has no entry has the default.
#[derive(Clone, Copy, Default)]
pub(crate) struct AccountEntry {
    pub resources: Resources,
    pub created_us: u64,
}
packed_fields!(AccountEntry: resources, created_us);
