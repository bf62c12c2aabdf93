//! Loads, stores and bulk operators. Guard pages do the bounds checks wherever they reach.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I8X16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};

use super::translator::{Translator, ir_type};
use crate::abi::ContextLayout;
use crate::schedule::{BYTES_PER_WORD, memory_charge};
use crate::shape::Shape;
use crate::trap::TrapKind;
use crate::types::PAGE_BYTES;

/// Copies and fills of a constant size up to this are done in line.
const MAX_INLINE_BYTES: u64 = 128;

/// The operands of one machine access to guest memory.
#[derive(Clone, Copy)]
struct Access {
    flags: MemFlagsData,
    address: Value,
    offset: i32,
}

impl Translator<'_> {
    /// Growing moves the memory to another slice, so this follows every call.
    pub(super) fn load_memory_base(&mut self) {
        if self.unit.info.memory.is_some() {
            let base = self.context_field(self.regions.context, ContextLayout::MEMORY_BASE);
            self.builder.def_var(self.memory_base, base);
        }
    }

    pub(super) fn load(&mut self, shape: Shape, offset: u32) {
        let Shape::Load { ty, bytes, signed } = shape else { unreachable!("the analysis pairs loads with this shape") };
        let (ty, index) = (ir_type(ty), self.pop());
        let Access { flags, address, offset } = self.access(index, offset, bytes);
        let ins = self.builder.ins();
        let value = match (bytes, signed) {
            _ if u32::from(bytes) == ty.bytes() => ins.load(ty, flags, address, offset),
            (1, false) => ins.uload8(ty, flags, address, offset),
            (1, true) => ins.sload8(ty, flags, address, offset),
            (2, false) => ins.uload16(ty, flags, address, offset),
            (2, true) => ins.sload16(ty, flags, address, offset),
            (_, false) => ins.uload32(flags, address, offset),
            (_, true) => ins.sload32(flags, address, offset),
        };
        self.push(value);
    }

    pub(super) fn store(&mut self, shape: Shape, offset: u32) {
        let Shape::Store { ty, bytes } = shape else { unreachable!("the analysis pairs stores with this shape") };
        let [index, value] = self.pop_array();
        let Access { flags, address, offset } = self.access(index, offset, bytes);
        let ins = self.builder.ins();
        match bytes {
            _ if u32::from(bytes) == ir_type(ty).bytes() => ins.store(flags, value, address, offset),
            1 => ins.istore8(flags, value, address, offset),
            2 => ins.istore16(flags, value, address, offset),
            _ => ins.istore32(flags, value, address, offset),
        };
    }

    pub(super) fn memory_size(&mut self) {
        let bytes = self.context_field(self.regions.context, ContextLayout::MEMORY_BYTES);
        let pages = self.builder.ins().ushr_imm_u(bytes, i64::from(PAGE_BYTES.ilog2()));
        let pages = self.builder.ins().ireduce(I32, pages);
        self.push(pages);
    }

    pub(super) fn memory_copy(&mut self) {
        let [to, from, len] = self.pop_array();
        if let Some(bytes) = self.inline_size(len) {
            let (ty, source) = (chunk_type(bytes), self.access(from, 0, bytes));
            let load = |at| self.builder.ins().load(ty, source.flags, source.address, source.offset + at);
            let chunks: Vec<Value> = chunk_offsets(bytes).map(load).collect();
            return self.store_chunks(to, bytes, chunks);
        }
        self.check_and_pay_for_bulk(&[to, from], len);
        self.call_routine(ContextLayout::MOVE_BYTES, &[self.context, to, from, len], None);
    }

    pub(super) fn memory_fill(&mut self) {
        let [to, value, len] = self.pop_array();
        if let Some(bytes) = self.inline_size(len) {
            let byte = self.builder.ins().ireduce(I8, value);
            let chunk = match chunk_type(bytes) {
                I8 => byte,
                I8X16 => self.builder.ins().splat(I8X16, byte),
                ty => {
                    let wide = self.builder.ins().uextend(ty, byte);
                    self.builder.ins().imul_imm_u(wide, 0x0101_0101_0101_0101 >> (64 - ty.bits()))
                }
            };
            return self.store_chunks(to, bytes, std::iter::repeat(chunk));
        }
        self.check_and_pay_for_bulk(&[to], len);
        self.call_routine(ContextLayout::FILL_BYTES, &[self.context, to, value, len], None);
    }

    pub(super) fn inline_size(&self, len: Value) -> Option<u8> {
        self.known_bits(len).filter(|bytes| (1..=MAX_INLINE_BYTES).contains(bytes)).map(|bytes| bytes as u8)
    }

    /// The highest chunk goes first: if it fits then all do, so a trap leaves nothing half written.
    fn store_chunks(&mut self, to: Value, bytes: u8, chunks: impl IntoIterator<Item = Value>) {
        let Access { flags, address, offset } = self.access(to, 0, bytes);
        for (at, chunk) in chunk_offsets(bytes).zip(chunks) {
            self.builder.ins().store(flags, chunk, address, offset + at);
        }
        self.charge(memory_charge(&self.unit.target.rules.schedule, bytes.into()));
    }

    fn check_and_pay_for_bulk(&mut self, addresses: &[Value], len: Value) {
        let (len, size) = (
            self.builder.ins().uextend(I64, len),
            self.context_field(self.regions.context, ContextLayout::MEMORY_BYTES),
        );
        for address in addresses {
            let start = self.builder.ins().uextend(I64, *address);
            let end = self.builder.ins().iadd(start, len);
            let outside = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, end, size);
            self.trap_if(outside, TrapKind::MemoryOutOfBounds);
        }
        let rounded = self.builder.ins().iadd_imm_u(len, BYTES_PER_WORD as i64 - 1);
        let words = self.builder.ins().ushr_imm_u(rounded, i64::from(BYTES_PER_WORD.ilog2()));
        let charge = match self.unit.target.rules.schedule.per_word {
            1 => words,
            price => self.builder.ins().imul_imm_u(words, i64::from(price)),
        };
        self.pay_computed(charge);
    }

    fn access(&mut self, index: Value, offset: u32, bytes: u8) -> Access {
        let base = self.builder.use_var(self.memory_base);
        let constant = self.known_bits(index).and_then(|index| u32::try_from(index + u64::from(offset)).ok());
        let (address, offset) = match constant {
            Some(at) if u64::from(at) + u64::from(bytes) <= self.unit.target.address_space_bytes => (base, at.into()),
            _ if self.unit.target.guard_covers(offset, bytes) => {
                let index = self.builder.ins().uextend(I64, index);
                (self.builder.ins().iadd(base, index), offset.into())
            }
            _ => {
                let size = self.context_field(self.regions.context, ContextLayout::MEMORY_BYTES);
                let end = self.checked_end(index, offset, bytes, size, TrapKind::MemoryOutOfBounds);
                (self.builder.ins().iadd(base, end), -i64::from(bytes))
            }
        };
        // Inline copies add to the displacement, which has 31 bits.
        let (address, offset) = match i32::try_from(offset + MAX_INLINE_BYTES as i64) {
            Ok(_) => (address, offset as i32),
            Err(_) => (self.builder.ins().iadd_imm_u(address, offset), 0),
        };
        let flags = self.regions.guest.with_trap_code(Some(self.trap_code(TrapKind::MemoryOutOfBounds)));
        Access { flags, address, offset }
    }

    /// Gives `index + offset + len`, after a trap if that is above `size`. An access counts back from there, so that the
    /// verifier sees the very value that was compared.
    pub(super) fn checked_end(&mut self, index: Value, offset: u32, len: u8, size: Value, trap: TrapKind) -> Value {
        let index = self.builder.ins().uextend(I64, index);
        let end = self.builder.ins().iadd_imm_u(index, i64::from(offset) + i64::from(len));
        let outside = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, end, size);
        self.trap_if(outside, trap);
        // A mispredicted check then reads the start, not a place of the guest's choosing.
        let least = self.builder.ins().iconst(I64, i64::from(len));
        self.builder.ins().select_spectre_guard(outside, least, end)
    }
}

fn chunk_type(bytes: u8) -> Type {
    Type::int_with_byte_size(1 << bytes.ilog2()).filter(|ty| ty.bytes() <= 8).unwrap_or(I8X16)
}

/// Where equal chunks cover `bytes`, highest first. The highest may overlap the next.
fn chunk_offsets(bytes: u8) -> impl Iterator<Item = i32> {
    let (bytes, chunk) = (u32::from(bytes), chunk_type(bytes).bytes());
    (0..bytes.div_ceil(chunk)).rev().map(move |position| (position * chunk).min(bytes - chunk) as i32)
}
