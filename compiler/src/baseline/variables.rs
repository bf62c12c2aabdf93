//! Locals, globals and tables.

use super::Compiler;
use super::assembler::{RAX, RCX, Register, Rm};
use super::frame::CONTEXT;
use super::operands::{Place, Value};
use crate::abi::ContextLayout;
use crate::shape::IntCondition;
use crate::shape::Width::{self, W32, W64};
use crate::trap::TrapKind;
use crate::types::{FuncIndex, GlobalIndex, TableIndex};

impl Compiler<'_> {
    pub(super) fn local_get(&mut self, local: u32) {
        self.push(Place::Local(local), Width::of(self.body.locals[local as usize]));
    }

    pub(super) fn local_set(&mut self, local: u32) {
        let value = self.pop();
        self.assign(local, value);
        self.release(value);
    }

    pub(super) fn local_tee(&mut self, local: u32) {
        let value = self.pop();
        self.assign(local, value);
        self.push(value.place, value.width);
    }

    fn assign(&mut self, local: u32, value: Value) {
        self.spill_where(self.operands.len(), |place| place == Place::Local(local));
        match self.frame.home(local) {
            Rm::Register(register) => self.load(register, value),
            Rm::Frame(at) => self.store(at, value),
        }
    }

    pub(super) fn global_get(&mut self, global: GlobalIndex) {
        let width = Width::of(self.info.globals[global.index()].content);
        if let Some(bits) = self.info.constant_global(global) {
            return self.push(Place::Const(bits), width);
        }
        let (register, offset) = (self.allocate(), self.global_from_rcx(global));
        on_register!(self.asm, width; mov register, [rcx + offset]);
        self.push_register(register, width);
    }

    pub(super) fn global_set(&mut self, global: GlobalIndex) {
        let value = self.pop();
        let (from, offset) = (self.in_register(value, RAX), self.global_from_rcx(global));
        emit!(self.asm; mov [rcx + offset], Rq(from));
        self.release(value);
    }

    /// Sets `rcx`, and gives the global's offset from there.
    fn global_from_rcx(&mut self, global: GlobalIndex) -> i32 {
        self.load_context(RCX);
        let offset = self.layout.global(global);
        if global.0 >= self.info.imported_globals {
            return offset;
        }
        emit!(self.asm; mov rcx, [rcx + offset]);
        0
    }

    pub(super) fn ref_func(&mut self, func: FuncIndex) {
        let register = self.allocate();
        self.load_context(register);
        emit!(self.asm; add Rq(register), self.layout.func(self.info, func));
        self.push_register(register, W64);
    }

    pub(super) fn table_get(&mut self, table: TableIndex) {
        let index = self.pop();
        self.element_address_to_rcx(table, index);
        self.release(index);
        let register = self.allocate();
        emit!(self.asm; mov Rq(register), [rcx]);
        self.push_register(register, W64);
    }

    pub(super) fn table_set(&mut self, table: TableIndex) {
        let (index, element) = self.pop_pair();
        self.element_address_to_rcx(table, index);
        let from = self.in_register(element, RAX);
        emit!(self.asm; mov [rcx], Rq(from));
        self.release(index);
        self.release(element);
    }

    pub(super) fn table_size(&mut self, table: TableIndex) {
        self.load_context(RCX);
        emit!(self.asm; mov ecx, [rcx + self.layout.table(table) + ContextLayout::TABLE_LEN]);
        self.push_copy(RCX, W32);
    }

    pub(super) fn element_address_to_rcx(&mut self, table: TableIndex, index: Value) {
        let (len, elements) = (ContextLayout::TABLE_LEN, ContextLayout::TABLE_ELEMENTS);
        let table = self.layout.table(table);
        self.load(RAX, index);
        self.load_context(RCX);
        emit!(self.asm; add rax, BYTE 1; cmp rax, [rcx + table + len]);
        self.trap_if(IntCondition::GtU, TrapKind::TableOutOfBounds);
        // A mispredicted check then reads the first element, not one of the guest's choosing.
        emit!(self.asm
            ; mov edx, 1
            ; cmova rax, rdx
            ; mov rcx, [rcx + table + elements]
            ; lea rcx, [BYTE rcx + rax * 8 - 8]
        );
    }

    pub(super) fn load_context(&mut self, to: Register) {
        self.asm.load(W64, to, Rm::Frame(CONTEXT));
    }
}
