//! Printing, with numbers in the form that C++ streams give them.

use std::fmt::Display;
use std::io::Write;

use num_bigint::BigUint;
use rustc_apfloat::ieee::{Quad, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert};

use crate::context::Context;

#[doc(hidden)]
impl Context {
    pub fn print_bytes(&mut self, bytes: &[u8]) {
        self.run.owed += bytes.len() as u64;
        self.run.console.extend_from_slice(bytes);
    }

    pub fn print(&mut self, value: impl Display) {
        _ = write!(self.run.console, "{value}");
    }

    pub fn print_hex(&mut self, bytes: &[u8]) {
        self.print_bytes(hex::encode(bytes).as_bytes());
    }

    /// Converting a float to `value` keeps its sign, and its NaN or infinity.
    pub fn print_float(&mut self, value: f64, is_negative: bool, decimals: usize) {
        let text = format!("{:.decimals$e}", value.abs());
        match text.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse().ok()?))) {
            Some((digits, exponent)) => self.print_scientific(is_negative, digits, exponent),
            None => self.print_special(is_negative, value.is_nan()),
        }
    }

    /// Leap rounds to the x87's 64 bits first, and prints 19 digits of that.
    pub fn print_float128(&mut self, bits: u128) {
        const DECIMALS: i32 = 18;
        let rounded: X87DoubleExtended = Quad::from_bits(bits).convert(&mut false).value;
        let (is_negative, extended) = (bits >> 127 == 1, rounded.to_bits());
        if !rounded.is_finite() {
            return self.print_special(is_negative, rounded.is_nan());
        }
        if rounded.is_zero() {
            return self.print_float(0.0, is_negative, DECIMALS as usize);
        }
        let (mantissa, power) = (extended as u64, ((extended >> 64) as i32 & 0x7fff).max(1) - 16_383 - 63);
        self.run.owed += u64::from(power.unsigned_abs()) * 20;
        // One too low at most, which shows as a digit too many.
        let mut exponent = (f64::from(power + mantissa.ilog2() as i32) * std::f64::consts::LOG10_2).floor() as i32;
        let mut digits = rounded_digits(mantissa, power, DECIMALS - exponent);
        while digits.len() > DECIMALS as usize + 1 {
            exponent += 1;
            digits = rounded_digits(mantissa, power, DECIMALS - exponent);
        }
        digits.insert(1, '.');
        self.print_scientific(is_negative, &digits, exponent);
    }

    fn print_scientific(&mut self, is_negative: bool, digits: &str, exponent: i32) {
        self.print(format_args!("{}{digits}e{exponent:+03}", if is_negative { "-" } else { "" }));
    }

    fn print_special(&mut self, is_negative: bool, is_nan: bool) {
        self.print(format_args!("{}{}", if is_negative { "-" } else { "" }, if is_nan { "nan" } else { "inf" }));
    }
}

/// `mantissa` × 2^`power` × 10^`scale`, to the nearest whole number and on a tie to the even one.
fn rounded_digits(mantissa: u64, power: i32, scale: i32) -> String {
    let factor = |power: i32, scale: i32| BigUint::from(10u8).pow(scale.max(0) as u32) << power.max(0) as u32;
    let (numerator, denominator) = (factor(power, scale) * mantissa, factor(-power, -scale));
    let (whole, twice_rest) = (&numerator / &denominator, numerator % &denominator * 2u8);
    let rounds_up = twice_rest > denominator || twice_rest == denominator && whole.bit(0);
    (whole + u8::from(rounds_up)).to_string()
}
