//! Integer and float operators.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value};

use super::translator::{Translator, ir_type};
use crate::shape::{BitCount, FloatCondition, FloatOp, IntCondition, IntOp, Rounding, Shape, ShiftOp, Width};
use crate::types::ValType;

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
        let last = self.pop();
        let value = if shape.is_binary() {
            let first = self.pop();
            self.binary(shape, first, last)
        } else {
            self.unary(shape, last)
        };
        if makes_nans {
            let canonical = self.canonical(value);
            self.push(canonical);
        } else if self.type_of(value) == I8 {
            let truth = self.builder.ins().uextend(I32, value);
            self.push(truth);
        } else {
            self.push(value);
        }
    }

    pub(super) fn resize_keeping_nan(&mut self, to: Width) {
        let (value, flags) = (self.pop(), MemFlagsData::new());
        let from = self.type_of(value);
        // By way of its bits, so that the pass on NaNs knows that they are seen.
        let bits = self.builder.ins().bitcast(from.as_int(), flags, value);
        let value = self.builder.ins().bitcast(from, flags, bits);
        let resized = self.unary(Shape::ResizeFloat { to }, value);
        self.push(resized);
    }

    /// A later pass drops this wherever the bits cannot be seen.
    fn canonical(&mut self, value: Value) -> Value {
        let nan = match self.type_of(value) {
            F32 => self.constant(ValType::F32, Width::W32.canonical_nan()),
            _ => self.constant(ValType::F64, Width::W64.canonical_nan()),
        };
        let is_nan = self.builder.ins().fcmp(FloatCC::Unordered, value, value);
        let canonical = self.builder.ins().select(is_nan, nan, value);
        self.nan_checks.push(self.builder.func.dfg.value_def(canonical).unwrap_inst());
        canonical
    }

    pub(super) fn is_zero(&mut self, x: Value) -> Value {
        match self.definition(self.comparison_behind(x).unwrap_or(x)) {
            Some(InstructionData::IntCompare { cond, args: [a, b], .. }) => {
                self.builder.ins().icmp(cond.complement(), a, b)
            }
            Some(InstructionData::FloatCompare { cond, args: [a, b], .. }) => {
                self.builder.ins().fcmp(cond.complement(), a, b)
            }
            _ => self.builder.ins().icmp_imm_u(IntCC::Equal, x, 0),
        }
    }

    /// Whether these are two values shifted so that their bits just meet. Cranelift would join them with `shld`, which
    /// is slower than the three instructions that it replaces.
    fn are_funnelled(&self, x: Value, y: Value) -> bool {
        let shift = |value, wanted| match self.definition(value)? {
            InstructionData::Binary { opcode, args: [_, by] } if opcode == wanted => {
                self.known_bits(by).filter(|by| *by < 64)
            }
            _ => None,
        };
        let meet = |left, right| Some((shift(left, Opcode::Ishl)?, shift(right, Opcode::Ushr)?));
        let bits = u64::from(self.type_of(x).bits());
        meet(x, y).or(meet(y, x)).is_some_and(|(left, right)| left > 0 && right > 0 && left + right == bits)
    }

    fn unary(&mut self, shape: Shape, x: Value) -> Value {
        if let Shape::FloatToInt { saturating: false, .. } = shape {
            self.before_builtin_trap();
        }
        let ins = self.builder.ins();
        match shape {
            Shape::IsZero(_) => self.is_zero(x),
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
        match (shape, self.known_bits(y)) {
            (Shape::Divide { width, signed, remainder }, Some(divisor @ 1..)) if divisor != width.mask() => {
                return self.divide_by(x, divisor, signed, remainder);
            }
            (Shape::Divide { .. }, _) => self.before_builtin_trap(),
            (Shape::IntBinary(width, IntOp::Xor), Some(bits)) if bits == width.mask() => {
                return self.builder.ins().bnot(x);
            }
            (Shape::IntBinary(_, IntOp::Or), _) if let Some(source) = self.swapped_by(x, y) => {
                return self.builder.ins().bswap(source);
            }
            (Shape::IntBinary(_, IntOp::Or), _) if self.are_funnelled(x, y) => return self.builder.ins().bxor(x, y),
            _ => {}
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
