//! Fuel in optimised code: payments into the pinned register.
//!
//! Cranelift turns a change of the pinned register into three instructions and a temporary, and a check that can
//! resume into blocks that upset register allocation. So a payment is emitted as a call that clobbers nothing, and
//! [`polish`](super::polish) puts the real instructions in its place.

use std::collections::HashMap;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, FuncRef, InstBuilder, Signature, Value};
use cranelift_codegen::isa::CallConv;

use super::polish::Kind;
use super::translator::{METER_NAMESPACE, Translator};
use crate::ledger::Payment;
use crate::machine::Callee;

/// What one function's placeholders stand for.
#[derive(Default)]
pub(super) struct Meter {
    /// By the index in their names.
    pub meanings: Vec<Kind>,
    callees: HashMap<Kind, FuncRef>,
}

impl Translator<'_> {
    pub(super) fn pay(&mut self, payment: Payment) {
        let amount = i32::try_from(payment.amount).unwrap_or_else(|_| {
            let amount = self.builder.ins().iconst(I64, payment.amount);
            self.emit_placeholder(Kind::PayArgument, &[amount]);
            0
        });
        if !payment.is_nothing() {
            self.emit_placeholder(Kind::Pay { amount, check: payment.check }, &[]);
        }
    }

    pub(super) fn charge(&mut self, cost: u64) {
        let payment = self.ledger.charge(cost);
        self.pay(payment);
    }

    pub(super) fn poll(&mut self) {
        self.pay_all();
        self.emit_placeholder(Kind::Call(Callee::RefuelThunk, 0), &[]);
    }

    pub(super) fn pay_all(&mut self) {
        let payment = self.ledger.pay_down_to(0, false);
        self.pay(payment);
    }

    /// Takes a size charge, and checks it before the work is done.
    pub(super) fn pay_computed(&mut self, amount: Value) {
        self.emit_placeholder(Kind::PayArgument, &[amount]);
        let payment = self.ledger.pay_down_to(self.ledger.debt, true);
        self.pay(payment);
    }

    fn emit_placeholder(&mut self, meaning: Kind, arguments: &[Value]) {
        let callee = self.meter.callees.get(&meaning).copied().unwrap_or_else(|| {
            let mut signature = Signature::new(CallConv::PreserveAll);
            signature.params.extend(arguments.iter().map(|_| AbiParam::new(I64)));
            let signature = self.builder.import_signature(signature);
            let callee = self.import_callee(METER_NAMESPACE, self.meter.meanings.len() as u32, signature);
            self.meter.meanings.push(meaning);
            self.meter.callees.insert(meaning, callee);
            callee
        });
        self.builder.ins().call(callee, arguments);
    }
}
