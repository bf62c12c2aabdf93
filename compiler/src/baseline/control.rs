//! Blocks, loops and branches.
//!
//! Beneath a block, every operand is a constant or in the frame. A branch carries its values in the operands'
//! words, so that falling through an `end`, which is free, moves nothing. Only a function's one result goes in `rax`.

use dynasmrt::DynamicLabel;

use super::Compiler;
use super::assembler::RAX;
use super::handover::{LoopReport, WayToReport};
use crate::body::BlockType;
use crate::ledger::{Ledger, Payment};
use crate::shape::Width;
use crate::trap::TrapKind;

pub(super) struct Label {
    ty: BlockType,
    is_loop: bool,
    /// The operand height beneath the block's parameters.
    floor: usize,
    target: DynamicLabel,
    /// Where a loop asks for fuel, if it can be handed over.
    report: Option<WayToReport>,
    /// Set by the first edge.
    ledger: Option<Ledger>,
    /// The other arm of an `if`, not yet compiled.
    pending_else: Option<(DynamicLabel, Ledger)>,
    /// Where the `br_table` that is being compiled goes for this label.
    table_entry: Option<DynamicLabel>,
}

/// A branch whose operands are ready.
#[derive(Clone, Copy)]
struct Edge {
    target: DynamicLabel,
    report: Option<WayToReport>,
    cargo: Cargo,
    payment: Payment,
    /// The ledger once the payment is made.
    paid: Ledger,
}

#[derive(Clone, Copy, PartialEq)]
enum Cargo {
    InPlace,
    InRax,
    Words { count: usize, floor: usize },
}

