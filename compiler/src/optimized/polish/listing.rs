//! A function's machine code as lines that can be changed, with its labels, tables and constants apart.

use iced_x86::{Code, Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Register};

use super::effects::{Effects, Places};
use crate::machine::Callee;
use crate::trap::{TrapCause, TrapSite};

const ENTRY_BYTES: usize = 4;
/// No constant needs more.
pub(super) const CONSTANT_ALIGNMENT: usize = 16;

/// A label is the position of a line.
pub(super) type Label = u32;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::optimized) enum Kind {
    Plain,
    Gone,
    /// A return or a trap.
    End,
    Jump(Label),
    /// The line's instruction has the condition.
    Branch(Label),
    /// With the number of words that it passes.
    Call(Callee, usize),
    /// Takes from the fuel, and with `check` asks for more if none is left.
    Pay {
        amount: i32,
        check: bool,
    },
    /// The same with a check, and then a jump.
    PayAndJump(i32, Label),
    /// Takes the amount in `rdi` from the fuel.
    PayArgument,
    /// Each with the number of its table.
    TableAddress(u32),
    TableJump(u32),
}

#[derive(Clone, Copy)]
pub(super) struct Line {
    /// Its address is in Cranelift's code. Its length is zero once it has been changed.
    pub instruction: Instruction,
    pub kind: Kind,
    pub effects: Effects,
    pub cause: Option<TrapCause>,
    /// Whether something jumps here, and whether some of that comes from further on.
    pub is_target: bool,
    pub is_loop_head: bool,
}

pub(in crate::optimized) struct Listing<'a> {
    pub(super) code: &'a [u8],
    pub(super) lines: Vec<Line>,
    pub(super) tables: Vec<Vec<Label>>,
    /// Where the constants begin in `code`, if it has any.
    pub(super) constants: Option<usize>,
    shared_bytes: u64,
    factory: InstructionInfoFactory,
}

