//! Calls under the native ABI.

use super::assembler::{R8, R9, RAX, RCX, RDI, RDX, RSI, Rm, Source};
use super::frame::{ARGUMENT_REGISTERS, STACK_LEFT, WORD};
use super::operands::{Place, Value};
use super::{Compiler, Linkage};
use crate::abi::{ContextLayout, SignatureKey};
use crate::body::Service;
use crate::machine::{CallSite, Callee};
use crate::shape::IntCondition;
use crate::shape::Width::{self, W32, W64};
use crate::trap::TrapKind;
use crate::types::{FuncIndex, FuncType, TableIndex, TypeIndex};

/// More arguments than this on the stack are copied by a loop, so that a call's code stays short.
const MAX_UNROLLED_ARGUMENTS: usize = 8;

impl Compiler<'_> {
    pub(super) fn call(&mut self, func: FuncIndex) {
        let (ty, payment) = (self.info.func_type(func), self.ledger.before_call());
        self.pay(payment);
        self.pass_arguments(ty);
        self.load_context(RDI);
        match self.info.body_index(func) {
            Some(body) if self.linkage == Linkage::Direct => {
                self.calls.push(CallSite { offset: self.asm.offset() + 1, callee: Callee::Body(body as u32) });
                emit!(self.asm; call 0);
            }
            // Until the callee is compiled its entry is a trampoline, which reads `r10`.
            Some(body) => emit!(self.asm
                ; mov rax, [BYTE rdi + ContextLayout::ENTRIES as i8]
                ; mov r10d, body as i32
                ; call QWORD [rax + WORD * body as i32]
            ),
            None => {
                emit!(self.asm; lea r11, [rdi + self.layout.func(self.info, func)]);
                self.call_record_in_r11();
            }
        }
        self.take_results(ty);
    }

    pub(super) fn call_indirect(&mut self, ty: TypeIndex, table: TableIndex) {
        let payment = self.ledger.before_call();
        self.pay(payment);
        let func_type = &self.info.types[ty.index()];
        let signature = SignatureKey::of(func_type);
        self.find_record(table, signature);
        self.drop_operands_above(self.operands.len() - 1);
        if signature == SignatureKey::LONG {
            self.push_copy(RCX, W64);
            self.push_copy(RCX, W64);
            self.service(Service::CheckSignature(ty));
            let record = self.pop();
            self.load(RCX, record);
            self.release(record);
        }
        emit!(self.asm; mov r11, rcx);
        self.pass_arguments(func_type);
        self.call_record_in_r11();
        self.take_results(func_type);
    }

    /// Puts in `rcx` the function that the top operand names, after a trap unless it has this signature.
    fn find_record(&mut self, table: TableIndex, signature: SignatureKey) {
        self.element_address_to_rcx(table, self.operands[self.operands.len() - 1]);
        emit!(self.asm; mov rcx, [rcx]);
        self.may_trap(TrapKind::NullFunction);
        emit!(self.asm; mov rdx, [BYTE rcx + ContextLayout::FUNC_SIGNATURE as i8]);
        let expected: Source = self.source(Value { place: Place::Const(signature.0), width: W64 }, RAX);
        self.asm.compare(W64, RDX, expected);
        self.trap_if(IntCondition::Ne, TrapKind::SignatureMismatch);
    }

    fn call_record_in_r11(&mut self) {
        emit!(self.asm
            ; mov rdi, [BYTE r11 + ContextLayout::FUNC_CALLEE as i8]
            ; call QWORD [BYTE r11 + ContextLayout::FUNC_CODE as i8]
        );
    }

    pub(super) fn service(&mut self, service: Service) {
        let payment = self.ledger.pay_down_to(0, false);
        self.pay(payment);
        self.pop_to_argument_registers(1, service.operands());
        self.asm.load_constant(RDX, service.encode());
        self.asm.load(W32, RSI, Rm::Frame(STACK_LEFT));
        self.load_context(RDI);
        emit!(self.asm; call QWORD [BYTE rdi + ContextLayout::HOST_TRAMPOLINE as i8]);
        self.load_memory_base();
        if service.has_result() {
            self.push_copy(RAX, W32);
        }
    }

    /// Sets all that a callee reads but `rdi`.
    fn pass_arguments(&mut self, ty: &FuncType) {
        let (count, in_registers) = (ty.params().len(), ty.params().len().min(ARGUMENT_REGISTERS.len()));
        let first = self.operands.len() - count;
        if count - in_registers > MAX_UNROLLED_ARGUMENTS {
            self.spill_top(count - in_registers);
            emit!(self.asm; mov rdx, rsp);
            self.asm.copy_words_to_rdx(self.frame.operand(first + in_registers), count - in_registers);
        } else {
            for argument in in_registers..count {
                self.store(self.frame.outgoing(argument), self.operands[first + argument]);
            }
        }
        self.drop_operands_above(first + in_registers);
        self.pop_to_argument_registers(0, in_registers);
        if ty.results().len() > 1 {
            let address = ARGUMENT_REGISTERS.get(count).copied().unwrap_or(RAX);
            emit!(self.asm; lea Rq(address), [rbp + self.frame.operand(first)]);
            if address == RAX {
                self.asm.store(W64, self.frame.outgoing(count), RAX);
            }
        }
        self.asm.load(W32, RSI, Rm::Frame(STACK_LEFT));
    }

    /// Pops `count` operands into the argument registers after the first `skipped`, and saves the rest from a call.
    pub(super) fn pop_to_argument_registers(&mut self, skipped: usize, count: usize) {
        let first = self.operands.len() - count;
        self.spill_where(first, |place| matches!(place, Place::Register(_)));
        // Of the four, only `r8` can be written before the operand in it is read.
        if ARGUMENT_REGISTERS[skipped..][..count].contains(&R9)
            && let Some(last) = self.operands.last_mut().filter(|last| last.place == Place::Register(R8))
        {
            last.place = Place::Register(RAX);
            emit!(self.asm; mov rax, r8);
        }
        for (position, register) in (first..self.operands.len()).zip(&ARGUMENT_REGISTERS[skipped..]) {
            self.load(*register, self.operands[position]);
        }
        self.operands.truncate(first);
        self.free_registers = super::operands::OPERAND_REGISTERS;
    }

    fn take_results(&mut self, ty: &FuncType) {
        self.load_memory_base();
        match ty.results() {
            [only] => self.push_copy(RAX, Width::of(*only)),
            results => self.push_spilled(results),
        }
    }
}
