//! A function's frame: where everything lives, and the code that sets it up and takes it down.
//!
//! From `rbp` downwards: the context, the stack budget, the results' address, a word for each local, a word for
//! each operand (the deepest lowest), and the arguments of callees. Parameters that came on the stack stay there.

use super::Compiler;
use super::assembler::{R8, R9, RAX, RCX, RDI, RDX, RSI, Register, Rm};
use crate::body::{Body, Op};
use crate::module::ModuleInfo;
use crate::shape::IntCondition;
use crate::shape::Width::{self, W32, W64};
use crate::trap::TrapKind;
use crate::types::{FuncIndex, FuncType, ValType};

pub(super) const WORD: i32 = 8;
pub(super) const CONTEXT: i32 = -WORD;
pub(super) const STACK_LEFT: i32 = -2 * WORD;
const RESULTS_ADDRESS: i32 = -3 * WORD;
/// The return address and the saved `rbp`.
const HEADER_BYTES: i32 = 2 * WORD;

pub(super) const ARGUMENT_REGISTERS: [Register; 4] = [RDX, RCX, R8, R9];
pub(super) const LOCAL_REGISTERS: [Register; 4] = [Register(3), Register(12), Register(13), Register(14)];
/// A local that is used less does not repay saving and restoring a register.
const MIN_USES_FOR_A_REGISTER: u32 = 6;
const MAX_UNROLLED_ZEROS: usize = 32;

pub(super) struct Frame {
    homes: Vec<Rm>,
    /// The locals that live in a register. Their word in the frame holds the caller's value of that register.
    in_registers: Vec<(usize, Register)>,
    /// The locals that hold a function, and are used.
    used_references: Vec<usize>,
    first_operand: i32,
    pub bytes: i32,
    pub uses_memory: bool,
}

fn local_word(local: usize) -> i32 {
    RESULTS_ADDRESS - WORD * (local as i32 + 1)
}

fn incoming(argument: usize) -> Rm {
    match ARGUMENT_REGISTERS.get(argument) {
        Some(register) => Rm::Register(*register),
        None => Rm::Frame(HEADER_BYTES + WORD * (argument - ARGUMENT_REGISTERS.len()) as i32),
    }
}

impl Frame {
    pub fn plan(info: &ModuleInfo, func: FuncIndex, body: &Body) -> Frame {
        let survey = Survey::of(info, body);
        let params = info.func_type(func).params().len();
        let home = |local| match incoming(local) {
            on_stack @ Rm::Frame(_) if local < params => on_stack,
            _ => Rm::Frame(local_word(local)),
        };
        let mut homes: Vec<Rm> = (0..body.locals.len()).map(home).collect();
        let in_registers: Vec<_> = survey.most_used_locals().into_iter().zip(LOCAL_REGISTERS).collect();
        in_registers.iter().for_each(|(local, register)| homes[*local] = Rm::Register(*register));
        // One operand more, for the reference that a long signature's check takes.
        let first_operand = local_word(body.locals.len() + body.max_operands as usize);
        let outgoing = survey.most_arguments.saturating_sub(ARGUMENT_REGISTERS.len()) as i32;
        let bytes = ((WORD * outgoing - first_operand) as u32).next_multiple_of(16) as i32;
        let is_used_reference = |local: &usize| body.locals[*local] == ValType::FuncRef && survey.uses[*local] > 0;
        let used_references = (0..body.locals.len()).filter(is_used_reference).collect();
        Frame { homes, in_registers, used_references, first_operand, bytes, uses_memory: survey.uses_memory }
    }

    pub fn total_bytes(&self) -> u64 {
        (self.bytes + HEADER_BYTES) as u64
    }

    pub fn home(&self, local: u32) -> Rm {
        self.homes[local as usize]
    }

    pub fn operand(&self, position: usize) -> i32 {
        self.first_operand + WORD * position as i32
    }

    /// Where a callee finds an argument that no register is left for.
    pub fn outgoing(&self, argument: usize) -> i32 {
        WORD * (argument - ARGUMENT_REGISTERS.len()) as i32 - self.bytes
    }
}

struct Survey {
    /// For each local, where a use in a loop counts for several.
    uses: Vec<u32>,
    most_arguments: usize,
    uses_memory: bool,
}

