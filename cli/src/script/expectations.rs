//! A script's values and trap messages, against the engine's.

use tierce::{TrapKind, Val};
use wast::core::{AbstractHeapType, HeapType, NanPattern, WastArgCore, WastRetCore};
use wast::{WastArg, WastRet};

fn null(ty: &HeapType<'_>) -> Option<Val> {
    match ty {
        HeapType::Abstract { ty: AbstractHeapType::Func, .. } => Some(Val::FuncRef(None)),
        HeapType::Abstract { ty: AbstractHeapType::Extern, .. } => Some(Val::ExternRef(None)),
        _ => None,
    }
}

/// `None` for a value outside the language that Tierce accepts.
pub(super) fn argument(argument: &WastArg<'_>) -> Option<Val> {
    let WastArg::Core(argument) = argument else { return None };
    match argument {
        WastArgCore::I32(value) => Some(Val::I32(*value)),
        WastArgCore::I64(value) => Some(Val::I64(*value)),
        WastArgCore::F32(value) => Some(Val::F32(f32::from_bits(value.bits))),
        WastArgCore::F64(value) => Some(Val::F64(f64::from_bits(value.bits))),
        WastArgCore::RefNull(ty) => null(ty),
        WastArgCore::RefExtern(number) => Some(Val::ExternRef(Some(*number))),
        _ => None,
    }
}

pub(super) fn results_match(found: &[Val], expected: &[WastRet<'_>]) -> bool {
    let matches =
        |(found, expected): (&Val, &WastRet<'_>)| matches!(expected, WastRet::Core(core) if value_matches(found, core));
    found.len() == expected.len() && found.iter().zip(expected).all(matches)
}

fn value_matches(found: &Val, expected: &WastRetCore<'_>) -> bool {
    match (*found, expected) {
        (Val::I32(found), WastRetCore::I32(expected)) => found == *expected,
        (Val::I64(found), WastRetCore::I64(expected)) => found == *expected,
        (Val::F32(found), WastRetCore::F32(pattern)) => {
            float_matches(found.to_bits().into(), pattern, |value| value.bits.into(), 0x7fc0_0000, 1 << 31)
        }
        (Val::F64(found), WastRetCore::F64(pattern)) => {
            float_matches(found.to_bits(), pattern, |value| value.bits, 0x7ff8 << 48, 1 << 63)
        }
        (Val::FuncRef(None) | Val::ExternRef(None), WastRetCore::RefNull(ty)) => {
            ty.as_ref().is_none_or(|ty| null(ty) == Some(*found))
        }
        (Val::ExternRef(Some(found)), WastRetCore::RefExtern(expected)) => {
            expected.is_none_or(|number| number == found)
        }
        (Val::FuncRef(Some(_)), WastRetCore::RefFunc(None)) => true,
        (_, WastRetCore::Either(choices)) => choices.iter().any(|choice| value_matches(found, choice)),
        _ => false,
    }
}

fn float_matches<T>(found: u64, pattern: &NanPattern<T>, bits: fn(&T) -> u64, quiet_nan: u64, sign: u64) -> bool {
    match pattern {
        NanPattern::CanonicalNan => found & !sign == quiet_nan,
        NanPattern::ArithmeticNan => found & quiet_nan == quiet_nan,
        NanPattern::Value(expected) => found == bits(expected),
    }
}

/// Whether the specification's message, or a prefix of it, stands for this kind of trap.
pub(super) fn trap_matches(kind: TrapKind, message: &str) -> bool {
    let wordings: &[&str] = match kind {
        TrapKind::Unreachable => &["unreachable"],
        TrapKind::MemoryOutOfBounds => &["out of bounds memory access"],
        TrapKind::TableOutOfBounds => &["out of bounds table access", "undefined element"],
        TrapKind::NullFunction => &["uninitialized element"],
        TrapKind::SignatureMismatch => &["indirect call type mismatch"],
        TrapKind::DivisionByZero => &["integer divide by zero"],
        TrapKind::IntegerOverflow => &["integer overflow"],
        TrapKind::InvalidConversion => &["invalid conversion to integer"],
        TrapKind::StackOverflow => &["call stack exhausted"],
        _ => &[],
    };
    message == kind.name()
        || wordings.iter().any(|wording| wording.starts_with(message) || message.starts_with(wording))
}
