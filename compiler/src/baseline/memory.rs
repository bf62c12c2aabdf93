//! Loads, stores and bulk operators. Guard pages do the bounds checks wherever they reach.

use super::Compiler;
use super::assembler::{R8, R9, RAX, RCX, RDI, RDX, Register};
use super::operands::{Place, Value};
use crate::abi::ContextLayout;
use crate::schedule::BYTES_PER_WORD;
use crate::shape::Width::{self, W32, W64};
use crate::shape::{IntCondition, Shape};
use crate::trap::TrapKind;
use crate::types::PAGE_BYTES;

const MEMORY_BYTES: i8 = ContextLayout::MEMORY_BYTES as i8;

/// An instruction with a guest address between two lists of tokens, in its shortest form.
macro_rules! at_address {
    ($asm:expr, $index:ident, $offset:ident; [$($before:tt)*] [$($after:tt)*]) => {
        match i8::try_from($offset) {
            Ok(near) => emit!($asm; $($before)* [BYTE r11 + Rq($index) * 1 + near] $($after)*),
            Err(_) => emit!($asm; $($before)* [r11 + Rq($index) * 1 + $offset] $($after)*),
        }
    };
}

impl Compiler<'_> {
    /// Growing moves the memory to another slice, so this follows every call. It keeps `rax`.
    pub(super) fn load_memory_base(&mut self) {
        if self.frame.uses_memory {
            self.load_context(RCX);
            emit!(self.asm; mov r11, [BYTE rcx + ContextLayout::MEMORY_BASE as i8]);
        }
    }

    pub(super) fn memory_load(&mut self, shape: Shape, offset: u32) {
        let Shape::Load { ty, bytes, signed } = shape else { unreachable!("the analysis pairs loads with this shape") };
        let address = self.pop();
        let to = if let Place::Register(register) = address.place { register } else { self.allocate() };
        let (index, offset) = self.address(address, offset, bytes);
        self.may_trap(TrapKind::MemoryOutOfBounds);
        match (bytes, signed, Width::of(ty)) {
            (1, false, _) => at_address!(self.asm, index, offset; [movzx Rd(to), BYTE] []),
            (1, true, W32) => at_address!(self.asm, index, offset; [movsx Rd(to), BYTE] []),
            (1, true, W64) => at_address!(self.asm, index, offset; [movsx Rq(to), BYTE] []),
            (2, false, _) => at_address!(self.asm, index, offset; [movzx Rd(to), WORD] []),
            (2, true, W32) => at_address!(self.asm, index, offset; [movsx Rd(to), WORD] []),
            (2, true, W64) => at_address!(self.asm, index, offset; [movsx Rq(to), WORD] []),
            (4, true, W64) => at_address!(self.asm, index, offset; [movsxd Rq(to), DWORD] []),
            (4, ..) => at_address!(self.asm, index, offset; [mov Rd(to),] []),
            _ => at_address!(self.asm, index, offset; [mov Rq(to),] []),
        }
        self.push_register(to, Width::of(ty));
    }

    pub(super) fn memory_store(&mut self, shape: Shape, offset: u32) {
        let Shape::Store { bytes, .. } = shape else { unreachable!("the analysis pairs stores with this shape") };
        let (address, value) = self.pop_pair();
        let (index, offset) = self.address(address, offset, bytes);
        let from = self.in_register(value, RCX);
        self.may_trap(TrapKind::MemoryOutOfBounds);
        match bytes {
            1 => at_address!(self.asm, index, offset; [mov] [, Rb(from)]),
            2 => at_address!(self.asm, index, offset; [mov] [, Rw(from)]),
            4 => at_address!(self.asm, index, offset; [mov] [, Rd(from)]),
            _ => at_address!(self.asm, index, offset; [mov] [, Rq(from)]),
        }
        self.release(address);
        self.release(value);
    }

    /// A register and a displacement to add to the base. An access there faults unless it is in bounds.
    #[inline]
    fn address(&mut self, address: Value, offset: u32, bytes: u8) -> (Register, i32) {
        let (index, guarded) = (self.in_register(address, RAX), self.target.guard_covers(offset, bytes));
        if let (true, Ok(offset)) = (guarded, i32::try_from(offset)) {
            return (index, offset);
        }
        // A checked access counts back from its end, so that the verifier sees the very value that was compared.
        let len = if guarded { 0 } else { i32::from(bytes) };
        self.asm.load_constant(RCX, u64::from(offset) + len as u64);
        emit!(self.asm; lea rax, [Rq(index) + rcx]);
        if !guarded {
            self.load_context(RDX);
            emit!(self.asm; cmp rax, [BYTE rdx + MEMORY_BYTES]);
            self.trap_if(IntCondition::GtU, TrapKind::MemoryOutOfBounds);
            // A mispredicted check then reads the memory's start, not an address of the guest's choosing.
            emit!(self.asm; mov ecx, len; cmova rax, rcx);
        }
        (RAX, -len)
    }

    pub(super) fn memory_size(&mut self) {
        self.load_context(RCX);
        emit!(self.asm; mov rcx, [BYTE rcx + MEMORY_BYTES]; shr rcx, PAGE_BYTES.ilog2() as i8);
        self.push_copy(RCX, W32);
    }

    pub(super) fn memory_copy(&mut self) {
        self.check_and_pay_for_bulk(&[RDX, RCX]);
        self.call_bulk_routine(ContextLayout::MOVE_BYTES);
    }

    pub(super) fn memory_fill(&mut self) {
        self.check_and_pay_for_bulk(&[RDX]);
        self.call_bulk_routine(ContextLayout::FILL_BYTES);
    }

    /// Leaves the three operands in `rdx`, `rcx` and `r8`, and the context in `rdi`.
    fn check_and_pay_for_bulk(&mut self, addresses: &[Register]) {
        self.pop_to_argument_registers(0, 3);
        self.load_context(RDI);
        for &address in addresses {
            emit!(self.asm; lea rax, [Rq(address) + Rq(R8)]; cmp rax, [BYTE rdi + MEMORY_BYTES]);
            self.trap_if(IntCondition::GtU, TrapKind::MemoryOutOfBounds);
        }
        self.asm.load_constant(R9, self.target.rules.schedule.per_word.into());
        emit!(self.asm
            ; lea rax, [BYTE r8 + (BYTES_PER_WORD - 1) as i8]
            ; shr rax, BYTES_PER_WORD.ilog2() as i8
            ; imul rax, r9
            ; sub r15, rax
        );
        let check = self.ledger.pay_down_to(self.ledger.debt, true);
        self.pay(check);
    }

    fn call_bulk_routine(&mut self, routine: i32) {
        emit!(self.asm; mov esi, edx; mov edx, ecx; mov ecx, r8d; call QWORD [BYTE rdi + routine as i8]);
        self.load_memory_base();
    }
}
