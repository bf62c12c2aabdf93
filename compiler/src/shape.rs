//! What a memory or numeric operator does, in families that a back end can handle together.

use crate::types::ValType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// An operator with an [`Op`](crate::body::Op) of its own.
    Special,
    Load {
        ty: ValType,
        bytes: u8,
        signed: bool,
    },
    Store {
        ty: ValType,
        bytes: u8,
    },
    IsZero(Width),
    IntCompare(Width, IntCondition),
    CountBits(Width, BitCount),
    IntBinary(Width, IntOp),
    Shift(Width, ShiftOp),
    Divide {
        width: Width,
        signed: bool,
        remainder: bool,
    },
    FloatCompare(Width, FloatCondition),
    Abs(Width),
    Neg(Width),
    CopySign(Width),
    Sqrt(Width),
    Round(Width, Rounding),
    FloatBinary(Width, FloatOp),
    Wrap,
    ZeroExtend,
    SignExtend {
        to: Width,
        bytes: u8,
    },
    FloatToInt {
        from: Width,
        to: Width,
        signed: bool,
        saturating: bool,
    },
    IntToFloat {
        from: Width,
        to: Width,
        signed: bool,
    },
    ResizeFloat {
        to: Width,
    },
    Reinterpret {
        to: ValType,
    },
}

impl Shape {
    /// Whether a numeric operator takes two operands. The others take one.
    #[inline]
    pub const fn is_binary(self) -> bool {
        use Shape::*;
        matches!(
            self,
            IntCompare(..)
                | IntBinary(..)
                | Shift(..)
                | Divide { .. }
                | FloatCompare(..)
                | CopySign(_)
                | FloatBinary(..)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    W32,
    W64,
}

impl Width {
    pub const fn bits(self) -> u32 {
        match self {
            Width::W32 => 32,
            Width::W64 => 64,
        }
    }

    /// The one NaN that arithmetic may produce: positive, quiet, with no payload.
    pub const fn canonical_nan(self) -> u64 {
        match self {
            Width::W32 => 0x7fc0_0000,
            Width::W64 => 0x7ff8_0000_0000_0000,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IntCondition {
    Eq,
    Ne,
    LtS,
    LtU,
    GtS,
    GtU,
    LeS,
    LeU,
    GeS,
    GeU,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitCount {
    Clz,
    Ctz,
    Popcnt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IntOp {
    Add,
    Sub,
    Mul,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShiftOp {
    Shl,
    ShrS,
    ShrU,
    Rotl,
    Rotr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatCondition {
    Eq,
    Ne,
    Lt,
    Gt,
    Le,
    Ge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Ceil,
    Floor,
    Trunc,
    Nearest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatOp {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
}
