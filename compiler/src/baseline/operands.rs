//! The operand stack as the compiler sees it. A value stays where it is until an instruction needs it.

use super::Compiler;
use super::assembler::{RAX, Register, Rm, Source};
use crate::shape::IntCondition;
use crate::shape::Width::{self, W32, W64};
use crate::types::ValType;

/// `rsi`, `rdi`, `r8`, `r9` and `r10`.
pub(super) const OPERAND_REGISTERS: u16 = 0b111_1100_0000;

/// Only this many operands from the top may be in a register or stand for a local, so every search is short.
const WINDOW: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Const(u64),
    /// An operand register, which this value owns.
    Register(Register),
    /// The value that this local has now.
    Local(u32),
    /// Its own word in the frame.
    Frame(i32),
}

#[derive(Clone, Copy)]
pub(super) struct Value {
    pub place: Place,
    pub width: Width,
}

impl Place {
    /// Whether the value could be lost by a write to a register or a local.
    fn is_fleeting(self) -> bool {
        matches!(self, Place::Register(_) | Place::Local(_))
    }
}

impl Compiler<'_> {
    #[inline]
    pub(super) fn push(&mut self, place: Place, width: Width) {
        if let Some(leaving) = self.operands.len().checked_sub(WINDOW)
            && self.operands[leaving].place.is_fleeting()
        {
            self.spill(leaving);
        }
        self.operands.push(Value { place, width });
    }

    #[inline]
    pub(super) fn push_register(&mut self, register: Register, width: Width) {
        self.push(Place::Register(register), width);
    }

    /// Pushes a copy of a scratch register.
    pub(super) fn push_copy(&mut self, scratch: Register, width: Width) {
        let register = self.allocate();
        self.asm.load(width, register, Rm::Register(scratch));
        self.push_register(register, width);
    }

    /// Pushes values that are in their words of the frame already.
    pub(super) fn push_spilled(&mut self, types: &[ValType]) {
        for ty in types {
            self.push(Place::Frame(self.frame.operand(self.operands.len())), Width::of(*ty));
        }
    }

    /// The value keeps its register until it is released.
    #[inline]
    pub(super) fn pop(&mut self) -> Value {
        self.operands.pop().expect("validation leaves an operand")
    }

    /// The top two operands, the deeper first.
    #[inline]
    pub(super) fn pop_pair(&mut self) -> (Value, Value) {
        let last = self.pop();
        (self.pop(), last)
    }

    /// Pops a value into the flags. It is not zero exactly when the condition holds.
    pub(super) fn pop_condition(&mut self) -> IntCondition {
        self.condition.take().unwrap_or_else(|| {
            let value = self.pop();
            let register = self.in_register(value, RAX);
            self.asm.test(value.width, register);
            self.release(value);
            IntCondition::Ne
        })
    }

    pub(super) fn materialize_condition(&mut self) {
        if let Some(condition) = self.condition.take() {
            let register = self.allocate();
            self.asm.set_if(condition, register);
            self.push_register(register, W32);
        }
    }

    pub(super) fn drop_operands_above(&mut self, floor: usize) {
        while self.operands.len() > floor {
            let value = self.pop();
            self.release(value);
        }
    }

    /// A free operand register. This changes neither the flags nor a scratch register.
    #[inline]
    pub(super) fn allocate(&mut self) -> Register {
        if self.free_registers == 0 {
            let holder = self.window().find(|position| matches!(self.operands[*position].place, Place::Register(_)));
            self.spill(holder.expect("no operator holds all the registers"));
        }
        let register = Register(self.free_registers.trailing_zeros() as u8);
        self.free_registers &= !(1 << register.0);
        register
    }

    #[inline]
    pub(super) fn release(&mut self, value: Value) {
        if let Place::Register(register) = value.place {
            self.free_registers |= 1 << register.0;
        }
    }

    /// A register that holds the value and may be overwritten.
    #[inline]
    pub(super) fn own(&mut self, value: Value) -> Register {
        if let Place::Register(register) = value.place {
            return register;
        }
        let register = self.allocate();
        self.load(register, value);
        register
    }

    /// A register that holds the value, to be read only. It is `scratch` if the value is in no other.
    #[inline]
    pub(super) fn in_register(&mut self, value: Value, scratch: Register) -> Register {
        match self.rm(value, scratch) {
            Rm::Register(register) => register,
            in_frame => {
                self.asm.load(value.width, scratch, in_frame);
                scratch
            }
        }
    }

    #[inline]
    pub(super) fn rm(&mut self, value: Value, scratch: Register) -> Rm {
        match value.place {
            Place::Register(register) => Rm::Register(register),
            Place::Local(local) => self.frame.home(local),
            Place::Frame(at) => Rm::Frame(at),
            Place::Const(bits) => {
                self.asm.load_constant(scratch, bits);
                Rm::Register(scratch)
            }
        }
    }

    #[inline]
    pub(super) fn source(&mut self, value: Value, scratch: Register) -> Source {
        match (value.place, value.width) {
            (Place::Const(bits), W32) => Source::Immediate(bits as i32),
            (Place::Const(bits), W64) if i32::try_from(bits.cast_signed()).is_ok() => Source::Immediate(bits as i32),
            _ => Source::Rm(self.rm(value, scratch)),
        }
    }

    pub(super) fn load(&mut self, to: Register, value: Value) {
        let from = self.rm(value, to);
        if from != Rm::Register(to) {
            self.asm.load(value.width, to, from);
        }
    }

    /// It may use `rax`.
    pub(super) fn store(&mut self, at: i32, value: Value) {
        let from = self.in_register(value, RAX);
        self.asm.store(value.width, at, from);
    }

    /// Puts the top `count` operands in their words of the frame.
    pub(super) fn spill_top(&mut self, count: usize) {
        (self.operands.len() - count..self.operands.len()).for_each(|position| self.spill(position));
    }

    /// Leaves every operand where no path through a block can disturb it.
    pub(super) fn spill_fleeting(&mut self) {
        self.spill_where(self.operands.len(), Place::is_fleeting);
    }

    /// Spills the operands beneath `height` that are in such a place.
    #[inline]
    pub(super) fn spill_where(&mut self, height: usize, wanted: impl Fn(Place) -> bool) {
        for position in self.window().start..height {
            if wanted(self.operands[position].place) {
                self.spill(position);
            }
        }
    }

    fn window(&self) -> std::ops::Range<usize> {
        self.operands.len().saturating_sub(WINDOW)..self.operands.len()
    }

    /// It uses `rax` only for an operand that is not in a register.
    fn spill(&mut self, position: usize) {
        let (value, at) = (self.operands[position], self.frame.operand(position));
        if value.place != Place::Frame(at) {
            self.store(at, value);
            self.release(value);
            self.operands[position].place = Place::Frame(at);
        }
    }
}
