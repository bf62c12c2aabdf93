//! Hands a running function over to optimised code, at the head of a loop.
//!
//! That code is called like any function, and gives the result of the rest of this one. Its first four arguments are the
//! locals that are in registers, and the others are the words of this frame as they lie, so nothing is copied.

use dynasmrt::DynamicLabel;

use super::Compiler;
use super::assembler::{RAX, RCX, RDI, RDX, RSI, Rm};
use super::frame::{ARGUMENT_REGISTERS, Frame, LOCAL_REGISTERS, STACK_LEFT, WORD};
use crate::abi::{ContextLayout, frame_bound_bytes};
use crate::body::{Body, Service};
use crate::ledger::Payment;
use crate::module::ModuleInfo;
use crate::shape::Width::{W32, W64};
use crate::types::{FuncIndex, ValType};

/// A larger frame would make too long a list of arguments.
const MAX_FRAME_SLOTS: u32 = 2048;

/// What the optimised code is given.
pub struct Handover {
    pub arguments: usize,
    /// The argument that holds each local.
    pub locals: Vec<usize>,
    /// The native stack that the function's slots pay for, beyond what the baseline's frame takes.
    pub paid_bytes: u64,
}

/// Not where an argument would be an address: that of a function, or that for several results.
pub(super) fn is_possible(info: &ModuleInfo, func: FuncIndex, body: &Body) -> bool {
    body.frame_slots() <= MAX_FRAME_SLOTS
        && info.func_type(func).results().len() <= 1
        && !body.locals.contains(&ValType::FuncRef)
}

impl Handover {
    pub fn of(info: &ModuleInfo, func: FuncIndex, body: &Body) -> Option<Handover> {
        let frame = is_possible(info, func, body).then(|| Frame::plan(info, func, body))?;
        let argument = |local: usize| match frame.home(local as u32) {
            Rm::Register(register) => LOCAL_REGISTERS.iter().take_while(|other| **other != register).count(),
            Rm::Frame(at) => ARGUMENT_REGISTERS.len() + ((at + frame.bytes) / WORD) as usize,
        };
        let locals: Vec<_> = (0..body.locals.len()).map(argument).collect();
        let arguments = locals.iter().max().map_or(0, |last| last + 1);
        Some(Handover {
            arguments,
            locals,
            paid_bytes: frame_bound_bytes(body.frame_slots()).saturating_sub(frame.total_bytes()),
        })
    }
}

/// Where a loop with no operands beneath it goes when it needs fuel.
pub(super) struct LoopReport {
    pub entry: DynamicLabel,
    pub head: DynamicLabel,
    pub position: u32,
    pub debt: u64,
}

/// A back edge's way to a [`LoopReport`].
#[derive(Clone, Copy)]
pub(super) struct WayToReport {
    pub entry: DynamicLabel,
    /// How many other checks for fuel the function had when the loop began.
    pub checks_before: u32,
}

impl Compiler<'_> {
    /// Goes round a loop, once its payment has set the flags.
    pub(super) fn repeat_or_report(&mut self, head: DynamicLabel, report: WayToReport) {
        if self.checks == report.checks_before {
            emit!(self.asm; jns =>head);
        } else {
            // It may always be one of the others that finds the fuel gone.
            emit!(self.asm; js =>report.entry);
            self.load_context(RAX);
            emit!(self.asm; cmp BYTE [BYTE rax + ContextLayout::WANTS_LOOP as i8], 0; je =>head);
        }
        emit!(self.asm; jmp =>report.entry);
    }

    pub(super) fn emit_loop_reports(&mut self) {
        if self.loop_reports.is_empty() {
            return;
        }
        let (hand_over, body) = (self.asm.new_label(), self.func.0 - self.info.imported_functions);
        for LoopReport { entry, head, position, debt } in std::mem::take(&mut self.loop_reports) {
            self.asm.bind(entry);
            self.asm.load_constant(RDX, Service::ReportLoop(body).encode());
            self.asm.load_constant(RCX, position.into());
            self.pass_context_and_stack();
            emit!(self.asm; call QWORD [BYTE rdi + ContextLayout::HOST_TRAMPOLINE as i8]);
            self.load_memory_base();
            emit!(self.asm; test rax, rax; jz =>head);
            self.pay(Payment { amount: debt.cast_signed(), check: false });
            emit!(self.asm; jmp =>hand_over);
        }
        self.asm.bind(hand_over);
        for (argument, local) in ARGUMENT_REGISTERS.into_iter().zip(LOCAL_REGISTERS) {
            self.asm.load(W64, argument, Rm::Register(local));
        }
        self.pass_context_and_stack();
        emit!(self.asm; call rax);
        self.pay(Payment { amount: 0, check: true });
        self.leave();
    }

    fn pass_context_and_stack(&mut self) {
        self.load_context(RDI);
        self.asm.load(W32, RSI, Rm::Frame(STACK_LEFT));
    }
}
