//! Tables: their storage, and the host's handle on one.

use std::cell::Cell;
use std::ops::Range;

use tierce_compiler::abi::VMTable;
use tierce_compiler::limits;
use tierce_compiler::trap::TrapKind;
use tierce_compiler::types::{TableIndex, TableType, ValType};

use crate::error::{Error, LocalFault};
use crate::store::{AsStore, StoreCore, StoreId, TOKEN};
use crate::value::Val;

/// A position in a store's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TableId(pub u32);

pub(crate) struct TableData {
    ty: TableType,
    /// Generated code reads and writes these in place.
    pub elements: Vec<Cell<u64>>,
}

impl TableData {
    /// A table that begins with `first`, and has `fill` in the rest.
    #[inline]
    pub fn in_buffer(
        ty: TableType,
        mut elements: Vec<Cell<u64>>,
        first: &[Cell<u64>],
        fill: u64,
    ) -> Result<TableData, LocalFault> {
        elements.clear();
        elements.try_reserve(ty.minimum as usize).map_err(LocalFault::system("allocate a table"))?;
        elements.extend_from_slice(first);
        elements.resize(ty.minimum as usize, Cell::new(fill));
        Ok(TableData { ty, elements })
    }

    pub fn len(&self) -> u32 {
        self.elements.len() as u32
    }

    /// Its type, with its size as the minimum.
    pub fn current_type(&self) -> TableType {
        TableType::new(self.ty.element, self.len(), self.ty.maximum)
    }

    pub fn native(&self) -> VMTable {
        VMTable { elements: self.elements.as_ptr() as usize, len: self.elements.len() as u64 }
    }

    #[inline]
    pub fn range(&self, start: u32, len: u32) -> Result<&[Cell<u64>], TrapKind> {
        self.elements.get(span(start, len)).ok_or(TrapKind::TableOutOfBounds)
    }

    fn resize(&mut self, len: u32, fill: u64) -> Result<(), LocalFault> {
        self.elements
            .try_reserve(len as usize - self.elements.len())
            .map_err(LocalFault::system("allocate a table"))?;
        self.elements.resize(len as usize, Cell::new(fill));
        Ok(())
    }
}

#[inline]
pub(crate) fn span(start: u32, len: u32) -> Range<usize> {
    start as usize..start as usize + len as usize
}

impl StoreCore {
    #[inline]
    pub(crate) fn table(&self, id: TableId) -> &TableData {
        &self.tables[id.0 as usize]
    }

    pub(crate) fn add_table(&mut self, table: TableData) -> TableId {
        self.tables.push(table);
        TableId(self.tables.len() as u32 - 1)
    }

    /// The size after growing by `added`, if the table's type and the rules allow it.
    pub(crate) fn grown_table_len(&self, id: TableId, added: u32) -> Option<u32> {
        let table = self.table(id);
        let limit = self.engine.rules().limits.table_elements.min(table.ty.maximum.unwrap_or(u32::MAX));
        table.len().checked_add(added).filter(|len| *len <= limit)
    }

    pub(crate) fn resize_table(&mut self, id: TableId, len: u32, fill: u64) -> Result<(), LocalFault> {
        self.engine.0.allocator.check_table(len)?;
        self.tables[id.0 as usize].resize(len, fill)?;
        for instance in &self.instances {
            for (index, _) in (0..).zip(&instance.tables).filter(|(_, used)| **used == id) {
                instance.context.set_table(TableIndex(index), self.table(id).native());
            }
        }
        Ok(())
    }
}

/// A handle on a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Table {
    pub(crate) store: StoreId,
    pub(crate) id: TableId,
}

impl Table {
    /// Makes a table, full of `fill`, for modules to import.
    pub fn new(store: &mut impl AsStore, ty: TableType, fill: Val) -> Result<Table, Error> {
        let (core, _) = store.parts(TOKEN);
        limits::check("table_elements", ty.minimum.into(), core.engine.rules().limits.table_elements, None)
            .map_err(Error::misuse)?;
        if !matches!(ty.element, ValType::FuncRef | ValType::ExternRef)
            || ty.maximum.is_some_and(|most| most < ty.minimum)
        {
            return Err(Error::Usage("a table holds references, and its maximum is at least its minimum".into()));
        }
        let table = TableData::in_buffer(ty, Vec::new(), &[], fill.to_word(ty.element, core)?)
            .map_err(|fault| core.spoil_if_calling(fault))?;
        Ok(Table { store: core.id, id: core.add_table(table) })
    }

    /// How many elements it has.
    pub fn size(&self, store: &impl AsStore) -> Result<u32, Error> {
        Ok(self.data(store.core(TOKEN))?.len())
    }

    /// An element, or `None` past the end.
    pub fn get(&self, store: &impl AsStore, index: u32) -> Result<Option<Val>, Error> {
        let core = store.core(TOKEN);
        let table = self.data(core)?;
        // SAFETY: validation and `set` let only values of the table's type into it.
        Ok(table.elements.get(index as usize).map(|word| unsafe { Val::from_word(table.ty.element, word.get(), core) }))
    }

    /// Changes an element.
    pub fn set(&self, store: &mut impl AsStore, index: u32, value: Val) -> Result<(), Error> {
        let core = store.core(TOKEN);
        let table = self.data(core)?;
        let outside = || Error::Usage(format!("element {index} is outside a table of {}", table.len()));
        table.elements.get(index as usize).ok_or_else(outside)?.set(value.to_word(table.ty.element, core)?);
        Ok(())
    }

    fn data<'a>(&self, core: &'a StoreCore) -> Result<&'a TableData, Error> {
        core.admits(self.store)?;
        Ok(core.table(self.id))
    }
}
