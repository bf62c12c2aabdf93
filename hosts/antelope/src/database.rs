//! Contract tables: rows and secondary entries, the handles that contracts hold on them, and their RAM.

use std::ops::Bound;

use crate::context::Context;
use crate::error::{DUPLICATE_KEY, Stop, fail, require};
use crate::name::Name;
use crate::numbered::Numbered;
use crate::state::{Entry, Index, Key, Record, TableId};

/// A secondary index, or with `None` the rows themselves. Each has handles of its own.
pub(crate) type Space = Option<Index>;

pub(crate) const NO_TABLE: i32 = -1;
const TABLE_RAM: i64 = 112;

/// Contracts see the numbers, so they must be Leap's: entries count up from 0, and tables' ends down from −2.
#[derive(Default)]
pub(crate) struct Iterators {
    rows: Handles,
    /// By [`Index`], up to the last one used. Most actions use none, and each action makes and drops all this.
    indices: Vec<Handles>,
}

#[derive(Default)]
struct Handles {
    tables: Numbered<TableId>,
    /// A table's position and a primary key.
    entries: Numbered<(usize, u64)>,
}

fn entry_of(space: Space, primary: u64) -> Entry {
    space.map_or(Entry::Row(primary), |index| Entry::Secondary(index, primary))
}

fn ram_for(space: Space, record: &Record) -> i64 {
    112 + record.value.len() as i64
        + space.map_or(0, |index| if index == Index::U256 { 16 } else { record.value.len().min(16) as i64 })
}

/// Where an entry stands when its space is walked.
pub(crate) fn place_of(space: Space, value: &[u8], primary: u64) -> Entry {
    let Some(index) = space else { return Entry::Row(primary) };
    let word =
        |at: usize| value.get(8 * at..).and_then(<[u8]>::first_chunk).map_or(0, |word| u64::from_le_bytes(*word));
    let float = |high: u64, low: u64| match (high >> 63, high << 1 | low) {
        (_, 0) => [1 << 63, 0, 0, 0],
        (0, _) => [high | 1 << 63, low, 0, 0],
        _ => [!high, !low, 0, 0],
    };
    let order = match index {
        Index::U64 | Index::U128 | Index::U256 => [word(1), word(0), word(3), word(2)],
        Index::Double => float(word(0), 0),
        Index::LongDouble => float(word(1), word(0)),
    };
    Entry::Sorted(index, order, primary)
}

/// The primary key of a place, if that is in this table and space.
fn primary_at(found: Option<Key>, table: TableId, space: Space) -> Option<u64> {
    match (found.filter(|key| key.table == table)?.entry, space) {
        (Entry::Row(primary), None) => Some(primary),
        (Entry::Sorted(index, _, primary), Some(wanted)) if index == wanted => Some(primary),
        _ => None,
    }
}

impl Context {
    fn handles(&mut self, space: Space) -> &mut Handles {
        let Iterators { rows, indices } = &mut self.action.iterators;
        let Some(index) = space else { return rows };
        indices.resize_with(indices.len().max(index as usize + 1), Handles::default);
        &mut indices[index as usize]
    }

    /// The handle of an entry, or with `None` that of the table's end.
    pub(crate) fn handle(&mut self, space: Space, table: TableId, primary: Option<u64>) -> i32 {
        let handles = self.handles(space);
        let table = handles.tables.number(table);
        let Some(primary) = primary else { return -2 - table as i32 };
        handles.entries.number((table, primary)) as i32
    }

    /// The handle for what a search found.
    pub(crate) fn handle_or_no_table(&mut self, space: Space, table: TableId, found: Option<u64>) -> Result<i32, Stop> {
        let exists = found.is_some() || self.state.get(&Key { table, entry: Entry::Table })?.is_some();
        Ok(if exists { self.handle(space, table, found) } else { NO_TABLE })
    }

    pub(crate) fn resolve(&mut self, space: Space, handle: i32) -> Result<(TableId, u64), Stop> {
        require!(handle >= NO_TABLE, "table_operation_not_permitted", "the iterator is at the table's end");
        let handles = self.handles(space);
        let entry = usize::try_from(handle).ok().and_then(|position| handles.entries.get(position));
        let found =
            entry.and_then(|((table, primary), is_live)| Some((handles.tables.get(table)?.0, primary, is_live)));
        let (table, primary, is_live) =
            found.ok_or_else(|| fail("invalid_table_iterator", format!("there is no iterator {handle}")))?;
        require!(is_live, "table_operation_not_permitted", "the iterator's row was removed");
        Ok((table, primary))
    }