impl Survey {
    fn of(info: &ModuleInfo, body: &Body) -> Survey {
        let mut survey = Survey { uses: vec![0; body.locals.len()], most_arguments: 0, uses_memory: false };
        let (mut weight, mut outer_weights) = (1u32, Vec::new());
        let arguments = |ty: &FuncType| ty.params().len() + usize::from(ty.results().len() > 1);
        for op in &body.ops {
            match *op {
                Op::LocalGet(local) | Op::LocalSet(local) | Op::LocalTee(local) => {
                    survey.uses[local as usize] = survey.uses[local as usize].saturating_add(weight);
                }
                Op::Block(_) | Op::If(_) => outer_weights.push(weight),
                Op::Loop(_) => {
                    outer_weights.push(weight);
                    weight = (weight * 4).min(1 << 12);
                }
                Op::End => weight = outer_weights.pop().unwrap_or(1),
                Op::Call(func) => survey.most_arguments = survey.most_arguments.max(arguments(info.func_type(func))),
                Op::CallIndirect(ty, _) => {
                    survey.most_arguments = survey.most_arguments.max(arguments(&info.types[ty.index()]));
                }
                Op::Load(..) | Op::Store(..) => survey.uses_memory = true,
                _ => {}
            }
        }
        survey
    }

    fn most_used_locals(&self) -> Vec<usize> {
        let mut best: Vec<usize> = Vec::new();
        for (local, uses) in self.uses.iter().enumerate().filter(|(_, uses)| **uses >= MIN_USES_FOR_A_REGISTER) {
            best.insert(best.partition_point(|other| self.uses[*other] >= *uses), local);
            best.truncate(LOCAL_REGISTERS.len());
        }
        best
    }
}

impl Compiler<'_> {
    pub(super) fn prologue(&mut self) {
        emit!(self.asm; push rbp; mov rbp, rsp; sub esi, self.body.frame_slots() as i32);
        self.trap_if(IntCondition::LtS, TrapKind::StackOverflow);
        emit!(self.asm; sub rsp, self.frame.bytes);
        self.asm.store(W64, CONTEXT, RDI);
        self.asm.store(W32, STACK_LEFT, RSI);
        if self.frame.uses_memory {
            emit!(self.asm; mov r11, [BYTE rdi + crate::abi::ContextLayout::MEMORY_BASE as i8]);
        }

        let ty = self.info.func_type(self.func);
        let params = ty.params().len();
        if ty.results().len() > 1 {
            self.asm.load(W64, RAX, incoming(params));
            self.asm.store(W64, RESULTS_ADDRESS, RAX);
        }
        for (local, (ty, register)) in ty.params().iter().zip(ARGUMENT_REGISTERS).enumerate() {
            if let Rm::Frame(at) = self.frame.homes[local] {
                self.asm.store(Width::of(*ty), at, register);
            }
        }
        self.zero_locals(params);
        // The verifier takes only a store of its own for a null reference.
        for local in self.frame.used_references.iter().filter(|local| **local >= params) {
            emit!(self.asm; mov QWORD [rbp + local_word(*local)], 0);
        }
        for &(local, register) in &self.frame.in_registers {
            self.asm.store(W64, local_word(local), register);
            match ty.params().get(local) {
                Some(ty) => self.asm.load(Width::of(*ty), register, incoming(local)),
                None => self.asm.load_constant(register, 0),
            }
        }
    }

    fn zero_locals(&mut self, params: usize) {
        let locals = self.body.locals.len();
        if locals - params > MAX_UNROLLED_ZEROS {
            emit!(self.asm
                ; mov rsi, rcx
                ; lea rdi, [rbp + local_word(locals - 1)]
                ; mov ecx, (locals - params) as i32
                ; xor eax, eax
                ; rep stosq
                ; mov rcx, rsi
            );
        } else if locals > params {
            emit!(self.asm; xorps xmm0, xmm0);
            // Two at a time. The last store may reach into the operands' words, which hold nothing yet.
            for local in (params..locals).step_by(2) {
                emit!(self.asm; movups [rbp + local_word(local + 1)], xmm0);
            }
        }
    }

    pub(super) fn epilogue(&mut self) {
        match self.operands[..] {
            [] => {}
            [result] => self.load(RAX, result),
            _ => {
                self.spill_top(self.operands.len());
                self.asm.load(W64, RDX, Rm::Frame(RESULTS_ADDRESS));
                self.asm.copy_words_to_rdx(self.frame.operand(0), self.operands.len());
            }
        }
        let payment = self.ledger.before_return();
        self.pay(payment);
        self.leave();
    }

    pub(super) fn leave(&mut self) {
        for &(local, register) in &self.frame.in_registers {
            self.asm.load(W64, register, Rm::Frame(local_word(local)));
        }
        emit!(self.asm; leave; ret);
    }
}
