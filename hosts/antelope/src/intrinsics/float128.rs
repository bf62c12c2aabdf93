//! The compiler's builtins for 128-bit floats, with the NaNs and the out-of-range results of an x86's.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

pub const SIGN: u128 = 1 << 127;
const QUIET: u128 = 1 << 111;
const INFINITY: u128 = 0x7fff << 112;

pub fn is_nan(bits: u128) -> bool {
    bits & !SIGN > INFINITY
}

/// `op` is the operator's character.
pub fn arithmetic(op: char, left: u128, right: u128) -> u128 {
    if let Some(nan) = [left, right].into_iter().find(|bits| is_nan(*bits)) {
        return nan | QUIET;
    }
    let (left, right) = (Quad::from_bits(left), Quad::from_bits(right));
    let result = match op {
        '+' => left + right,
        '-' => left - right,
        '*' => left * right,
        _ => left / right,
    };
    if result.value.is_nan() { SIGN | INFINITY | QUIET } else { result.value.to_bits() }
}

pub fn compare(left: u128, right: u128, if_unordered: i32) -> i32 {
    Quad::from_bits(left).partial_cmp(&Quad::from_bits(right)).map_or(if_unordered, |order: Ordering| order as i32)
}

fn resize<From: FloatConvert<To>, To: Float>(bits: u128) -> u128 {
    From::from_bits(bits).convert(&mut false).value.to_bits()
}

pub fn from_f32(value: f32) -> u128 {
    resize::<Single, Quad>(value.to_bits().into())
}

pub fn from_f64(value: f64) -> u128 {
    resize::<Double, Quad>(value.to_bits().into())
}

pub fn to_f32(bits: u128) -> f32 {
    f32::from_bits(resize::<Quad, Single>(bits) as u32)
}

pub fn to_f64(bits: u128) -> f64 {
    f64::from_bits(resize::<Quad, Double>(bits) as u64)
}

pub fn from_integer(value: impl Into<i128>) -> u128 {
    Quad::from_i128(value.into()).value.to_bits()
}

/// To 32 or 64 bits. Leap rounds these to the nearest, where C would truncate.
pub fn to_nearest_integer(bits: u128, width: usize, is_signed: bool) -> u64 {
    let rounded = Quad::from_bits(bits).to_i128_r(128, Round::NearestTiesToEven, &mut false);
    let (range, invalid) =
        if is_signed { (-1 << (width - 1)..1 << (width - 1), 1 << (width - 1)) } else { (0..1 << width, u64::MAX) };
    if !rounded.status.contains(Status::INVALID_OP) && range.contains(&rounded.value) {
        rounded.value as u64
    } else {
        invalid
    }
}

/// To 128 bits. It truncates, and from 2^128 on saturates by the sign, for a NaN too.
pub fn to_wide_integer(bits: u128, is_signed: bool) -> u128 {
    let magnitude = Quad::from_bits(bits & !SIGN).to_u128_r(128, Round::TowardZero, &mut false);
    match (bits & SIGN != 0, magnitude.status.contains(Status::INVALID_OP)) {
        (true, _) if !is_signed => 0,
        (true, true) => SIGN,
        (true, false) => magnitude.value.wrapping_neg(),
        (false, true) => u128::MAX >> u8::from(is_signed),
        (false, false) => magnitude.value,
    }
}
