//! Finds the code from which every path ends in `unreachable`. That is how a guest panics, so it seldom runs.

use crate::body::{Body, Op};

/// For each operator, whether all that can follow it is doomed. For one that opens a block, it says so instead of
/// what follows a branch to that block.
pub(super) fn find(body: &Body) -> Vec<bool> {
    // The position of each `end`'s opening, or none for the function's own.
    let (mut open, mut openings) = (Vec::new(), Vec::new());
    for (position, op) in body.ops.iter().enumerate() {
        match op {
            Op::Block(_) | Op::Loop(_) | Op::If(_) => open.push(position),
            Op::End => openings.push(open.pop()),
            _ => {}
        }
    }
    let (mut doomed, mut is_doomed) = (vec![false; body.ops.len()], false);
    let mut labels: Vec<Label> = Vec::new();
    for (position, op) in body.ops.iter().enumerate().rev() {
        doomed[position] = is_doomed;
        let branch = |depth: &u32| labels[labels.len() - 1 - *depth as usize].branch;
        is_doomed = match op {
            Op::Unreachable => true,
            Op::Return => false,
            Op::Br(depth) => branch(depth),
            Op::BrIf(depth) => is_doomed && branch(depth),
            Op::BrTable(table) => body.depths(*table).iter().all(branch),
            Op::End => {
                let is_loop = openings.pop().flatten().is_some_and(|at| matches!(body.ops[at], Op::Loop(_)));
                labels.push(Label { branch: is_doomed && !is_loop, other_arm: is_doomed });
                is_doomed
            }
            Op::Else => labels.last_mut().is_some_and(|label| {
                label.other_arm = is_doomed;
                label.branch
            }),
            Op::Block(_) | Op::Loop(_) | Op::If(_) => labels.pop().is_some_and(|label| {
                doomed[position] = label.branch;
                is_doomed && (label.other_arm || !matches!(op, Op::If(_)))
            }),
            _ => is_doomed,
        };
    }
    doomed
}

/// Which ways out of a block are doomed.
struct Label {
    branch: bool,
    other_arm: bool,
}
