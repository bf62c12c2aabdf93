//! Integer and float operators.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};

use super::translator::{Translator, ir_type};
use crate::shape::{BitCount, FloatCondition, FloatOp, IntCondition, IntOp, Rounding, Shape, ShiftOp, Width};

fn int(width: Width) -> Type {
    if width == Width::W32 { I32 } else { I64 }
}

fn float(width: Width) -> Type {
    if width == Width::W32 { F32 } else { F64 }
}

impl Translator<'_> {
    pub(super) fn numeric(&mut self, shape: Shape) {
        use Shape::*;
        let makes_nans = matches!(shape, Sqrt(_) | Round(..) | FloatBinary(..) | ResizeFloat { .. });
        let ignores_nan_bits = makes_nans || matches!(shape, FloatCompare(..) | FloatToInt { .. });
        let mut pop = || if ignores_nan_bits { self.pop_loose() } else { self.pop() };
        let last = pop();
        let value = if shape.is_binary() {
            let first = pop();
            self.binary(shape, first, last)
        } else {
            self.unary(shape, last)
        };
        if makes_nans {
            self.push_loose(value);
        } else if self.type_of(value) == I8 {
            let truth = self.builder.ins().uextend(I32, value);
            self.push(truth);
        } else {
            self.push(value);
        }
    }

    fn unary(&mut self, shape: Shape, x: Value) -> Value {
        if let Shape::FloatToInt { saturating: false, .. } = shape {
            self.pay_all();
        }
        let ins = self.builder.ins();
        match shape {
            Shape::IsZero(_) => ins.icmp_imm_u(IntCC::Equal, x, 0),
            Shape::CountBits(_, BitCount::Clz) => ins.clz(x),
            Shape::CountBits(_, BitCount::Ctz) => ins.ctz(x),
            Shape::CountBits(_, BitCount::Popcnt) => ins.popcnt(x),
            Shape::Abs(_) => ins.fabs(x),
            Shape::Neg(_) => ins.fneg(x),
            Shape::Sqrt(_) => ins.sqrt(x),
            Shape::Round(_, Rounding::Ceil) => ins.ceil(x),
            Shape::Round(_, Rounding::Floor) => ins.floor(x),
            Shape::Round(_, Rounding::Trunc) => ins.trunc(x),
            Shape::Round(_, Rounding::Nearest) => ins.nearest(x),
            Shape::Wrap => ins.ireduce(I32, x),
            Shape::ZeroExtend => ins.uextend(I64, x),
            Shape::SignExtend { to, bytes } => {
                let narrow = [I8, I16, I32][bytes.ilog2() as usize];
                let x = if self.type_of(x) == narrow { x } else { self.builder.ins().ireduce(narrow, x) };
                self.builder.ins().sextend(int(to), x)
            }
            Shape::FloatToInt { to, signed: true, saturating: false, .. } => ins.fcvt_to_sint(int(to), x),
            Shape::FloatToInt { to, signed: false, saturating: false, .. } => ins.fcvt_to_uint(int(to), x),
            Shape::FloatToInt { to, signed: true, saturating: true, .. } => ins.fcvt_to_sint_sat(int(to), x),
            Shape::FloatToInt { to, signed: false, saturating: true, .. } => ins.fcvt_to_uint_sat(int(to), x),
            Shape::IntToFloat { to, signed: true, .. } => ins.fcvt_from_sint(float(to), x),
            Shape::IntToFloat { to, signed: false, .. } => ins.fcvt_from_uint(float(to), x),
            Shape::ResizeFloat { to: Width::W32 } => ins.fdemote(F32, x),
            Shape::ResizeFloat { to: Width::W64 } => ins.fpromote(F64, x),
            Shape::Reinterpret { to } => ins.bitcast(ir_type(to), MemFlagsData::new(), x),
            _ => unreachable!("{shape:?} is not unary"),
        }
    }

    fn binary(&mut self, shape: Shape, x: Value, y: Value) -> Value {
        if let Shape::Divide { width, .. } = shape {
            let minus_one = width.mask();
            if self.known_bits(y).is_none_or(|divisor| divisor == 0 || divisor == minus_one) {
                self.pay_all();
            }
        }
        let ins = self.builder.ins();
        match shape {
            Shape::IntCompare(_, condition) => ins.icmp(int_condition(condition), x, y),
            Shape::IntBinary(_, IntOp::Add) => ins.iadd(x, y),
            Shape::IntBinary(_, IntOp::Sub) => ins.isub(x, y),
            Shape::IntBinary(_, IntOp::Mul) => ins.imul(x, y),
            Shape::IntBinary(_, IntOp::And) => ins.band(x, y),
            Shape::IntBinary(_, IntOp::Or) => ins.bor(x, y),
            Shape::IntBinary(_, IntOp::Xor) => ins.bxor(x, y),
            Shape::Shift(_, ShiftOp::Shl) => ins.ishl(x, y),
            Shape::Shift(_, ShiftOp::ShrS) => ins.sshr(x, y),
            Shape::Shift(_, ShiftOp::ShrU) => ins.ushr(x, y),
            Shape::Shift(_, ShiftOp::Rotl) => ins.rotl(x, y),
            Shape::Shift(_, ShiftOp::Rotr) => ins.rotr(x, y),
            Shape::Divide { signed: true, remainder: false, .. } => ins.sdiv(x, y),
            Shape::Divide { signed: false, remainder: false, .. } => ins.udiv(x, y),
            Shape::Divide { signed: true, remainder: true, .. } => ins.srem(x, y),
            Shape::Divide { signed: false, remainder: true, .. } => ins.urem(x, y),
            Shape::FloatCompare(_, condition) => ins.fcmp(float_condition(condition), x, y),
            Shape::CopySign(_) => ins.fcopysign(x, y),
            Shape::FloatBinary(_, FloatOp::Add) => ins.fadd(x, y),
            Shape::FloatBinary(_, FloatOp::Sub) => ins.fsub(x, y),
            Shape::FloatBinary(_, FloatOp::Mul) => ins.fmul(x, y),
            Shape::FloatBinary(_, FloatOp::Div) => ins.fdiv(x, y),
            Shape::FloatBinary(_, FloatOp::Min) => ins.fmin(x, y),
            Shape::FloatBinary(_, FloatOp::Max) => ins.fmax(x, y),
            _ => unreachable!("{shape:?} is not binary"),
        }
    }
}

fn int_condition(condition: IntCondition) -> IntCC {
    match condition {
        IntCondition::Eq => IntCC::Equal,
        IntCondition::Ne => IntCC::NotEqual,
        IntCondition::LtS => IntCC::SignedLessThan,
        IntCondition::LtU => IntCC::UnsignedLessThan,
        IntCondition::GtS => IntCC::SignedGreaterThan,
        IntCondition::GtU => IntCC::UnsignedGreaterThan,
        IntCondition::LeS => IntCC::SignedLessThanOrEqual,
        IntCondition::LeU => IntCC::UnsignedLessThanOrEqual,
        IntCondition::GeS => IntCC::SignedGreaterThanOrEqual,
        IntCondition::GeU => IntCC::UnsignedGreaterThanOrEqual,
    }
}

fn float_condition(condition: FloatCondition) -> FloatCC {
    match condition {
        FloatCondition::Eq => FloatCC::Equal,
        FloatCondition::Ne => FloatCC::NotEqual,
        FloatCondition::Lt => FloatCC::LessThan,
        FloatCondition::Gt => FloatCC::GreaterThan,
        FloatCondition::Le => FloatCC::LessThanOrEqual,
        FloatCondition::Ge => FloatCC::GreaterThanOrEqual,
    }
}