impl Compiler<'_> {
    pub(super) fn begin_block(&mut self, ty: BlockType) {
        self.spill_fleeting();
        let (floor, target) = (self.operands.len() - ty.params(self.info).len(), self.asm.new_label());
        self.labels.push(Label {
            ty,
            is_loop: false,
            floor,
            target,
            report: None,
            ledger: None,
            pending_else: None,
            table_entry: None,
        });
    }

    pub(super) fn begin_loop(&mut self, ty: BlockType, position: u32) {
        self.spill_top(ty.params(self.info).len());
        self.begin_block(ty);
        let ledger = self.ledger;
        let label = self.label(0);
        (label.is_loop, label.ledger) = (true, Some(ledger));
        let head = label.target;
        self.asm.bind(head);
        if self.may_hand_over && self.operands.is_empty() {
            let entry = self.asm.new_label();
            self.label(0).report = Some(WayToReport { entry, checks_before: self.checks });
            self.loop_reports.push(LoopReport { entry, head, position, debt: ledger.debt });
        }
    }

    pub(super) fn begin_if(&mut self, ty: BlockType) {
        let (condition, otherwise) = (self.pop_condition(), self.asm.new_label());
        self.spill_top(ty.params(self.info).len());
        self.begin_block(ty);
        self.asm.jump_if(condition.inverted(), otherwise);
        self.label(0).pending_else = Some((otherwise, self.ledger));
    }

    pub(super) fn begin_else(&mut self) {
        if self.reachable {
            self.branch(0);
        }
        self.enter_other_arm();
    }

    fn enter_other_arm(&mut self) {
        let label = self.label(0);
        let (floor, ty) = (label.floor, label.ty);
        let (otherwise, ledger) = label.pending_else.take().expect("validation pairs `else` with `if`");
        self.resume_at(otherwise, floor, ledger);
        self.push_spilled(ty.params(self.info));
    }

    pub(super) fn end(&mut self) {
        let (info, nesting) = (self.info, self.labels.len() - 1);
        let label = self.label(0);
        if let Some((_, skipped)) = label.pending_else {
            // The arm that is skipped has no code, so let it be the one that pays nothing.
            let same_debt = skipped.claim(&mut label.ledger, nesting).debt == skipped.debt;
            if same_debt && label.ty.results(info).is_empty() {
                self.fall_into_label();
                self.enter_other_arm();
            } else {
                self.begin_else();
            }
        }
        let joins = !self.label(0).is_loop && self.label(0).ledger.is_some();
        if joins {
            self.fall_into_label();
        }
        let label = self.labels.pop().expect("validation pairs `end` with a block");
        if let (true, Some(ledger)) = (joins, label.ledger) {
            self.resume_at(label.target, label.floor, ledger);
            match label.ty.results(info) {
                [only] if nesting == 0 => self.push_copy(RAX, Width::of(*only)),
                results => self.push_spilled(results),
            }
        }
    }

    fn fall_into_label(&mut self) {
        if self.reachable {
            let edge = self.edge(0);
            self.carry(edge.cargo);
            self.pay(edge.payment);
        }
    }

    fn resume_at(&mut self, label: DynamicLabel, floor: usize, ledger: Ledger) {
        self.asm.bind(label);
        self.drop_operands_above(floor);
        (self.ledger, self.reachable) = (ledger, true);
    }

    pub(super) fn unreachable(&mut self) {
        self.may_trap(TrapKind::Unreachable);
        emit!(self.asm; ud2);
        self.reachable = false;
    }

    pub(super) fn branch(&mut self, depth: u32) {
        let edge = self.edge(depth);
        self.take(edge);
        self.reachable = false;
    }

    pub(super) fn branch_if(&mut self, depth: u32) {
        let condition = self.pop_condition();
        let edge = self.edge(depth);
        if edge.cargo == Cargo::InPlace && !edge.payment.check {
            self.pay(edge.payment);
            self.ledger = edge.paid;
            return self.asm.jump_if(condition, edge.target);
        }
        let not_taken = self.asm.new_label();
        self.asm.jump_if(condition.inverted(), not_taken);
        self.take(edge);
        self.asm.bind(not_taken);
    }

    pub(super) fn branch_table(&mut self, depths: &[u32]) {
        let (index, payment) = (self.pop(), self.ledger.before_table(self.labels.len()));
        self.pay(payment);
        let mut detours = Vec::new();
        let mut entry_for = |depth: &u32| {
            self.label(*depth).table_entry.unwrap_or_else(|| {
                let edge = self.edge(*depth);
                let mut entry = edge.target;
                if edge.cargo != Cargo::InPlace || !edge.payment.is_nothing() {
                    entry = self.asm.new_label();
                    detours.push((entry, edge));
                }
                *self.label(*depth).table_entry.insert(entry)
            })
        };
        let entries: Vec<DynamicLabel> = depths.iter().map(&mut entry_for).collect();
        depths.iter().for_each(|depth| self.label(*depth).table_entry = None);

        let table = self.asm.new_label();
        self.load(RAX, index);
        self.release(index);
        emit!(self.asm
            ; mov ecx, depths.len() as i32 - 1
            ; cmp eax, ecx
            ; cmova eax, ecx
            ; lea rcx, [=>table]
            ; movsxd rax, DWORD [rcx + rax * 4]
            ; add rax, rcx
            ; jmp rax
            ; =>table
        );
        // Each is a distance from the table's start.
        (0isize..).zip(entries).for_each(|(position, entry)| emit!(self.asm; .rel32 =>(entry) + 4 * position));
        for (entry, edge) in detours {
            self.asm.bind(entry);
            self.take(edge);
        }
        self.reachable = false;
    }

    /// Does what a branch needs whether it is taken or not, and keeps the flags.
    fn edge(&mut self, depth: u32) -> Edge {
        let (info, mut paid, nesting) = (self.info, self.ledger, self.labels.len() - 1 - depth as usize);
        let label = self.label(depth);
        let payment = paid.before_edge(&mut label.ledger, nesting, label.is_loop);
        let Label { ty, is_loop, floor, target, report, .. } = *label;
        let cargo = match if is_loop { ty.params(info) } else { ty.results(info) }.len() {
            0 => Cargo::InPlace,
            1 if nesting == 0 => Cargo::InRax,
            count => {
                self.spill_top(count);
                if floor + count == self.operands.len() { Cargo::InPlace } else { Cargo::Words { count, floor } }
            }
        };
        Edge { target, report, cargo, payment, paid }
    }

    fn take(&mut self, edge: Edge) {
        self.carry(edge.cargo);
        self.pay_and_jump(edge.payment, edge.target, edge.report);
    }

    fn carry(&mut self, cargo: Cargo) {
        let height = self.operands.len();
        match cargo {
            Cargo::InPlace => {}
            Cargo::InRax => self.load(RAX, self.operands[height - 1]),
            Cargo::Words { count: 1, floor } => self.store(self.frame.operand(floor), self.operands[height - 1]),
            Cargo::Words { count, floor } => {
                emit!(self.asm; lea rdx, [rbp + self.frame.operand(floor)]);
                self.asm.copy_words_to_rdx(self.frame.operand(height - count), count);
            }
        }
    }

    fn label(&mut self, depth: u32) -> &mut Label {
        let position = self.labels.len() - 1 - depth as usize;
        &mut self.labels[position]
    }
}
