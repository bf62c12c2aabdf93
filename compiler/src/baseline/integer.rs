//! Integer operators, and `select`.

use super::Compiler;
use super::assembler::{RAX, RCX, RDX, Rm, Source};
use super::operands::Place;
use crate::shape::Width::{self, W32, W64};
use crate::shape::{BitCount, IntCondition, IntOp, ShiftOp};
use crate::trap::TrapKind;

impl Compiler<'_> {
    pub(super) fn int_binary(&mut self, width: Width, op: IntOp) {
        let (mut left, mut right) = self.pop_pair();
        match (left.place, right.place) {
            (Place::Const(x), Place::Const(y)) => return self.push(Place::Const(fold(op, x, y) & width.mask()), width),
            (Place::Register(_), _) => {}
            (_, Place::Register(_)) | (Place::Const(_), _) if op != IntOp::Sub => (left, right) = (right, left),
            _ => {}
        }
        let to = self.own(left);
        let from = self.source(right, RAX);
        self.asm.arithmetic(op, width, to, from);
        self.release(right);
        self.push_register(to, width);
    }

    pub(super) fn int_compare(&mut self, width: Width, condition: IntCondition) {
        let (left, right) = self.pop_pair();
        let (register, source) = (self.in_register(left, RAX), self.source(right, RCX));
        self.asm.compare(width, register, source);
        self.release(left);
        self.release(right);
        self.condition = Some(condition);
    }

    pub(super) fn select(&mut self) {
        let condition = self.pop_condition();
        let (chosen, otherwise) = self.pop_pair();
        let (to, from) = (self.own(chosen), self.rm(otherwise, RAX));
        self.asm.move_if(condition.inverted(), chosen.width, to, from);
        self.release(otherwise);
        self.push_register(to, chosen.width);
    }

    pub(super) fn shift(&mut self, width: Width, op: ShiftOp) {
        let (value, count) = self.pop_pair();
        let constant = if let Place::Const(count) = count.place { Some(count as u32 % width.bits()) } else { None };
        if let (Place::Const(bits), Some(count), ShiftOp::Shl | ShiftOp::ShrU) = (value.place, constant, op) {
            let shifted = if op == ShiftOp::Shl { bits << count } else { bits >> count };
            return self.push(Place::Const(shifted & width.mask()), width);
        }
        let to = self.own(value);
        if constant.is_none() {
            self.load(RCX, count);
            self.release(count);
        }
        macro_rules! by_count {
            ($op:ident) => {
                match constant {
                    Some(count) => on_register!(self.asm, width; $op to, count as i8),
                    None => on_register!(self.asm, width; $op to, cl),
                }
            };
        }
        match op {
            ShiftOp::Shl => by_count!(shl),
            ShiftOp::ShrS => by_count!(sar),
            ShiftOp::ShrU => by_count!(shr),
            ShiftOp::Rotl => by_count!(rol),
            ShiftOp::Rotr => by_count!(ror),
        }
        self.push_register(to, width);
    }

    pub(super) fn count_bits(&mut self, width: Width, count: BitCount) {
        let value = self.pop();
        let (to, bits) = (self.own(value), width.bits());
        match count {
            BitCount::Popcnt => from_rm!(self.asm, width; popcnt to, Rm::Register(to)),
            BitCount::Ctz => {
                self.asm.load_constant(RAX, bits.into());
                from_rm!(self.asm, width; bsf to, Rm::Register(to));
                emit!(self.asm; cmovz Rd(to), eax);
            }
            BitCount::Clz => {
                self.asm.load_constant(RAX, (2 * bits - 1).into());
                from_rm!(self.asm, width; bsr to, Rm::Register(to));
                emit!(self.asm; cmovz Rd(to), eax; xor Rd(to), BYTE (bits - 1) as i8);
            }
        }
        self.push_register(to, width);
    }

    pub(super) fn divide(&mut self, width: Width, signed: bool, remainder: bool) {
        let (dividend, divisor) = self.pop_pair();
        self.load(RCX, divisor);
        self.load(RAX, dividend);
        self.release(dividend);
        self.release(divisor);
        // The instruction faults on zero and on overflow alike, so one of them is told apart beforehand.
        let (done, mut fault) = (self.asm.new_label(), TrapKind::DivisionByZero);
        emit!(self.asm; xor edx, edx);
        if signed && remainder {
            self.asm.compare(width, RCX, Source::Immediate(-1));
            self.asm.jump_if(IntCondition::Eq, done);
        } else if signed {
            self.asm.test(width, RCX);
            self.trap_if(IntCondition::Eq, TrapKind::DivisionByZero);
            fault = TrapKind::IntegerOverflow;
        }
        match (signed, width) {
            (true, W32) => emit!(self.asm; cdq),
            (true, W64) => emit!(self.asm; cqo),
            (false, _) => {}
        }
        self.may_trap(fault);
        if signed {
            on_register!(self.asm, width; idiv RCX)
        } else {
            on_register!(self.asm, width; div RCX)
        }
        self.asm.bind(done);
        self.push_copy(if remainder { RDX } else { RAX }, width);
    }

    pub(super) fn wrap(&mut self) {
        let value = self.pop();
        if let Place::Const(bits) = value.place {
            return self.push(Place::Const(bits & W32.mask()), W32);
        }
        let from = self.rm(value, RAX);
        let to = if let Place::Register(register) = value.place { register } else { self.allocate() };
        self.asm.load(W32, to, from);
        self.push_register(to, W32);
    }

    pub(super) fn zero_extend(&mut self) {
        let value = self.pop();
        let place = if let Place::Const(_) = value.place { value.place } else { Place::Register(self.own(value)) };
        self.push(place, W64);
    }

    pub(super) fn sign_extend(&mut self, width: Width, bytes: u8) {
        let value = self.pop();
        let to = self.own(value);
        match bytes {
            1 => on_register!(self.asm, width; movsx to, Rb(to)),
            2 => on_register!(self.asm, width; movsx to, Rw(to)),
            _ => emit!(self.asm; movsxd Rq(to), Rd(to)),
        }
        self.push_register(to, width);
    }
}

fn fold(op: IntOp, x: u64, y: u64) -> u64 {
    match op {
        IntOp::Add => x.wrapping_add(y),
        IntOp::Sub => x.wrapping_sub(y),
        IntOp::Mul => x.wrapping_mul(y),
        IntOp::And => x & y,
        IntOp::Or => x | y,
        IntOp::Xor => x ^ y,
    }
}
