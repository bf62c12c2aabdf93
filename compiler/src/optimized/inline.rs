//! Translates a small function in place of a call to it. It checks the stack and pays fuel as the call would have.

use std::collections::HashMap;
use std::mem::replace;

use super::translator::{Translator, ir_type};
use crate::analysis::analyze;
use crate::body::{Body, Op};
use crate::error::InvalidModule;
use crate::module::ModuleInfo;
use crate::rules::Rules;
use crate::types::{FuncIndex, ValType};

const MAX_LEAF_WEIGHT: usize = 110;
const MAX_LEAF_LOCALS: usize = 16;
/// A longer body is not even looked at.
const MAX_LEAF_BYTES: usize = 4 * MAX_LEAF_WEIGHT;
/// Allocating registers takes more than linear time, so a large function must not grow by much.
const MAX_INLINED_WEIGHT: usize = 30_000;

/// The small functions that call nothing.
pub(super) type Leaves = HashMap<FuncIndex, Body>;

pub(super) fn find_leaves(wasm: &[u8], info: &ModuleInfo, rules: &Rules) -> Result<Leaves, InvalidModule> {
    // One that panics keeps its frame, for the backtrace.
    let needs_frame = |op: &Op| matches!(op, Op::Call(_) | Op::CallIndirect(..) | Op::Service(_) | Op::Unreachable);
    let (mut leaves, mut body) = (Leaves::new(), Body::default());
    for index in (0..info.bodies.len()).filter(|index| info.bodies[*index].len() <= MAX_LEAF_BYTES) {
        analyze(wasm, info, rules, index, &mut body)?;
        if weight(&body) <= MAX_LEAF_WEIGHT && body.locals.len() <= MAX_LEAF_LOCALS && !body.ops.iter().any(needs_frame)
        {
            leaves.insert(info.func_of_body(index), std::mem::take(&mut body));
        }
    }
    Ok(leaves)
}

/// How much there is to translate.
fn weight(body: &Body) -> usize {
    body.ops.len() + body.branch_depths.len() + body.locals.len()
}

/// How much weight a function may take in, so that code stays in proportion to the module.
pub(super) fn budget(body: &Body) -> usize {
    MAX_INLINED_WEIGHT.min(3 * body.ops.len())
}

impl<'a> Translator<'a> {
    pub(super) fn try_to_inline(&mut self, func: FuncIndex) -> bool {
        let leaf = self.unit.leaves.get(&func).filter(|leaf| weight(leaf) <= self.inlining_budget);
        leaf.map(|leaf| self.inline(func, leaf)).is_some()
    }

    fn inline(&mut self, func: FuncIndex, leaf: &'a Body) {
        let (info, nesting) = (self.unit.info, self.labels.len());
        self.inlining_budget -= weight(leaf);
        self.check_stack(leaf.frame_slots());
        let arguments = self.operands.split_off(self.operands.len() - info.func_type(func).params().len());
        let variable = |(position, ty): (usize, &ValType)| {
            *self.inlined_locals.entry((position, *ty)).or_insert_with(|| self.builder.declare_var(ir_type(*ty)))
        };
        let locals = leaf.locals.iter().enumerate().map(variable).collect();
        let (outer_body, outer_locals) = (replace(&mut self.body, leaf), replace(&mut self.locals, locals));

        let floor = self.operands.len();
        self.begin_body(func, &arguments);
        leaf.locals.iter().for_each(|_| self.ledger.count_operator());
        for op in &leaf.ops {
            self.translate_op(if *op == Op::Return { Op::Br((self.labels.len() - 1 - nesting) as u32) } else { *op });
        }
        if !self.reachable {
            self.resume_after_endless_callee(func, floor);
        }
        (self.body, self.locals) = (outer_body, outer_locals);
    }

    /// The analysis takes what follows a call to be reachable, even if the callee loops for ever.
    fn resume_after_endless_callee(&mut self, func: FuncIndex, floor: usize) {
        let nowhere = self.builder.create_block();
        self.continue_in(nowhere);
        self.operands.truncate(floor);
        for ty in self.unit.info.func_type(func).results() {
            let zero = self.constant(*ty, 0);
            self.push(zero);
        }
        self.reachable = true;
    }
}
