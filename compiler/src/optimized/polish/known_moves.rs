//! Removes moves that change nothing, and reloads from a register what one still holds.

use iced_x86::{Code, Instruction, Mnemonic, Register};

use super::effects::Places;
use super::listing::{Kind, Line, Listing, Move};

/// What is known of each register.
#[derive(Clone, Copy, Default)]
struct Known {
    /// The slot that has the same value, or zero.
    slot: [u8; 16],
    /// A bit for each whose high half is zero.
    is_narrow: u16,
}

impl Known {
    fn and(self, other: Known) -> Known {
        let slot = std::array::from_fn(|at| if self.slot[at] == other.slot[at] { self.slot[at] } else { 0 });
        Known { slot, is_narrow: self.is_narrow & other.is_narrow }
    }

    fn is_needless(&self, line: &Line) -> bool {
        let [to, from] = [line.instruction.op0_register(), line.instruction.op1_register()];
        match line.as_move() {
            Some(Move::Reload { to: register, slot } | Move::Spill { slot, from: register }) => {
                self.slot[register.number()] == slot.first()
            }
            Some(Move::Between { to, from }) => {
                self.slot[to.number()] != 0 && self.slot[to.number()] == self.slot[from.number()]
            }
            None if line.instruction.mnemonic() == Mnemonic::Mov && to == from && to.is_gpr32() => {
                self.is_narrow >> to.number() & 1 == 1
            }
            None => false,
        }
    }

    fn pass(&mut self, line: &Line) {
        let (before, writes) = (*self, line.effects.writes);
        for register in writes.registers() {
            (self.slot[register], self.is_narrow) = (0, self.is_narrow & !(1 << register));
        }
        if writes.meets(Places::SLOTS) {
            self.slot.iter_mut().filter(|slot| writes.has(**slot)).for_each(|slot| *slot = 0);
        }
        match line.as_move() {
            Some(Move::Reload { to: register, slot } | Move::Spill { slot, from: register }) => {
                self.slot[register.number()] = slot.first();
            }
            Some(Move::Between { to, from }) => {
                self.slot[to.number()] = before.slot[from.number()];
                self.is_narrow |= (before.is_narrow >> from.number() & 1) << to.number();
            }
            None if line.kind == Kind::Plain && leaves_high_half_zero(&line.instruction) => {
                self.is_narrow |= 1 << line.instruction.op0_register().number();
            }
            None => {}
        }
    }
}

fn leaves_high_half_zero(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Mov | Lea | Add | Sub | And | Or | Xor => instruction.op0_register().is_gpr32(),
        mnemonic => mnemonic == Movzx && instruction.op0_register().size() >= 4,
    }
}

/// In one pass, so nothing is known at the head of a loop.
pub(super) fn remove(listing: &mut Listing<'_>) {
    let mut at_label: Vec<Option<Known>> = vec![None; listing.lines.len()];
    let mut falling = Some(Known::default());
    let meet = |one: Option<Known>, other: Option<Known>| one.zip(other).map(|(a, b)| a.and(b)).or(one).or(other);
    for position in 0..listing.lines.len() {
        let line = &mut listing.lines[position];
        if line.is_target {
            falling = meet(falling, at_label[position]).filter(|_| !line.is_loop_head);
        }
        let known = falling.get_or_insert_default();
        if line.kind == Kind::Plain && known.is_needless(line) {
            line.remove();
        } else if let Some(Move::Reload { to, slot }) = line.as_move()
            && let Some(holder) = known.slot.iter().position(|held| *held == slot.first())
            && let Ok(copy) = Instruction::with2(Code::Mov_r64_rm64, to, Register::RAX + holder as u32)
        {
            listing.replace(position, copy);
        }
        let line = &listing.lines[position];
        known.pass(line);
        for target in listing.targets(&line.kind) {
            at_label[*target as usize] = meet(Some(*known), at_label[*target as usize]);
        }
        falling = falling.filter(|_| line.kind.goes_on());
    }
}
