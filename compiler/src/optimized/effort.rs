//! Tells, before Cranelift sees a function, whether that would take far more time or memory than its size.

use crate::body::{Body, Op};
use crate::module::ModuleInfo;

/// Less than a second of Cranelift's time for most shapes, and several for a wide table. Real functions stay beneath it.
const MAX_EFFORT: u64 = 6_000_000;
/// Passing a value takes several instructions, each of which costs far more than following one through a block.
const EFFORT_PER_PASSED_VALUE: u64 = 32;
const EFFORT_PER_EDGE: u64 = 8;

/// Each value may be followed through each block, and the allocator weighs live values against one another.
pub(super) fn is_reasonable(info: &ModuleInfo, body: &Body) -> bool {
    let (mut is_read, mut edges, mut passed) = (vec![false; body.locals.len()], body.branch_depths.len(), 0);
    for op in &body.ops {
        match *op {
            Op::LocalGet(local) => is_read[local as usize] = true,
            Op::Loop(_) | Op::If(_) | Op::Else | Op::Br(_) | Op::BrIf(_) => edges += 1,
            other => passed += values_passed(info, other),
        }
    }
    let values = is_read.iter().filter(|is_read| **is_read).count() as u64 + u64::from(body.max_operands);
    values * (edges as u64 * EFFORT_PER_EDGE + values) / 4 + passed as u64 * EFFORT_PER_PASSED_VALUE <= MAX_EFFORT
}

/// The arguments and results of a call.
pub(super) fn values_passed(info: &ModuleInfo, op: Op) -> usize {
    let ty = match op {
        Op::Call(func) => info.func_type(func),
        Op::CallIndirect(ty, _) => &info.types[ty.index()],
        _ => return 0,
    };
    ty.params().len() + ty.results().len()
}
