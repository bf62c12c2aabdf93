//! Instructions whose width, operand form or condition is only known when compiling.
//!
//! No move here changes the flags, so operands can be shuffled between a comparison and its use.

use dynasmrt::x64::X64Relocation;
use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi, VecAssembler};

use crate::error::CompileError;
use crate::shape::Width::{self, W32, W64};
use crate::shape::{IntCondition, IntOp};

macro_rules! emit {
    ($asm:expr; $($instructions:tt)*) => {{
        #[allow(unused_imports, reason = "not every instruction needs both")]
        use dynasmrt::{DynasmApi as _, DynasmLabelApi as _};
        let code = &mut $asm.code;
        dynasmrt::dynasm!(code; .arch x64; $($instructions)*);
    }};
}

/// An instruction of either width on a register, with whatever follows that.
macro_rules! on_register {
    ($asm:expr, $width:expr; $op:ident $register:ident $($rest:tt)*) => {
        match $width {
            Width::W32 => emit!($asm; $op Rd($register) $($rest)*),
            Width::W64 => emit!($asm; $op Rq($register) $($rest)*),
        }
    };
}

/// An instruction of either width from an [`Rm`] to a register.
macro_rules! from_rm {
    ($asm:expr, $width:expr; $op:ident $to:ident, $from:expr) => {
        match ($width, $from) {
            (Width::W32, Rm::Register(from)) => emit!($asm; $op Rd($to), Rd(from)),
            (Width::W64, Rm::Register(from)) => emit!($asm; $op Rq($to), Rq(from)),
            (width, Rm::Frame(at)) => match i8::try_from(at) {
                Ok(near) => on_register!($asm, width; $op $to, [BYTE rbp + near]),
                Err(_) => on_register!($asm, width; $op $to, [rbp + at]),
            },
        }
    };
}

/// An instruction of either width from a [`Source`] to a register.
macro_rules! from_source {
    ($asm:expr, $width:expr; $op:ident $to:ident, $from:expr) => {
        match $from {
            Source::Rm(from) => from_rm!($asm, $width; $op $to, from),
            Source::Immediate(value) => match i8::try_from(value) {
                Ok(small) => on_register!($asm, $width; $op $to, BYTE small as _),
                Err(_) => on_register!($asm, $width; $op $to, DWORD value),
            },
        }
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Register(pub u8);

impl From<Register> for u8 {
    fn from(register: Register) -> u8 {
        register.0
    }
}

pub(super) const RAX: Register = Register(0);
pub(super) const RCX: Register = Register(1);
pub(super) const RDX: Register = Register(2);
pub(super) const RSI: Register = Register(6);
pub(super) const RDI: Register = Register(7);
pub(super) const R8: Register = Register(8);
pub(super) const R9: Register = Register(9);

/// A register, or a word of the frame by its offset from `rbp`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rm {
    Register(Register),
    Frame(i32),
}

#[derive(Clone, Copy)]
pub(super) enum Source {
    Rm(Rm),
    /// Sign-extended.
    Immediate(i32),
}

pub(super) struct Assembler {
    pub code: VecAssembler<X64Relocation>,
}

macro_rules! conditional_instructions {
    ($($condition:ident $jump:ident $set:ident $move:ident,)*) => {
        pub fn jump_if(&mut self, condition: IntCondition, target: DynamicLabel) {
            match condition {
                $(IntCondition::$condition => emit!(self; $jump =>target),)*
            }
        }

        pub fn set_if(&mut self, condition: IntCondition, to: Register) {
            match condition {
                $(IntCondition::$condition => emit!(self; $set al),)*
            }
            emit!(self; movzx Rd(to), al);
        }

        pub fn move_if(&mut self, condition: IntCondition, width: Width, to: Register, from: Rm) {
            match condition {
                $(IntCondition::$condition => from_rm!(self, width; $move to, from),)*
            }
        }
    };
}

impl Assembler {
    pub fn with_capacity(bytes: usize) -> Assembler {
        let mut code = VecAssembler::new(0);
        code.reserve_ops(bytes);
        Assembler { code }
    }

    pub fn finish(self) -> Result<Vec<u8>, CompileError> {
        self.code.finalize().map_err(|error| CompileError::Backend(error.to_string()))
    }

    pub fn offset(&self) -> u32 {
        self.code.offset().0 as u32
    }

    pub fn new_label(&mut self) -> DynamicLabel {
        self.code.new_dynamic_label()
    }

    pub fn bind(&mut self, label: DynamicLabel) {
        self.code.dynamic_label(label);
    }

    pub fn load(&mut self, width: Width, to: Register, from: Rm) {
        from_rm!(self, width; mov to, from);
    }

    pub fn load_constant(&mut self, to: Register, bits: u64) {
        match (u32::try_from(bits), i32::try_from(bits.cast_signed())) {
            (Ok(low), _) => emit!(self; mov Rd(to), low.cast_signed()),
            (_, Ok(negative)) => emit!(self; mov Rq(to), DWORD negative),
            _ => emit!(self; mov Rq(to), QWORD bits.cast_signed()),
        }
    }

    pub fn store(&mut self, width: Width, at: i32, from: Register) {
        match (width, i8::try_from(at)) {
            (W32, Ok(near)) => emit!(self; mov [BYTE rbp + near], Rd(from)),
            (W64, Ok(near)) => emit!(self; mov [BYTE rbp + near], Rq(from)),
            (W32, Err(_)) => emit!(self; mov [rbp + at], Rd(from)),
            (W64, Err(_)) => emit!(self; mov [rbp + at], Rq(from)),
        }
    }

    /// Copies `count` words, lowest first, from the frame to the address in `rdx`. Its size does not grow with `count`.
    pub fn copy_words_to_rdx(&mut self, from: i32, count: usize) {
        let again = self.new_label();
        emit!(self
            ; xor ecx, ecx
            ; =>again
            ; mov rax, [rbp + rcx * 8 + from]
            ; mov [rdx + rcx * 8], rax
            ; inc ecx
            ; cmp ecx, count as i32
            ; jb =>again
        );
    }

    pub fn arithmetic(&mut self, op: IntOp, width: Width, to: Register, from: Source) {
        match (op, from) {
            (IntOp::Add, _) => from_source!(self, width; add to, from),
            (IntOp::Sub, _) => from_source!(self, width; sub to, from),
            (IntOp::And, _) => from_source!(self, width; and to, from),
            (IntOp::Or, _) => from_source!(self, width; or to, from),
            (IntOp::Xor, _) => from_source!(self, width; xor to, from),
            (IntOp::Mul, Source::Rm(from)) => from_rm!(self, width; imul to, from),
            (IntOp::Mul, Source::Immediate(factor)) => match width {
                W32 => emit!(self; imul Rd(to), Rd(to), factor),
                W64 => emit!(self; imul Rq(to), Rq(to), factor),
            },
        }
    }

    pub fn compare(&mut self, width: Width, left: Register, right: Source) {
        from_source!(self, width; cmp left, right);
    }

    pub fn test(&mut self, width: Width, register: Register) {
        match width {
            W32 => emit!(self; test Rd(register), Rd(register)),
            W64 => emit!(self; test Rq(register), Rq(register)),
        }
    }

    conditional_instructions! {
        Eq je sete cmove,
        Ne jne setne cmovne,
        LtS jl setl cmovl,
        LtU jb setb cmovb,
        GtS jg setg cmovg,
        GtU ja seta cmova,
        LeS jle setle cmovle,
        LeU jbe setbe cmovbe,
        GeS jge setge cmovge,
        GeU jae setae cmovae,
    }
}
