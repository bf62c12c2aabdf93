//! Fuel in optimised code: payments into the pinned register, and the debt at each trap site.
//!
//! Cranelift turns a change of the pinned register into three instructions and a temporary, and a check that can
//! resume into blocks that upset register allocation. So a payment is emitted as calls that clobber nothing, and
//! their bytes are overwritten afterwards with `sub r15, n` and, for a check, `js` to a stub that refuels.
//!
//! Cranelift folds a load into a later instruction, which may come from another run, so a source location cannot
//! tell the debt. The trap code travels with the access itself, so each (kind, debt) gets a code of its own.

use std::collections::HashMap;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{FuncRef, InstBuilder, SigRef, Signature, TrapCode, Value};
use cranelift_codegen::isa::CallConv;
use smallvec::SmallVec;

use super::function::{CallSite, Callee, CompiledFunction};
use super::translator::{PAYMENT_NAMESPACE, Translator};
use crate::ledger::Payment;
use crate::trap::{TRAP_KINDS, TrapCause, TrapKind};

const CALL_BYTES: usize = 5;
const CALL: u8 = 0xe8;
const JUMP: u8 = 0xe9;
const JUMP_IF_NEGATIVE: [u8; 2] = [0x0f, 0x88];
const JUMP_IF_NEGATIVE_BYTES: usize = 6;
/// A segment prefix, which does nothing in 64-bit mode. It pads without adding an instruction.
const IDLE_PREFIX: u8 = 0x3e;

/// A call that stands for part of a payment.
pub(super) struct Placeholder {
    pub start: usize,
    pub payment: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SmallPayment {
    amount: i32,
    check: bool,
}

impl SmallPayment {
    /// The instruction that pays and sets the sign flag.
    fn subtraction(self) -> SmallVec<[u8; 7]> {
        match i8::try_from(self.amount) {
            Ok(0) => SmallVec::from_slice(&[0x4d, 0x85, 0xff]),
            Ok(byte) => SmallVec::from_slice(&[0x49, 0x83, 0xef, byte.cast_unsigned()]),
            Err(_) => [0x49, 0x81, 0xef].into_iter().chain(self.amount.to_le_bytes()).collect(),
        }
    }

    fn bytes(self) -> usize {
        self.subtraction().len() + if self.check { JUMP_IF_NEGATIVE_BYTES } else { 0 }
    }

    fn placeholders(self) -> usize {
        self.bytes().div_ceil(CALL_BYTES)
    }
}

/// What one function's placeholders and trap codes stand for.
pub(super) struct Meter {
    signature: Option<SigRef>,
    payments: Vec<SmallPayment>,
    callees: HashMap<SmallPayment, FuncRef>,
    /// The cause for user code *n* is at *n* − 1. It begins with every kind at no debt.
    causes: Vec<TrapCause>,
}

impl Meter {
    pub fn new() -> Meter {
        let causes = TRAP_KINDS.map(|kind| TrapCause { kind, debt: 0 }).to_vec();
        Meter { signature: None, payments: Vec::new(), callees: HashMap::new(), causes }
    }

    pub fn cause_of(&self, code: TrapCode) -> Option<TrapCause> {
        // Cranelift's own codes come from divisions and conversions, before which all debt is paid.
        let kind = match code {
            TrapCode::INTEGER_DIVISION_BY_ZERO => TrapKind::DivisionByZero,
            TrapCode::INTEGER_OVERFLOW => TrapKind::IntegerOverflow,
            TrapCode::BAD_CONVERSION_TO_INTEGER => TrapKind::InvalidConversion,
            _ => return self.causes.get(usize::from(code.as_raw().get()) - 1).copied(),
        };
        Some(TrapCause { kind, debt: 0 })
    }

    fn code_for(&mut self, cause: TrapCause) -> Option<TrapCode> {
        let known = self.causes.iter().rposition(|known| *known == cause);
        let code = TrapCode::user(u8::try_from(known.unwrap_or(self.causes.len()) + 1).ok()?)?;
        if known.is_none() {
            self.causes.push(cause);
        }
        Some(code)
    }

