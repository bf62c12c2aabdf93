//! The compiler's builtins for 128-bit integers.

use crate::error::{Stop, require};

#[inline]
pub fn join(low: u64, high: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

pub fn shift_left(value: u128, count: u32) -> u128 {
    value.unbounded_shl(count)
}

pub fn shift_right(value: u128, count: u32) -> u128 {
    value.unbounded_shr(count)
}

/// Unlike the other shifts, Leap's takes the count modulo 128.
pub fn shift_right_signed(value: u128, count: u32) -> u128 {
    value.cast_signed().wrapping_shr(count).cast_unsigned()
}

pub fn divide(left: u128, right: u128, is_signed: bool, wants_remainder: bool) -> Result<u128, Stop> {
    require!(right != 0, "arithmetic_exception", "divide by zero");
    Ok(match (is_signed, wants_remainder) {
        (false, false) => left / right,
        (false, true) => left % right,
        (true, false) => left.cast_signed().wrapping_div(right.cast_signed()).cast_unsigned(),
        (true, true) => left.cast_signed().wrapping_rem(right.cast_signed()).cast_unsigned(),
    })
}
