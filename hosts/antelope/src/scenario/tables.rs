//! The tables at a scenario's end, and where a state differs from them.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Hex, Mismatch, decimal};
use crate::{Entry, Index, MemoryState, Name, TableId};

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Table<R> {
    code: Name,
    scope: Name,
    table: Name,
    rows: Vec<R>,
}

/// A row, or an entry of an index with its key as the contract gave it.
#[derive(Clone, Debug, Deserialize)]
pub(super) struct Row {
    #[serde(deserialize_with = "decimal")]
    primary: u64,
    payer: Name,
    value_hex: Hex,
}

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Idx64Row {
    #[serde(deserialize_with = "decimal")]
    primary: u64,
    payer: Name,
    #[serde(deserialize_with = "decimal")]
    secondary: u64,
}

impl From<Idx64Row> for Row {
    fn from(Idx64Row { primary, payer, secondary }: Idx64Row) -> Row {
        Row { primary, payer, value_hex: Hex(secondary.to_le_bytes().into()) }
    }
}

/// For each entry, its payer and value as expected and as found.
type Sides = BTreeMap<(TableId, Entry), [Option<(Name, Hex)>; 2]>;

/// Only the kinds of index that a scenario lists are compared.
#[derive(Default)]
pub(super) struct Comparison {
    entries: Sides,
    listed: Vec<Option<Index>>,
}

impl Comparison {
    /// `index` is `None` for the rows.
    pub fn expect(&mut self, index: Option<Index>, tables: Option<&[Table<impl Clone + Into<Row>>]>) {
        self.listed.extend(tables.map(|_| index));
        for Table { code, scope, table, rows } in tables.unwrap_or_default() {
            for Row { primary, payer, value_hex } in rows.iter().cloned().map(Into::into) {
                let table = TableId { code: *code, scope: *scope, table: *table };
                let entry = index.map_or(Entry::Row(primary), |index| Entry::Secondary(index, primary));
                self.entries.entry((table, entry)).or_default()[0] = Some((payer, value_hex));
            }
        }
    }

    pub fn mismatches(mut self, state: &MemoryState) -> impl Iterator<Item = Mismatch> {
        for (key, record) in state.records() {
            if kind_of(key.entry).is_some_and(|(index, _)| self.listed.contains(&index)) {
                self.entries.entry((key.table, key.entry)).or_default()[1] =
                    Some((record.payer, Hex(record.value.clone())));
            }
        }
        self.entries.into_iter().filter(|(_, [expected, found])| expected != found).map(|((table, entry), sides)| {
            let [expected, found] =
                sides.map(|side| side.map_or("nothing".into(), |(payer, value)| format!("{value:?} paid by {payer}")));
            let (index, primary) = kind_of(entry).unwrap_or_default();
            let kind = index.map_or("row".into(), |index| format!("{} entry", index.name()));
            let subject = format!("{kind} {primary} of {}/{}/{}", table.code, table.scope, table.table);
            Mismatch { step: None, subject, expected, found }
        })
    }
}

fn kind_of(entry: Entry) -> Option<(Option<Index>, u64)> {
    match entry {
        Entry::Row(primary) => Some((None, primary)),
        Entry::Secondary(index, primary) => Some((Some(index), primary)),
        Entry::Table | Entry::Sorted(..) => None,
    }
}
