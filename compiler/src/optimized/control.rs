//! Blocks, loops and branches, and the fuel that each edge pays.

use std::collections::BTreeMap;

use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};

use super::translator::{Translator, ir_type};
use crate::body::BlockType;
use crate::ledger::{Ledger, Payment};
use crate::trap::TrapKind;
use crate::types::ValType;

pub(super) struct Label {
    ty: BlockType,
    is_loop: bool,
    is_doomed: bool,
    /// The operand height beneath the block's parameters.
    floor: usize,
    /// What was known of the stack when it opened, which holds on every way through.
    slots_checked: u32,
    /// Where a branch goes. It is made when the first branch needs it.
    target: Option<Block>,
    ledger: Option<Ledger>,
    pending_else: Option<PendingElse>,
}

/// The other arm of an `if`, not yet translated.
struct PendingElse {
    block: Block,
    params: Vec<Value>,
    ledger: Ledger,
}

/// A branch that is ready to be emitted.
struct Edge {
    target: Block,
    arguments: Vec<BlockArg>,
    payment: Payment,
    /// The ledger once the payment is made.
    paid: Ledger,
    is_loop: bool,
    is_doomed: bool,
}

impl Translator<'_> {
    pub(super) fn begin_block(&mut self, ty: BlockType) {
        let floor = self.operands.len() - ty.params(self.unit.info).len();
        let (is_doomed, slots_checked) = (self.is_doomed, self.slots_checked);
        let (target, ledger, pending_else) = Default::default();
        self.labels.push(Label { ty, is_loop: false, is_doomed, floor, slots_checked, target, ledger, pending_else });
    }

    pub(super) fn begin_loop(&mut self, ty: BlockType, position: usize) {
        let params = ty.params(self.unit.info);
        let head = self.block_with_params(params);
        let arguments = self.top_as_arguments(params.len());
        self.builder.ins().jump(head, &arguments);
        if self.origins.depth() == 0 && self.unit.takeover.is_some_and(|takeover| takeover.position == position) {
            self.land_at(head);
        }
        self.begin_block(ty);
        let (ledger, label) = (self.ledger, self.label(0));
        (label.is_loop, label.is_doomed, label.target, label.ledger) = (true, false, Some(head), Some(ledger));
        let floor = label.floor;
        self.resume_at(head, floor);
        self.loop_depth += 1;
    }

    pub(super) fn begin_if(&mut self, ty: BlockType) {
        let condition = self.pop_condition();
        let params = self.top(ty.params(self.unit.info).len());
        let (then, otherwise) = (self.builder.create_block(), self.builder.create_block());
        self.branch_likely(condition, then, &[], otherwise);
        self.builder.seal_block(otherwise);
        self.continue_in(then);
        self.begin_block(ty);
        self.label(0).pending_else = Some(PendingElse { block: otherwise, params, ledger: self.ledger });
    }

    pub(super) fn begin_else(&mut self) {
        let pending = self.label(0).pending_else.take().expect("validation pairs `else` with `if`");
        if self.reachable {
            self.branch(0);
        }
        let floor = self.label(0).floor;
        self.resume_at(pending.block, floor);
        pending.params.into_iter().for_each(|param| self.push(param));
        (self.ledger, self.slots_checked) = (pending.ledger, self.label(0).slots_checked);
    }

    pub(super) fn end(&mut self) {
        let nesting = self.labels.len() - 1;
        let label = self.label(0);
        if let Some(pending) = &label.pending_else {
            // The arm that is skipped has no code, so let it be the one that pays nothing.
            pending.ledger.claim(&mut label.ledger, nesting);
            self.begin_else();
        }
        let (is_loop, target) = (self.label(0).is_loop, self.label(0).target);
        let joins = !is_loop && (target.is_some() || self.label(0).ledger.is_some());
        if joins && self.reachable {
            self.branch(0);
        }
        let label = self.labels.pop().expect("validation pairs `end` with a block");
        self.loop_depth -= usize::from(is_loop);
        if let Some(target) = label.target {
            self.builder.seal_block(target);
            if let (false, Some(ledger)) = (is_loop, label.ledger) {
                self.resume_at(target, label.floor);
                (self.ledger, self.slots_checked) = (ledger, label.slots_checked);
            }
        }
    }

    pub(super) fn unreachable(&mut self) {
        let code = self.trap_code(TrapKind::Unreachable);
        self.builder.ins().trap(code);
        self.reachable = false;
    }

    pub(super) fn branch(&mut self, depth: u32) {
        let edge = self.edge(depth);
        self.pay(edge.payment);
        self.builder.ins().jump(edge.target, &edge.arguments);
        self.reachable = false;
    }

    pub(super) fn branch_if(&mut self, depth: u32) {
        let condition = self.pop_condition();
        let edge = self.edge(depth);
        let next = self.builder.create_block();
        if edge.is_loop {
            // A back edge is mostly taken, so it pays before the branch, and the way out inherits its debt.
            self.pay(edge.payment);
            self.ledger = edge.paid;
            self.branch_likely(condition, edge.target, &edge.arguments, next);
        } else if edge.payment.is_nothing() {
            self.builder.ins().brif(condition, edge.target, &edge.arguments, next, &[]);
        } else {
            let detour = self.builder.create_block();
            self.builder.ins().brif(condition, detour, &[], next, &[]);
            self.emit_detour(detour, &edge);
        }
        self.continue_in(next);
    }

    /// Has the way to `target` laid out first, which Cranelift does with a branch's second block.
    fn branch_likely(&mut self, condition: Value, target: Block, arguments: &[BlockArg], otherwise: Block) {
        let fails = self.is_zero(condition);
        self.builder.ins().brif(fails, otherwise, &[], target, arguments);
    }

    pub(super) fn branch_table(&mut self, depths: &[u32]) {
        let (index, payment) = (self.pop(), self.ledger.before_table(self.labels.len()));
        self.pay(payment);
        let mut detours = BTreeMap::new();
        let mut detour_to =
            |depth: &u32| detours.entry(*depth).or_insert_with(|| (self.builder.create_block(), self.edge(*depth))).0;
        let targets: Vec<_> = depths.iter().map(&mut detour_to).collect();
        self.switch(index, &targets);
        for (detour, edge) in detours.into_values() {
            self.emit_detour(detour, &edge);
        }
        self.reachable = false;
    }

    fn emit_detour(&mut self, detour: Block, edge: &Edge) {
        self.continue_in(detour);
        if edge.is_doomed {
            self.mark_cold();
        }
        self.pay(edge.payment);
        self.builder.ins().jump(edge.target, &edge.arguments);
    }

    fn edge(&mut self, depth: u32) -> Edge {
        let (info, mut paid, nesting) = (self.unit.info, self.ledger, self.labels.len() - 1 - depth as usize);
        let label = self.label(depth);
        let (is_loop, is_doomed, target) = (label.is_loop, label.is_doomed, label.target);
        let payment = paid.before_edge(&mut label.ledger, nesting, is_loop);
        let carried = if is_loop { label.ty.params(info) } else { label.ty.results(info) };
        let target = target.unwrap_or_else(|| self.block_with_params(carried));
        self.label(depth).target = Some(target);
        Edge { target, arguments: self.top_as_arguments(carried.len()), payment, paid, is_loop, is_doomed }
    }

    /// Has the present block laid out after the others.
    pub(super) fn mark_cold(&mut self) {
        let block = self.builder.current_block().expect("a block is open");
        if self.builder.func.layout.entry_block() != Some(block) {
            self.builder.set_cold_block(block);
        }
    }

    fn label(&mut self, depth: u32) -> &mut Label {
        let position = self.labels.len() - 1 - depth as usize;
        &mut self.labels[position]
    }

    fn block_with_params(&mut self, types: &[ValType]) -> Block {
        let block = self.builder.create_block();
        for ty in types {
            self.builder.append_block_param(block, ir_type(*ty));
        }
        block
    }

    fn top_as_arguments(&mut self, count: usize) -> Vec<BlockArg> {
        self.top(count).into_iter().map(BlockArg::Value).collect()
    }

    /// Goes on in a block whose one predecessor has just been emitted.
    pub(super) fn continue_in(&mut self, block: Block) {
        self.builder.seal_block(block);
        self.builder.switch_to_block(block);
    }

    /// Goes on in `block`, whose parameters replace the operands above `floor`.
    fn resume_at(&mut self, block: Block, floor: usize) {
        self.builder.switch_to_block(block);
        self.operands.truncate(floor);
        for param in self.builder.block_params(block).to_vec() {
            self.push(param);
        }
        self.reachable = true;
    }
}
