//! What an instruction reads and writes, among the general registers, the flags and the spill slots.

use std::ops::{BitAnd, BitOr, Not};

use iced_x86::{Instruction, InstructionInfoFactory, InstructionInfoOptions, OpAccess, OpKind, Register, RflagsBits};

const WORD_BYTES: u64 = 8;
const FLAGS_BIT: u32 = 16;
const FIRST_SLOT_BIT: u32 = 17;

/// A set of places. Slots beyond its width are not followed, and so never touched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Places(u128);

impl Places {
    pub const NONE: Places = Places(0);
    pub const ALL: Places = Places(u128::MAX);
    pub const FLAGS: Places = Places(1 << FLAGS_BIT);
    pub const SLOTS: Places = Places(u128::MAX << FIRST_SLOT_BIT);
    /// The stack pointer, the frame pointer and the fuel, which a trap reads wherever it falls.
    pub const RESERVED: Places = Places(1 << 4 | 1 << 5 | 1 << 15);
    /// `rbx`, `r12`, `r13` and `r14`.
    pub const SAVED: Places = Places(1 << 3 | 0b111 << 12);
    pub const RESULT: Places = Places(1);
    pub const CLOBBERED: Places = Places(!(Places::SLOTS.0 | Places::RESERVED.0 | Places::SAVED.0));

    pub fn of(register: Register) -> Places {
        Places(if register.is_gpr() { 1 << register.full_register().number() } else { 0 })
    }

    /// The registers of a call that passes so many words.
    pub fn arguments(count: usize) -> Places {
        let registers = [Register::RDI, Register::RSI, Register::RDX, Register::RCX, Register::R8, Register::R9];
        registers.into_iter().take(count).map(Places::of).fold(Places::NONE, Places::bitor)
    }

    pub fn meets(self, other: Places) -> bool {
        self & other != Places::NONE
    }

    /// The numbers of its registers.
    pub fn registers(self) -> impl Iterator<Item = usize> {
        let rest = |bits: &u16| Some(bits & (bits - 1)).filter(|rest| *rest != 0);
        std::iter::successors(Some(self.0 as u16).filter(|bits| *bits != 0), rest)
            .map(|bits| bits.trailing_zeros() as usize)
    }

    /// A number for the first place, which is not zero for a slot.
    pub fn first(self) -> u8 {
        self.0.trailing_zeros() as u8
    }

    pub fn has(self, number: u8) -> bool {
        self.0 >> number & 1 == 1
    }
}

impl BitOr for Places {
    type Output = Places;

    fn bitor(self, other: Places) -> Places {
        Places(self.0 | other.0)
    }
}

impl BitAnd for Places {
    type Output = Places;

    fn bitand(self, other: Places) -> Places {
        Places(self.0 & other.0)
    }
}

impl Not for Places {
    type Output = Places;

    fn not(self) -> Places {
        Places(!self.0)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Effects {
    pub reads: Places,
    /// What it may change. What it changes only in part, it also reads.
    pub writes: Places,
}

impl Effects {
    /// The frame's first `shared_bytes` may hold arguments or results, which a callee reaches too. They are no slots.
    pub fn of(instruction: &Instruction, shared_bytes: u64, factory: &mut InstructionInfoFactory) -> Effects {
        let info = factory.info_options(instruction, InstructionInfoOptions::NO_MEMORY_USAGE);
        let mut effects = Effects::default();
        for used in info.used_registers() {
            effects.note(Places::of(used.register()), used.access(), used.register().size() >= 4);
        }
        if instruction.memory_base() == Register::RSP
            && let Some(operand) = (0..instruction.op_count()).find(|at| instruction.op_kind(*at) == OpKind::Memory)
        {
            let (start, bytes) = (instruction.memory_displacement64(), instruction.memory_size().size() as u64);
            let is_whole = (start | bytes).is_multiple_of(WORD_BYTES);
            for word in start / WORD_BYTES..(start + bytes).div_ceil(WORD_BYTES) {
                let slot = word.checked_sub(shared_bytes / WORD_BYTES);
                let bit = slot.and_then(|slot| 1u128.checked_shl(u32::try_from(slot).ok()? + FIRST_SLOT_BIT));
                effects.note(Places(bit.unwrap_or(0)), info.op_access(operand), is_whole);
            }
        }
        let status = RflagsBits::CF | RflagsBits::ZF | RflagsBits::SF | RflagsBits::OF | RflagsBits::PF;
        if instruction.rflags_modified() != 0 {
            effects.note(Places::FLAGS, OpAccess::Write, instruction.rflags_modified() & status == status);
        }
        if instruction.rflags_read() != 0 {
            effects.note(Places::FLAGS, OpAccess::Read, true);
        }
        effects
    }

    fn note(&mut self, places: Places, access: OpAccess, is_whole: bool) {
        if access != OpAccess::Write || !is_whole {
            self.reads = self.reads | places;
        }
        if !matches!(access, OpAccess::Read | OpAccess::CondRead | OpAccess::NoMemAccess) {
            self.writes = self.writes | places;
        }
    }

    /// What is needed before the instruction, if `after` is needed after it.
    pub fn needed_before(self, after: Places) -> Places {
        after & !self.writes | self.reads | Places::RESERVED
    }
}
