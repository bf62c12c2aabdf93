//! Runs one function's instructions, until it needs more than its frame, its memory and its globals.

use std::ops::Range;

use tierce_compiler::trap::TrapKind;
use tierce_compiler::types::GlobalIndex;

use crate::base::word::Word;
use crate::code::interpreted::instruction::{Code, Instruction, Slot, Window};
use crate::code::interpreted::numeric::{Computed, divisor, minimum, truncate};
use crate::memory::frozen;
use crate::vm::instance::InstanceData;

pub(super) enum Pause {
    /// The results are in the first slots.
    Returned,
    /// The portion of fuel is overdrawn, or it is time to look at the deadline.
    Refuel,
    /// The next instruction writes these bytes, which are frozen.
    Thaw {
        address: u32,
        len: u32,
    },
    Yield {
        op: usize,
        operands: Slot,
    },
}

pub(super) struct Machine<'a> {
    pub instructions: &'a [Instruction],
    pub next: usize,
    pub fuel: i64,
    pub slots: &'a mut Window,
    pub memory: &'a mut [u8],
    pub frozen: &'a [Range<usize>],
    pub instance: &'a InstanceData,
}

#[inline(always)]
fn bytes_at<const N: usize>(memory: &mut [u8], address: u64, offset: u64) -> Result<&mut [u8; N], TrapKind> {
    // An offset has at most 33 bits, so this cannot wrap.
    let start = (u64::from(address as u32) + offset) as usize;
    let bytes = memory.get_mut(start..start + N).and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or(TrapKind::MemoryOutOfBounds)
}

macro_rules! machine {
    (
        loads { $($load:ident $stored:ident $loaded:ident,)* }
        stores { $($store:ident $narrowed:ident,)* }
        unary { $($unary:ident |$only:ident: $only_type:ident| $unary_work:expr,)* }
        binary { $($binary:ident |$x:ident, $y:ident: $ty:ident| $binary_work:expr,)* }
    ) => {
        impl Machine<'_> {
            #[inline(always)]
            pub fn run(&mut self) -> Result<Pause, TrapKind> {
                let (slots, memory) = (&mut *self.slots, &mut *self.memory);
                loop {
                    let instruction = &self.instructions[self.next];
                    self.next += 1;
                    let to = || usize::from(instruction.to);
                    let left = || slots[usize::from(instruction.left)];
                    let right = || slots[usize::from(instruction.right)];
                    let constant = || instruction.constant;
                    let copy_range = |slots: &mut Window, to: usize| {
                        let from = usize::from(instruction.left);
                        (0..constant() as usize).for_each(|position| slots[to + position] = slots[from + position]);
                    };
                    match instruction.code {
                        Code::Charge => {
                            self.fuel -= constant().cast_signed();
                            if self.fuel < 0 {
                                return Ok(Pause::Refuel);
                            }
                        }
                        Code::Poll => return Ok(Pause::Refuel),
                        Code::Copy => slots[to()] = right() | constant(),
                        Code::DemoteKeepingNan => slots[to()] = crate::code::interpreted::numeric::demote_keeping_nan(left()),
                        Code::PromoteKeepingNan => slots[to()] = crate::code::interpreted::numeric::promote_keeping_nan(left() as u32),
                        Code::CopyRange => copy_range(slots, to()),
                        Code::Select => {
                            let chosen = slots[usize::from(constant() as Slot)] as u32 != 0;
                            slots[to()] = std::hint::select_unpredictable(chosen, left(), right());
                        }
                        Code::Jump => self.next = constant() as usize,
                        Code::JumpIfLeft if left() as u32 != 0 => self.next = constant() as usize,
                        Code::JumpUnlessLeft if left() as u32 == 0 => self.next = constant() as usize,
                        // Keeps the jump a branch, which the processor can predict, and not a move that it waits for.
                        Code::JumpIfLeft | Code::JumpUnlessLeft => std::hint::black_box(()),
                        Code::Skip => self.next += (left() as u32).min(constant() as u32) as usize,
                        Code::Return => {
                            copy_range(slots, 0);
                            return Ok(Pause::Returned);
                        }
                        Code::Unreachable => return Err(TrapKind::Unreachable),
                        Code::GlobalGet => slots[to()] = self.instance.global(GlobalIndex(constant() as u32)).get(),
                        Code::GlobalSet => self.instance.global(GlobalIndex(constant() as u32)).set(left()),
                        Code::Yield => return Ok(Pause::Yield { op: constant() as usize, operands: instruction.to }),
                        $(Code::$load => {
                            let value = $stored::from_le_bytes(*bytes_at(memory, left(), constant())?);
                            slots[to()] = $loaded::from(value).into_word();
                        })*
                        $(Code::$store => {
                            let bytes = bytes_at(memory, left(), constant())?;
                            let start = (u64::from(left() as u32) + constant()) as usize;
                            let end = start + size_of::<$narrowed>();
                            if frozen::first_to_meet(self.frozen, &(start..end)).is_some() {
                                self.next -= 1;
                                return Ok(Pause::Thaw { address: start as u32, len: (end - start) as u32 });
                            }
                            *bytes = (right() as $narrowed).to_le_bytes();
                        })*
                        $(Code::$unary => {
                            let $only = $only_type::from_word(left());
                            slots[to()] = $unary_work.into_word();
                        })*
                        $(Code::$binary => {
                            let ($x, $y) = ($ty::from_word(left()), $ty::from_word(right() | constant()));
                            slots[to()] = $binary_work.into_word();
                        })*
                    }
                }
            }
        }
    };
}

with_operators!(machine);
