//! The schedule that is weighted from `cargo xtask bench fuel-time`. A unit is about 0.1 ns of optimised code.

use super::Schedule;
use crate::opcode::Opcode;
use crate::shape::{FloatOp, IntOp, Shape};

pub(super) fn version_1() -> Schedule {
    let operators = Opcode::ALL.iter().copied().map(cost).collect();
    Schedule { operators, per_local: 2, per_word: 10, per_element: 4, per_page: 1_000_000 }
}

fn cost(opcode: Opcode) -> u32 {
    use Opcode::*;
    match opcode.shape() {
        Shape::Wrap | Shape::ZeroExtend => 1,
        Shape::IntBinary(_, IntOp::Mul) => 10,
        Shape::IntBinary(..) | Shape::IsZero(_) | Shape::IntCompare(..) | Shape::Shift(..) => 3,
        Shape::CountBits(..) | Shape::SignExtend { .. } => 3,
        Shape::Abs(_) | Shape::Neg(_) | Shape::CopySign(_) | Shape::Reinterpret { .. } => 10,
        Shape::Divide { .. } | Shape::FloatBinary(_, FloatOp::Div) => 50,
        Shape::FloatBinary(..) | Shape::FloatCompare(..) | Shape::Round(..) => 20,
        Shape::FloatToInt { .. } | Shape::IntToFloat { .. } | Shape::ResizeFloat { .. } => 25,
        Shape::Sqrt(_) => 75,
        Shape::Load { .. } => 40,
        Shape::Store { .. } => 15,
        Shape::Special => match opcode {
            Nop | Drop | Block | Loop | Else | End => 0,
            Select | Br | Return | RefIsNull => 5,
            GlobalGet | GlobalSet | MemorySize | TableGet | TableSet | TableSize => 15,
            Call => 25,
            If | BrIf => 30,
            MemoryCopy | MemoryFill => 50,
            CallIndirect | BrTable => 100,
            MemoryGrow | MemoryInit | DataDrop | TableGrow | TableFill | TableCopy | TableInit | ElemDrop => 450,
            _ => 1,
        },
    }
}