    /// Overwrites the placeholders, which come in the order of their addresses, and appends the stubs.
    pub fn write_payments(
        &self,
        mut placeholders: &[Placeholder],
        function: &mut CompiledFunction,
    ) -> Result<(), &str> {
        while let Some(first) = placeholders.first() {
            let payment = self.payments[first.payment as usize];
            let (group, rest) = placeholders.split_at_checked(payment.placeholders()).ok_or("a payment was cut")?;
            placeholders = rest;
            let end = gather(group, function)?;
            let subtraction = payment.subtraction();
            let start = end - payment.bytes();
            function.code[end - group.len() * CALL_BYTES..start].fill(IDLE_PREFIX);
            function.code[start..][..subtraction.len()].copy_from_slice(&subtraction);
            if payment.check {
                let stub = function.code.len();
                function.code[end - JUMP_IF_NEGATIVE_BYTES..][..2].copy_from_slice(&JUMP_IF_NEGATIVE);
                function.code[end - 4..end].copy_from_slice(&displacement(end, stub));
                function.calls.push(CallSite { offset: stub as u32 + 1, callee: Callee::RefuelThunk });
                function.code.extend([CALL, 0, 0, 0, 0, JUMP]);
                function.code.extend(displacement(stub + 2 * CALL_BYTES, end));
            }
        }
        Ok(())
    }
}

fn displacement(from: usize, to: usize) -> [u8; 4] {
    (to as u32).wrapping_sub(from as u32).to_le_bytes()
}

/// Makes one payment's placeholders adjacent, and gives their end. The register allocator may have put moves
/// between them. Those have no label, trap site or relative address, so they can slide to the front.
fn gather(group: &[Placeholder], function: &mut CompiledFunction) -> Result<usize, &'static str> {
    if group.iter().any(|call| call.payment != group[0].payment || function.code[call.start] != CALL) {
        return Err("a payment's placeholders were reordered");
    }
    let mut front = group[0].start;
    for pair in group.windows(2) {
        let moves = pair[0].start + CALL_BYTES..pair[1].start;
        if !moves.is_empty() {
            if function.sites.iter().any(|site| moves.contains(&(site.offset as usize))) {
                return Err("a trap site lies inside a payment");
            }
            function.code.copy_within(moves.clone(), front);
            front += moves.len();
        }
    }
    Ok(front + group.len() * CALL_BYTES)
}

impl Translator<'_> {
    pub(super) fn pay(&mut self, payment: Payment) {
        let amount = i32::try_from(payment.amount).unwrap_or_else(|_| {
            let amount = self.builder.ins().iconst(I64, payment.amount);
            self.subtract_from_fuel(amount);
            0
        });
        // Even with nothing left to subtract, the call keeps Cranelift from merging stores across the payment.
        if !payment.is_nothing() {
            self.emit_placeholders(SmallPayment { amount, check: payment.check });
        }
    }

    pub(super) fn pay_all(&mut self) {
        let payment = self.ledger.pay_down_to(0, false);
        self.pay(payment);
    }

    /// Takes a size charge, and checks it before the work is done.
    pub(super) fn pay_computed(&mut self, amount: Value) {
        self.subtract_from_fuel(amount);
        let payment = self.ledger.pay_down_to(self.ledger.debt, true);
        self.pay(payment);
    }

    /// The code for a trap of this kind here. Ask before emitting the instruction: when codes run out, this pays.
    pub(super) fn trap_code(&mut self, kind: TrapKind) -> TrapCode {
        self.meter.code_for(TrapCause { kind, debt: self.ledger.debt }).unwrap_or_else(|| {
            self.pay_all();
            TrapCode::unwrap_user(kind as u8 + 1)
        })
    }

    pub(super) fn trap_if(&mut self, condition: Value, kind: TrapKind) {
        let code = self.trap_code(kind);
        self.builder.ins().trapnz(condition, code);
    }

    fn subtract_from_fuel(&mut self, amount: Value) {
        let fuel = self.builder.ins().get_pinned_reg(I64);
        let left = self.builder.ins().isub(fuel, amount);
        self.builder.ins().set_pinned_reg(left);
    }

    fn emit_placeholders(&mut self, payment: SmallPayment) {
        let callee = self.meter.callees.get(&payment).copied().unwrap_or_else(|| {
            let import = || self.builder.import_signature(Signature::new(CallConv::PreserveAll));
            let signature = *self.meter.signature.get_or_insert_with(import);
            let callee = self.import_callee(PAYMENT_NAMESPACE, self.meter.payments.len() as u32, signature);
            self.meter.payments.push(payment);
            self.meter.callees.insert(payment, callee);
            callee
        });
        for _ in 0..payment.placeholders() {
            self.builder.ins().call(callee, &[]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moves_between_placeholders_slide_in_front_of_the_payment() {
        let mut meter = Meter::new();
        meter.payments.push(SmallPayment { amount: 7, check: true });
        let code = vec![CALL, 0, 0, 0, 0, 0x48, 0x89, 0xc1, CALL, 0, 0, 0, 0, 0xc3];
        let mut function = CompiledFunction { code, calls: Vec::new(), sites: Vec::new(), loops: Vec::new() };
        let placeholders = [0, 8].map(|start| Placeholder { start, payment: 0 });
        meter.write_payments(&placeholders, &mut function).unwrap();
        let body = [0x48, 0x89, 0xc1, 0x49, 0x83, 0xef, 7, 0x0f, 0x88, 1, 0, 0, 0, 0xc3];
        let stub = [CALL, 0, 0, 0, 0, JUMP, 0xf5, 0xff, 0xff, 0xff];
        assert_eq!(function.code, [&body[..], &stub[..]].concat());
    }
}