impl<'a> Listing<'a> {
    /// `calls` says what each direct call stands for, by the offset of its displacement. It and `sites` are in order.
    pub fn read(
        code: &'a [u8],
        calls: &[(u32, Kind)],
        sites: &[TrapSite],
        shared_bytes: u64,
    ) -> Result<Self, &'static str> {
        let (lines, factory) = (Vec::with_capacity(code.len() / 4), InstructionInfoFactory::new());
        let mut listing = Listing { code, lines, tables: Vec::new(), constants: None, shared_bytes, factory };
        let (mut calls, mut sites) = (calls.iter().peekable(), sites.iter().peekable());
        let mut decoder = Decoder::new(64, code, DecoderOptions::NONE);
        // Until all lines are known, a label is an offset.
        let mut furthest = 0;
        loop {
            let instruction = decoder.decode();
            let (offset, target) = (instruction.ip() as u32, instruction.near_branch64() as Label);
            let kind = match instruction.flow_control() {
                FlowControl::Next | FlowControl::IndirectCall => Kind::Plain,
                FlowControl::Return => Kind::End,
                FlowControl::Exception if instruction.code() == Code::Ud2 => Kind::End,
                FlowControl::UnconditionalBranch => Kind::Jump(target),
                FlowControl::ConditionalBranch => Kind::Branch(target),
                FlowControl::Call => calls.next_if(|call| call.0 == offset + 1).ok_or("a call has no callee")?.1,
                FlowControl::IndirectBranch => listing.read_table(&mut decoder)?,
                _ => return Err("an instruction is unknown"),
            };
            let cause = sites.next_if(|site| site.offset == offset).map(|site| site.cause);
            let effects = listing.effects(&instruction, kind);
            listing.lines.push(Line { instruction, kind, effects, cause, is_target: false, is_loop_head: false });
            furthest = listing.targets(&kind).iter().copied().fold(furthest, Label::max);
            if !kind.goes_on() && offset >= furthest {
                break;
            }
        }
        let uses_constant = |line: &&Line| line.kind == Kind::Plain && line.instruction.is_ip_rel_memory_operand();
        let places = listing.lines.iter().filter(uses_constant).map(|line| line.instruction.memory_displacement64());
        listing.constants = places.min().map(|first| first as usize);
        listing.resolve_labels().ok_or("a jump leads into an instruction")?;
        // What lies past the last line is never reached.
        let end = decoder.position() as u32;
        sites.all(|site| site.offset >= end).then_some(listing).ok_or("a trap site lies within an instruction")
    }

    pub fn table_lengths(&self) -> impl Iterator<Item = usize> {
        self.tables.iter().map(Vec::len)
    }

    /// Cranelift puts a table right after its jump, and bounds the index by the last constant before that.
    fn read_table(&mut self, decoder: &mut Decoder<'_>) -> Result<Kind, &'static str> {
        let (start, table) = (decoder.position(), self.tables.len() as u32);
        let mut before = self.lines.iter_mut().rev();
        let takes_address = |line: &&mut Line| line.instruction.memory_base() == Register::RIP;
        let address = before.nth(2).filter(takes_address).ok_or("a jump has no table")?;
        address.kind = Kind::TableAddress(table);
        let bound = before.find(|line| line.instruction.code() == Code::Mov_r32_imm32).ok_or("a table has no bound")?;
        let end = start + (bound.instruction.immediate32() as usize + 1) * ENTRY_BYTES;
        let entries = self.code.get(start..end).ok_or("a table is cut")?.as_chunks::<ENTRY_BYTES>().0;
        self.tables.push(entries.iter().map(|entry| u32::from_le_bytes(*entry).wrapping_add(start as u32)).collect());
        decoder.set_position(end).map_err(|_| "a table is cut")?;
        decoder.set_ip(end as u64);
        Ok(Kind::TableJump(table))
    }

    fn resolve_labels(&mut self) -> Option<()> {
        let mut line_at = vec![Label::MAX; self.code.len()];
        (0..).zip(&self.lines).for_each(|(label, line)| line_at[line.instruction.ip() as usize] = label);
        for position in 0..self.lines.len() {
            let mut kind = self.lines[position].kind;
            for target in Listing::targets_mut(&mut self.tables, &mut kind) {
                *target = *line_at.get(*target as usize)?;
                let line = self.lines.get_mut(*target as usize)?;
                (line.is_target, line.is_loop_head) = (true, line.is_loop_head || *target as usize <= position);
            }
            self.lines[position].kind = kind;
        }
        Some(())
    }

    pub(super) fn targets<'b>(&'b self, kind: &'b Kind) -> &'b [Label] {
        match kind {
            Kind::Jump(target) | Kind::Branch(target) => std::slice::from_ref(target),
            Kind::TableJump(table) => &self.tables[*table as usize],
            _ => &[],
        }
    }

    pub(super) fn targets_mut<'b>(tables: &'b mut [Vec<Label>], kind: &'b mut Kind) -> &'b mut [Label] {
        match kind {
            Kind::Jump(target) | Kind::Branch(target) => std::slice::from_mut(target),
            Kind::TableJump(table) => &mut tables[*table as usize],
            _ => &mut [],
        }
    }

    fn effects(&mut self, instruction: &Instruction, kind: Kind) -> Effects {
        let fuel = Places::of(Register::R15) | Places::FLAGS;
        match kind {
            Kind::End if instruction.code() == Code::Ud2 => Effects::default(),
            Kind::End => Effects { reads: Places::SAVED | Places::RESULT, writes: Places::NONE },
            Kind::Pay { .. } | Kind::Call(Callee::RefuelThunk, _) => Effects { reads: Places::NONE, writes: fuel },
            Kind::PayArgument => Effects { reads: Places::arguments(1), writes: fuel },
            Kind::Call(_, words) => Effects { reads: Places::arguments(words), writes: Places::CLOBBERED | fuel },
            _ if instruction.is_call_near_indirect() => {
                let reads = Effects::of(instruction, self.shared_bytes, &mut self.factory).reads;
                Effects { reads: reads | Places::arguments(usize::MAX), writes: Places::CLOBBERED | fuel }
            }
            _ => Effects::of(instruction, self.shared_bytes, &mut self.factory),
        }
    }

    pub(super) fn replace(&mut self, position: usize, mut instruction: Instruction) {
        instruction.set_len(0);
        instruction.set_ip(self.lines[position].instruction.ip());
        let effects = self.effects(&instruction, self.lines[position].kind);
        self.lines[position] = Line { instruction, effects, ..self.lines[position] };
    }
}

impl Kind {
    pub(super) fn goes_on(self) -> bool {
        !matches!(self, Kind::End | Kind::Jump(_) | Kind::PayAndJump(..) | Kind::TableJump(_))
    }
}

/// A copy of a whole word.
#[derive(Clone, Copy)]
pub(super) enum Move {
    Between { to: Register, from: Register },
    Reload { to: Register, slot: Places },
    Spill { slot: Places, from: Register },
}

impl Line {
    /// Marks the instruction as changed.
    pub fn forget_bytes(&mut self) {
        let offset = self.instruction.ip();
        self.instruction.set_len(0);
        self.instruction.set_ip(offset);
    }

    pub fn remove(&mut self) {
        (self.kind, self.effects) = (Kind::Gone, Effects::default());
    }

    pub fn as_move(&self) -> Option<Move> {
        let Line { instruction, effects: Effects { reads, writes }, .. } = self;
        let is_move = matches!(instruction.code(), Code::Mov_rm64_r64 | Code::Mov_r64_rm64);
        if self.kind != Kind::Plain || !is_move || writes.meets(Places::RESERVED) {
            return None;
        }
        let [to, from] = [instruction.op0_register(), instruction.op1_register()];
        let slot = Some((*reads | *writes) & Places::SLOTS).filter(|slot| *slot != Places::NONE);
        match (to, from) {
            _ if Places::of(from).meets(Places::RESERVED) => None,
            (Register::None, from) => Some(Move::Spill { slot: slot?, from }),
            (to, Register::None) => Some(Move::Reload { to, slot: slot? }),
            (to, from) => Some(Move::Between { to, from }),
        }
    }
}
