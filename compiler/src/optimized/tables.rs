//! Checked access to tables.

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

use super::translator::Translator;
use crate::abi::ContextLayout;
use crate::trap::TrapKind;
use crate::types::TableIndex;

pub(super) const ELEMENT: i32 = -8;

impl Translator<'_> {
    pub(super) fn table_get(&mut self, table: TableIndex) {
        let index = self.pop();
        let address = self.element_address(table, index);
        let element = self.builder.ins().load(I64, self.regions.table_elements, address, ELEMENT);
        self.push(element);
    }

    pub(super) fn table_set(&mut self, table: TableIndex) {
        let [index, element] = self.pop_array();
        let address = self.element_address(table, index);
        self.builder.ins().store(self.regions.table_elements, element, address, ELEMENT);
    }

    pub(super) fn table_size(&mut self, table: TableIndex) {
        let len = self.table_len(table);
        let len = self.builder.ins().ireduce(I32, len);
        self.push(len);
    }

    /// The element lies at [`ELEMENT`] from it.
    pub(super) fn element_address(&mut self, table: TableIndex, index: Value) -> Value {
        let len = self.table_len(table);
        let end = self.checked_end(index, 0, 1, len, TrapKind::TableOutOfBounds);
        let offset = self.builder.ins().ishl_imm_u(end, 3);
        let field = self.unit.layout.table(table) + ContextLayout::TABLE_ELEMENTS;
        let elements = self.context_field(self.regions.context, field);
        self.builder.ins().iadd(elements, offset)
    }

    fn table_len(&mut self, table: TableIndex) -> Value {
        let ty = self.unit.info.tables[table.index()];
        if ty.maximum == Some(ty.minimum) {
            return self.builder.ins().iconst(I64, i64::from(ty.minimum));
        }
        let field = self.unit.layout.table(table) + ContextLayout::TABLE_LEN;
        self.builder.ins().load(I64, self.regions.context, self.context, field)
    }
}
