//! Translates a small function in place of a call to it. It checks the stack and pays fuel as the call would have.

use std::collections::HashMap;
use std::mem::replace;
use std::ops::Range;

use cranelift_codegen::CompiledCode;
use cranelift_codegen::ir::SourceLoc;

use super::effort;
use super::translator::{Translator, ir_type};
use crate::analysis::analyze;
use crate::body::{Body, Op};
use crate::error::InvalidModule;
use crate::machine::InlinedCallees;
use crate::module::ModuleInfo;
use crate::rules::Rules;
use crate::types::{FuncIndex, ValType};

const MAX_WEIGHT: usize = 110;
/// For a callee within another callee.
const MAX_NESTED_WEIGHT: usize = 40;
/// For one that makes calls itself, unless it is called in a loop.
const MAX_WRAPPER_WEIGHT: usize = 24;
const MAX_LOCALS: usize = 16;
/// A longer body is not even looked at.
const MAX_BYTES: usize = 4 * MAX_WEIGHT;
/// Allocating registers takes more than linear time, so a large function must not grow by much.
const MAX_INLINED_WEIGHT: usize = 30_000;

pub(super) struct Candidate {
    body: Body,
    weight: usize,
    makes_calls: bool,
}

/// The functions that may be translated in place.
pub(super) type Candidates = HashMap<FuncIndex, Candidate>;

pub(super) fn find_candidates(wasm: &[u8], info: &ModuleInfo, rules: &Rules) -> Result<Candidates, InvalidModule> {
    let is_call = |op: &Op| matches!(op, Op::Call(_) | Op::CallIndirect(..) | Op::Service(_));
    let (mut candidates, mut body) = (Candidates::new(), Body::default());
    for index in (0..info.bodies.len()).filter(|index| info.bodies[*index].len() <= MAX_BYTES) {
        analyze(wasm, info, rules, index, &mut body)?;
        let weight = weight(info, &body);
        if weight <= MAX_WEIGHT && body.locals.len() <= MAX_LOCALS {
            let makes_calls = body.ops.iter().any(is_call);
            candidates
                .insert(info.func_of_body(index), Candidate { body: std::mem::take(&mut body), weight, makes_calls });
        }
    }
    Ok(candidates)
}

/// How much there is to translate.
fn weight(info: &ModuleInfo, body: &Body) -> usize {
    let passed = body.ops.iter().map(|op| effort::values_passed(info, *op)).sum::<usize>();
    body.ops.len() + body.branch_depths.len() + body.locals.len() + passed
}

/// How much weight a function may take in, so that code stays in proportion to the module.
pub(super) fn budget(body: &Body) -> usize {
    MAX_INLINED_WEIGHT.min(3 * body.ops.len())
}

/// A source location with this bit has a position in [`Origins`].
pub(super) const INLINED_LOCATION: u32 = 1 << 31;

/// Which callees each part of a function's code is of.
#[derive(Default)]
pub(super) struct Origins {
    all: Vec<InlinedCallees>,
    /// Those that are being translated now.
    pub current: InlinedCallees,
}

impl Origins {
    pub fn depth(&self) -> usize {
        self.current.iter().flatten().count()
    }

    fn go_to(&mut self, callees: InlinedCallees) -> SourceLoc {
        self.current = callees;
        self.all.extend(callees[0].map(|_| callees));
        callees[0].map_or(SourceLoc::default(), |_| SourceLoc::new(INLINED_LOCATION | (self.all.len() as u32 - 1)))
    }

    /// In the order of the code.
    pub fn ranges(&self, compiled: &CompiledCode) -> Vec<(Range<u32>, InlinedCallees)> {
        let callees = |location: SourceLoc| self.all.get(location.bits().checked_sub(INLINED_LOCATION)? as usize);
        let all = compiled.buffer.get_srclocs_sorted().iter();
        all.filter_map(|range| Some((range.start..range.end, *callees(range.loc)?))).collect()
    }
}

impl<'a> Translator<'a> {
    pub(super) fn try_to_inline(&mut self, func: FuncIndex) -> bool {
        let Some(Candidate { body, weight, makes_calls }) = self.unit.candidates.get(&func) else { return false };
        let most = match self.origins.depth() {
            _ if *makes_calls && self.loop_depth == 0 => MAX_WRAPPER_WEIGHT,
            0 => MAX_WEIGHT,
            _ => MAX_NESTED_WEIGHT,
        };
        let is_worth_it =
            *weight <= most.min(self.inlining_budget) && !self.is_doomed && self.origins.current[1].is_none();
        if is_worth_it {
            self.inlining_budget -= weight;
            self.inline(func, body);
        }
        is_worth_it
    }

    fn inline(&mut self, func: FuncIndex, callee: &'a Body) {
        let (info, nesting, depth) = (self.unit.info, self.labels.len(), self.origins.depth());
        let outer = self.origins.current;
        self.builder.set_srcloc(self.origins.go_to([Some(func), outer[0]]));
        self.take_slots(callee.frame_slots());
        let arguments = self.operands.split_off(self.operands.len() - info.func_type(func).params().len());
        let variable = |(position, ty): (usize, &ValType)| {
            *self.inlined_locals.entry((depth, position, *ty)).or_insert_with(|| self.builder.declare_var(ir_type(*ty)))
        };
        let locals = callee.locals.iter().enumerate().map(variable).collect();
        let (outer_body, outer_locals) = (replace(&mut self.body, callee), replace(&mut self.locals, locals));

        let floor = self.operands.len();
        self.begin_body(func, &arguments);
        callee.locals.iter().for_each(|_| self.ledger.count_operator());
        self.translate_ops(|op, open| if op == Op::Return { Op::Br((open - 1 - nesting) as u32) } else { op });
        if !self.reachable {
            self.resume_after_endless_callee(func, floor);
        }
        (self.body, self.locals) = (outer_body, outer_locals);
        self.builder.set_srcloc(self.origins.go_to(outer));
        self.slots_taken -= callee.frame_slots();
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
