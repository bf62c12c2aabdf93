//! Payments of fuel, trap sites, and the rarely run code that both put after the function.

use dynasmrt::DynamicLabel;

use super::Compiler;
use super::assembler::RCX;
use super::handover::WayToReport;
use crate::abi::refuel_thunk;
use crate::ledger::Payment;
use crate::shape::IntCondition;
use crate::trap::{TrapCause, TrapKind, TrapSite};

pub(super) enum Stub {
    Trap(DynamicLabel, TrapCause),
    Refuel { entry: DynamicLabel, resume: DynamicLabel },
}

impl Compiler<'_> {
    /// Without a check it keeps the flags. An amount beyond 32 bits takes `rcx`.
    pub(super) fn pay(&mut self, payment: Payment) {
        if payment.check {
            let (entry, resume) = (self.asm.new_label(), self.asm.new_label());
            self.subtract_and_test(payment.amount);
            emit!(self.asm; js =>entry; =>resume);
            self.stubs.push(Stub::Refuel { entry, resume });
            self.checks += 1;
            return;
        }
        match (i8::try_from(-payment.amount), i32::try_from(-payment.amount)) {
            (Ok(0), _) => {}
            (Ok(change), _) => emit!(self.asm; lea r15, [BYTE r15 + change]),
            (_, Ok(change)) => emit!(self.asm; lea r15, [r15 + change]),
            _ => {
                self.asm.load_constant(RCX, (-payment.amount).cast_unsigned());
                emit!(self.asm; lea r15, [r15 + rcx]);
            }
        }
    }

    pub(super) fn poll(&mut self) {
        let payment = self.ledger.pay_down_to(0, false);
        self.pay(payment);
        let thunk = self.thunk();
        emit!(self.asm; call =>thunk);
    }

    /// With `report`, that is where it goes for more fuel.
    pub(super) fn pay_and_jump(&mut self, payment: Payment, target: DynamicLabel, report: Option<WayToReport>) {
        if payment.check {
            self.subtract_and_test(payment.amount);
            if let Some(report) = report {
                return self.repeat_or_report(target, report);
            }
            let thunk = self.thunk();
            emit!(self.asm; jns =>target; call =>thunk);
            self.checks += 1;
        } else {
            self.pay(payment);
        }
        emit!(self.asm; jmp =>target);
    }

    fn subtract_and_test(&mut self, amount: i64) {
        match (i8::try_from(amount), i32::try_from(amount)) {
            (Ok(amount), _) => emit!(self.asm; sub r15, BYTE amount),
            (_, Ok(amount)) => emit!(self.asm; sub r15, amount),
            _ => emit!(self.asm; mov rcx, QWORD amount; sub r15, rcx),
        }
    }

    /// Says that a fault of the next instruction is this trap.
    #[inline]
    pub(super) fn may_trap(&mut self, kind: TrapKind) {
        self.sites.push(TrapSite { offset: self.asm.offset(), cause: TrapCause { kind, debt: self.ledger.debt } });
    }

    /// Where to jump for this trap.
    pub(super) fn trap_label(&mut self, kind: TrapKind) -> DynamicLabel {
        let label = self.asm.new_label();
        self.stubs.push(Stub::Trap(label, TrapCause { kind, debt: self.ledger.debt }));
        label
    }

    pub(super) fn trap_if(&mut self, condition: IntCondition, kind: TrapKind) {
        let label = self.trap_label(kind);
        self.asm.jump_if(condition, label);
    }

    pub(super) fn emit_stubs(&mut self) {
        for stub in std::mem::take(&mut self.stubs) {
            match stub {
                Stub::Trap(label, cause) => {
                    self.sites.push(TrapSite { offset: self.asm.offset(), cause });
                    emit!(self.asm; =>label; ud2);
                }
                Stub::Refuel { entry, resume } => {
                    let thunk = self.thunk();
                    emit!(self.asm; =>entry; call =>thunk; jmp =>resume);
                }
            }
        }
        if let Some(thunk) = self.refuel_thunk {
            self.asm.bind(thunk);
            self.asm.code.extend(refuel_thunk(&self.target.rules));
        }
    }

    fn thunk(&mut self) -> DynamicLabel {
        *self.refuel_thunk.get_or_insert_with(|| self.asm.new_label())
    }
}