    pub(crate) fn record(
        &self,
        space: Space,
        table: TableId,
        primary: u64,
    ) -> Result<Option<std::borrow::Cow<'_, Record>>, Stop> {
        Ok(self.state.get(&Key { table, entry: entry_of(space, primary) })?)
    }

    /// The primary key of the first entry within the bound.
    pub(crate) fn seek(&mut self, space: Space, table: TableId, bound: Bound<Entry>) -> Result<Option<u64>, Stop> {
        Ok(primary_at(self.state.first_from(bound.map(|entry| Key { table, entry }))?, table, space))
    }

    /// The next handle, with its primary key if it is an entry's.
    pub(crate) fn next(&mut self, space: Space, handle: i32) -> Result<(i32, Option<u64>), Stop> {
        if handle < NO_TABLE {
            return Ok((NO_TABLE, None));
        }
        let Key { table, entry } = self.place(space, handle)?;
        let found = self.seek(space, table, Bound::Excluded(entry))?;
        Ok((self.handle(space, table, found), found))
    }

    pub(crate) fn previous(&mut self, space: Space, handle: i32) -> Result<(i32, Option<u64>), Stop> {
        let (table, found) = if handle < NO_TABLE {
            let table = self.handles(space).tables.get((-2 - i64::from(handle)) as usize).map(|(table, _)| table);
            let table =
                table.ok_or_else(|| fail("invalid_table_iterator", format!("there is no iterator {handle}")))?;
            let last = space.map_or(Entry::Row(u64::MAX), |index| Entry::Sorted(index, [u64::MAX; 4], u64::MAX));
            let last = Key { table, entry: last };
            (table, if self.state.get(&last)?.is_some() { Some(last) } else { self.state.last_before(last)? })
        } else {
            let place = self.place(space, handle)?;
            (place.table, self.state.last_before(place)?)
        };
        let found = primary_at(found, table, space);
        Ok((if found.is_some() { self.handle(space, table, found) } else { NO_TABLE }, found))
    }

    fn place(&mut self, space: Space, handle: i32) -> Result<Key, Stop> {
        let (table, primary) = self.resolve(space, handle)?;
        let record = if space.is_some() { self.record(space, table, primary)? } else { None };
        Ok(Key { table, entry: place_of(space, record.as_ref().map_or(&[], |record| &record.value), primary) })
    }

    pub(crate) fn store(
        &mut self,
        space: Space,
        [scope, table]: [Name; 2],
        primary: u64,
        record: Record,
    ) -> Result<i32, Stop> {
        self.require_writable()?;
        require!(record.payer != Name::default(), "invalid_table_payer", "a new record needs a payer");
        let table = TableId { code: self.run.receiver, scope, table };
        require!(
            self.record(space, table, primary)?.is_none(),
            DUPLICATE_KEY,
            "the table has the key {primary} already"
        );
        if record.payer != table.code {
            self.existing_account(record.payer)?;
        }
        self.count_entries(table, record.payer, 1)?;
        self.bill_ram(record.payer, ram_for(space, &record));
        self.put(space, table, primary, record);
        Ok(self.handle(space, table, Some(primary)))
    }

    /// An empty payer stands for the one that there is.
    pub(crate) fn update(&mut self, space: Space, handle: i32, record: Record) -> Result<(), Stop> {
        let (table, primary, old_payer, old_ram) = self.take_out(space, handle)?;
        let payer = if record.payer == Name::default() { old_payer } else { record.payer };
        let ram = ram_for(space, &record);
        if payer != old_payer {
            self.existing_account(payer)?;
        }
        if (payer, ram) != (old_payer, old_ram) {
            self.bill_ram(old_payer, -old_ram);
            self.bill_ram(payer, ram);
        }
        self.put(space, table, primary, Record { payer, ..record });
        Ok(())
    }

    pub(crate) fn remove(&mut self, space: Space, handle: i32) -> Result<(), Stop> {
        let (table, primary, payer, ram) = self.take_out(space, handle)?;
        self.bill_ram(payer, -ram);
        self.state.set(Key { table, entry: entry_of(space, primary) }, None);
        let handles = self.handles(space);
        let position = handles.tables.number(table);
        handles.entries.retire((position, primary));
        self.count_entries(table, payer, -1)
    }

    fn require_writable(&self) -> Result<(), Stop> {
        require!(!self.is_read_only, "table_operation_not_permitted", "a read-only transaction cannot write");
        Ok(())
    }

    /// Takes an entry out of its index. Gives its table, its primary key, its payer and its RAM.
    fn take_out(&mut self, space: Space, handle: i32) -> Result<(TableId, u64, Name, i64), Stop> {
        self.require_writable()?;
        let (table, primary) = self.resolve(space, handle)?;
        require!(table.code == self.run.receiver, "table_access_violation", "only {} may write its tables", table.code);
        let old = self.record(space, table, primary)?.ok_or_else(|| std::io::Error::other("a record has vanished"))?;
        let (payer, ram, place) = (old.payer, ram_for(space, &old), place_of(space, &old.value, primary));
        if space.is_some() {
            self.state.set(Key { table, entry: place }, None);
        }
        Ok((table, primary, payer, ram))
    }

    fn put(&mut self, space: Space, table: TableId, primary: u64, record: Record) {
        if space.is_some() {
            self.state.set(Key { table, entry: place_of(space, &record.value, primary) }, Some(Record::default()));
        }
        self.state.set(Key { table, entry: entry_of(space, primary) }, Some(record));
    }

    /// A table appears with its first entry, on that one's payer, and goes with its last.
    fn count_entries(&mut self, table: TableId, payer: Name, change: i64) -> Result<(), Stop> {
        let key = Key { table, entry: Entry::Table };
        let count_in = |record: &Record| record.value.first_chunk().map_or(0, |count| i64::from_le_bytes(*count));
        let (payer, before) = self.state.get(&key)?.map_or((payer, 0), |record| (record.payer, count_in(&record)));
        let after = before + change;
        if before == 0 || after == 0 {
            self.bill_ram(payer, change * TABLE_RAM);
            let Iterators { rows, indices } = &mut self.action.iterators;
            indices.iter_mut().chain([rows]).for_each(|handles| handles.tables.retire(table));
        }
        self.state.set(key, (after > 0).then(|| Record { payer, value: after.to_le_bytes().into() }));
        Ok(())
    }
}
