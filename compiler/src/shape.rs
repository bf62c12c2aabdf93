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
    /// References are 64-bit words.
    #[inline]
    pub const fn of(ty: ValType) -> Width {
        if matches!(ty, ValType::I32 | ValType::F32) { Width::W32 } else { Width::W64 }
    }

    #[inline]
    pub const fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    #[inline]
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

impl IntCondition {
    /// The condition that holds exactly when this one does not.
    pub const fn inverted(self) -> IntCondition {
        use IntCondition::*;
        match self {
            Eq => Ne,
            Ne => Eq,
            LtS => GeS,
            LtU => GeU,
            GtS => LeS,
            GtU => LeU,
            LeS => GtS,
            LeU => GtU,
            GeS => LtS,
            GeU => LtU,
        }
    }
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
