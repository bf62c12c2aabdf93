//! Division by a constant, as shifts and a multiplication.

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

use super::translator::Translator;

impl Translator<'_> {
    /// The divisor's bits are zero-extended, and are neither all zeros nor all ones.
    pub(super) fn divide_by(&mut self, x: Value, divisor: u64, signed: bool, remainder: bool) -> Value {
        let ty = self.type_of(x);
        if remainder && !signed && divisor.is_power_of_two() {
            return self.builder.ins().band_imm_u(x, (divisor - 1).cast_signed());
        }
        let quotient = if signed {
            let divisor = divisor.cast_signed() << (64 - ty.bits()) >> (64 - ty.bits());
            let mut sign = self.builder.ins().sshr_imm_u(x, i64::from(ty.bits() - 1));
            let magnitude = self.negated_if(x, sign);
            let quotient = self.quotient(magnitude, divisor.unsigned_abs());
            if divisor < 0 {
                sign = self.builder.ins().bnot(sign);
            }
            self.negated_if(quotient, sign)
        } else {
            self.quotient(x, divisor)
        };
        if !remainder {
            return quotient;
        }
        let divisor = self.builder.ins().iconst(ty, divisor.cast_signed());
        let whole = self.builder.ins().imul(quotient, divisor);
        self.builder.ins().isub(x, whole)
    }

    /// `mask` is all ones to negate, or else zero.
    fn negated_if(&mut self, x: Value, mask: Value) -> Value {
        let flipped = self.builder.ins().bxor(x, mask);
        self.builder.ins().isub(flipped, mask)
    }

    /// After Granlund and Montgomery, "Division by invariant integers using multiplication".
    fn quotient(&mut self, x: Value, divisor: u64) -> Value {
        if divisor.is_power_of_two() {
            return self.builder.ins().ushr_imm_u(x, i64::from(divisor.ilog2()));
        }
        if self.type_of(x) == I32 {
            // A reciprocal of 64 bits is exact for every dividend of 32.
            let wide = self.builder.ins().uextend(I64, x);
            let reciprocal = self.builder.ins().iconst(I64, (u64::MAX / divisor + 1).cast_signed());
            let quotient = self.builder.ins().umulhi(wide, reciprocal);
            return self.builder.ins().ireduce(I32, quotient);
        }
        let bits = divisor.ilog2() + 1;
        let reciprocal = (((1u128 << bits) - u128::from(divisor)) << 64) / u128::from(divisor) + 1;
        let reciprocal = self.builder.ins().iconst(I64, reciprocal as i64);
        let high = self.builder.ins().umulhi(x, reciprocal);
        let difference = self.builder.ins().isub(x, high);
        let half = self.builder.ins().ushr_imm_u(difference, 1);
        let sum = self.builder.ins().iadd(half, high);
        self.builder.ins().ushr_imm_u(sum, i64::from(bits - 1))
    }
}
