//! The functions on the primary table and the secondary indices.

use std::ops::Bound::{Excluded, Included};

use super::Memory;
use super::action::read_into;
use crate::context::Context;
use crate::database::place_of;
use crate::error::{Stop, require};
use crate::name::Name;
use crate::state::{Entry, Index, Record, TableId};

#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    Exact,
    LowerBound,
    UpperBound,
}

/// The tables of the empty name are the chain's own, so a contract is shown one of them that is never used.
fn table_id([code, scope, table]: [u64; 3]) -> TableId {
    TableId { code: Name(code), scope: Name(scope), table: Name(if code == 0 { 0 } else { table }) }
}

/// A secondary key in the contract's memory. Only for `idx256` does the contract give a length, in words of 16 bytes.
#[derive(Clone, Copy)]
pub struct KeyAt(pub Index, pub u32, pub Option<u32>);

impl KeyAt {
    fn bytes(self, memory: &impl Memory) -> Result<&[u8], Stop> {
        let KeyAt(index, address, words) = self;
        let Some(words) = words else {
            return memory.value_bytes(address, if matches!(index, Index::U64 | Index::Double) { 8 } else { 16 });
        };
        let key = memory.span(address, words.saturating_mul(16))?;
        require!(words == 2, "db_api_exception", "a 256-bit key has 2 words, not {words}");
        Ok(key)
    }

    fn read(self, memory: &impl Memory) -> Result<&[u8], Stop> {
        let key = self.bytes(memory)?;
        let is_nan = match self.0 {
            Index::Double => key.first_chunk().is_some_and(|bits| f64::from_le_bytes(*bits).is_nan()),
            Index::LongDouble => {
                key.first_chunk().is_some_and(|bits| super::float128::is_nan(u128::from_le_bytes(*bits)))
            }
            _ => false,
        };
        require!(!is_nan, "transaction_exception", "NaN is not allowed as a secondary key");
        Ok(key)
    }

    /// The order shows when the two overlap. Leap writes a primary key that is aligned first, and one that is not last.
    fn write_with_primary(
        self,
        memory: &mut impl Memory,
        key: &[u8],
        primary_to: u32,
        primary: u64,
    ) -> Result<(), Stop> {
        let primary = primary.to_le_bytes();
        let mut writes = [(self.1, key), (primary_to, &primary[..])];
        if primary_to.is_multiple_of(8) {
            writes.reverse();
        }
        writes
            .into_iter()
            .try_for_each(|(address, bytes)| memory.fill_buffer(address, bytes.len() as u32, bytes).map(drop))
    }
}

#[doc(hidden)]
impl Context {
    pub fn db_store(&mut self, [scope, table, payer, id]: [u64; 4], value: &[u8]) -> Result<i32, Stop> {
        self.store(None, [Name(scope), Name(table)], id, Record { payer: Name(payer), value: value.into() })
    }

    pub fn db_update(&mut self, handle: i32, payer: u64, value: &[u8]) -> Result<(), Stop> {
        self.update(None, handle, Record { payer: Name(payer), value: value.into() })
    }

    pub fn db_remove(&mut self, space: Option<Index>, handle: i32) -> Result<(), Stop> {
        self.remove(space, handle)
    }

    pub fn db_get(&mut self, memory: &mut impl Memory, handle: i32, to: u32, len: u32) -> Result<u32, Stop> {
        memory.span(to, len)?;
        let (table, primary) = self.resolve(None, handle)?;
        read_into(memory, to, len, self.record(None, table, primary)?.as_ref().map_or(&[], |row| &row.value))
    }

    pub fn db_step(
        &mut self,
        memory: &mut impl Memory,
        space: Option<Index>,
        forwards: bool,
        handle: i32,
        primary_to: u32,
    ) -> Result<i32, Stop> {
        memory.value_bytes(primary_to, 8)?;
        let (handle, primary) = if forwards { self.next(space, handle) } else { self.previous(space, handle) }?;
        primary.map_or(Ok(()), |primary| memory.set_value(primary_to, &primary.to_le_bytes())).map(|()| handle)
    }

    pub fn db_search(&mut self, search: Search, table: [u64; 3], id: u64) -> Result<i32, Stop> {
        let table = table_id(table);
        let found = match search {
            Search::Exact => self.record(None, table, id)?.map(|_| id),
            Search::LowerBound => self.seek(None, table, Included(Entry::Row(id)))?,
            Search::UpperBound => self.seek(None, table, Excluded(Entry::Row(id)))?,
        };
        self.handle_or_no_table(None, table, found)
    }

    pub fn db_end(&mut self, space: Option<Index>, table: [u64; 3]) -> Result<i32, Stop> {
        self.handle_or_no_table(space, table_id(table), None)
    }

    pub fn index_store(
        &mut self,
        memory: &impl Memory,
        [scope, table, payer, id]: [u64; 4],
        key: KeyAt,
    ) -> Result<i32, Stop> {
        self.store(
            Some(key.0),
            [Name(scope), Name(table)],
            id,
            Record { payer: Name(payer), value: key.read(memory)?.into() },
        )
    }

    pub fn index_update(&mut self, memory: &impl Memory, handle: i32, payer: u64, key: KeyAt) -> Result<(), Stop> {
        self.update(Some(key.0), handle, Record { payer: Name(payer), value: key.read(memory)?.into() })
    }

    pub fn index_find_primary(
        &mut self,
        memory: &mut impl Memory,
        table: [u64; 3],
        key: KeyAt,
        id: u64,
    ) -> Result<i32, Stop> {
        key.bytes(memory)?;
        let (table, space) = (table_id(table), Some(key.0));
        let found = self.record(space, table, id)?;
        let found = found.map(|entry| memory.fill_buffer(key.1, entry.value.len() as u32, &entry.value)).transpose()?;
        self.handle_or_no_table(space, table, found.map(|_| id))
    }

    pub fn index_search(
        &mut self,
        memory: &mut impl Memory,
        search: Search,
        table: [u64; 3],
        key: KeyAt,
        primary_to: u32,
    ) -> Result<i32, Stop> {
        memory.value_bytes(primary_to, 8)?;
        let (table, space, wanted) = (table_id(table), Some(key.0), key.read(memory)?);
        let first = place_of(space, wanted, 0);
        let bound =
            if search == Search::UpperBound { Excluded(place_of(space, wanted, u64::MAX)) } else { Included(first) };
        let mut found = self.seek(space, table, bound)?;
        if let Some(primary) = found
            && let Some(entry) = self.record(space, table, primary)?
        {
            if search != Search::Exact {
                key.write_with_primary(memory, &entry.value, primary_to, primary)?;
            } else if place_of(space, &entry.value, 0) == first {
                memory.set_value(primary_to, &primary.to_le_bytes())?;
            } else {
                found = None;
            }
        }
        self.handle_or_no_table(space, table, found)
    }
}
