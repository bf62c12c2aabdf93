//! Wasm values as the command reads and prints them.

use std::ffi::OsString;

use tierce::{Val, ValType};
use wast::parser::{self, Parse, ParseBuffer};
use wast::token::{F32, F64};

/// Keeps `-0x10` or `-inf` from being taken for an option, with a space that [`parse`] ignores.
pub(crate) fn shield_negative_number(argument: OsString) -> OsString {
    let magnitude = argument.to_str().and_then(|text| text.strip_prefix('-')).unwrap_or_default().to_lowercase();
    let is_number =
        magnitude.starts_with(|c: char| c.is_ascii_digit()) || magnitude == "inf" || magnitude.starts_with("nan");
    if is_number { [" ".as_ref(), argument.as_os_str()].into_iter().collect() } else { argument }
}

/// Reads a value as Wasm text spells it: decimal or hexadecimal, signed or unsigned.
pub(crate) fn parse(text: &str, ty: ValType) -> Result<Val, String> {
    fn token<T: for<'a> Parse<'a>>(text: &str) -> Option<T> {
        parser::parse(&ParseBuffer::new(text).ok()?).ok()
    }
    let lower = text.trim().to_lowercase();
    let value = match ty {
        ValType::I32 => token(&lower).map(Val::I32),
        ValType::I64 => token(&lower).map(Val::I64),
        ValType::F32 => token(&lower).map(|float: F32| Val::F32(f32::from_bits(float.bits))),
        ValType::F64 => token(&lower).map(|float: F64| Val::F64(f64::from_bits(float.bits))),
        _ if lower == "null" => Some(Val::zero(ty)),
        ValType::ExternRef => token(&lower).map(|number| Val::ExternRef(Some(number))),
        _ => None,
    };
    value.ok_or_else(|| format!("{:?} is not a number or value that fits the type {ty}", text.trim()))
}

/// Integers in signed decimal; floats in the fewest digits that read back the same; NaNs with any odd payload.
pub(crate) fn format(value: &Val) -> String {
    let nan = |negative: bool, payload: u64, canonical: u64| {
        let sign = if negative { "-" } else { "" };
        if payload == canonical { format!("{sign}nan") } else { format!("{sign}nan:{payload:#x}") }
    };
    match *value {
        Val::I32(value) => value.to_string(),
        Val::I64(value) => value.to_string(),
        Val::F32(value) if value.is_nan() => {
            nan(value.is_sign_negative(), (value.to_bits() & 0x7f_ffff).into(), 1 << 22)
        }
        Val::F64(value) if value.is_nan() => nan(value.is_sign_negative(), value.to_bits() & ((1 << 52) - 1), 1 << 51),
        Val::F32(value) => value.to_string(),
        Val::F64(value) => value.to_string(),
        Val::ExternRef(Some(number)) => number.to_string(),
        Val::FuncRef(Some(_)) => "function".into(),
        _ => "null".into(),
    }
}
