//! Where each instruction leads, and what taking a branch shows.

use iced_x86::{Code, ConditionCode, Instruction};

use crate::value::{Kind, Value, ZERO};
use crate::walk::{Flags, Walk};
use crate::{Checked, allowed, require};

/// What a condition shows of the values that were compared.
pub enum Lesson {
    Nothing,
    /// It cannot hold.
    Never,
    /// The value with this identity, as wide as it was compared, is of this kind.
    Is(u32, Kind),
    SlotsGiven(i64),
}

impl Walk<'_> {
    /// Checks the present instruction, and gives the offset at which its path goes on.
    pub fn step(&mut self) -> Checked<Option<usize>> {
        let instruction = self.instruction;
        if let Some(end) = self.idiom()? {
            return Ok(end);
        }
        allowed::check_form(&instruction)?;
        let goes_on = match instruction.code() {
            Code::Jmp_rel8_64 | Code::Jmp_rel32_64 => self.lead_to(instruction.near_branch64()).map(|()| false)?,
            Code::Jmp_rm64 => self.jump_by_table().map(|()| false)?,
            Code::Call_rel32_64 => self.call_directly().map(|()| true)?,
            Code::Call_rm64 => self.call_indirectly().map(|()| true)?,
            Code::Ud2 => require(self.site().is_some(), "a trap has no trap site").map(|()| false)?,
            _ if is_branch(&instruction) => self.branch()?,
            _ => self.compute().map(|()| true)?,
        };
        Ok(goes_on.then_some(instruction.next_ip() as usize))
    }

    /// Says whether it can fall through.
    fn branch(&mut self) -> Checked<bool> {
        let (target, condition) = (self.instruction.near_branch64(), self.instruction.condition_code());
        match (self.flags, condition) {
            (Flags::Fuel, ConditionCode::ns) => self.with_fuel_tested(|walk| walk.lead_to(target))?,
            (Flags::Fuel, ConditionCode::s) => {
                if self.only_refuels(target)? {
                    self.refuel();
                } else {
                    self.lead_to(target)?;
                }
                self.note_fuel_test();
            }
            _ if self.is_trap(target) => {}
            // What the jump itself shows is not needed, unless it is that the jump is never taken.
            _ if matches!(self.lesson(condition), Lesson::Never) => {}
            _ => self.lead_to(target)?,
        }
        let mut opposite = self.instruction;
        opposite.negate_condition_code();
        self.learn(self.lesson(opposite.condition_code()))
    }

    pub fn lesson(&self, condition: ConditionCode) -> Lesson {
        let Flags::Compared { left, right, is_wide } = self.flags else { return Lesson::Nothing };
        let view = |value: Value| if is_wide { value } else { Value { kind: value.narrowed().kind, ..value } };
        let (left, right) = (view(left), view(right));
        match (condition, left.kind, right.kind) {
            (ConditionCode::b | ConditionCode::be, ..) => at_most(left, right, condition == ConditionCode::b),
            (ConditionCode::a | ConditionCode::ae, ..) => at_most(right, left, condition == ConditionCode::a),
            (ConditionCode::ge, Kind::Budget { less }, least) if !is_wide => {
                least.constant().map_or(Lesson::Nothing, |least| Lesson::SlotsGiven(less + i64::from(least as i32)))
            }
            (ConditionCode::e, Kind::KeyOf(function), key) | (ConditionCode::e, key, Kind::KeyOf(function)) => {
                let ty = key.constant().and_then(|key| self.verifier.type_by_key.get(&key));
                ty.map_or(Lesson::Nothing, |ty| Lesson::Is(function, Kind::Function(Some(*ty))))
            }
            (ConditionCode::ne, Kind::Takeover { .. }, ZERO) => {
                Lesson::Is(left.identity, Kind::Takeover { may_be_null: false })
            }
            _ => Lesson::Nothing,
        }
    }

    /// Says whether the path can be taken at all.
    pub fn learn(&mut self, lesson: Lesson) -> Checked<bool> {
        match lesson {
            Lesson::Never => return Ok(false),
            Lesson::SlotsGiven(slots) => self.state.slots_given = self.state.slots_given.max(slots),
            Lesson::Is(identity @ 1.., kind) => {
                // A comparison of low halves says nothing of a value that has a high one.
                let is_whole = !matches!(self.flags, Flags::Compared { is_wide: false, .. });
                self.spend(self.state.size())?;
                let same = self.state.values().filter(|value| value.identity == identity);
                same.filter(|value| is_whole || value.kind.is_narrow()).for_each(|value| value.kind = kind);
            }
            _ => {}
        }
        Ok(true)
    }

    fn jump_by_table(&mut self) -> Checked {
        let Kind::TableTarget { table, count } = self.operand(0)?.kind else {
            return Err("an indirect jump is not through a bounded table");
        };
        let words = self.text(table, 4 * count as i64)?.as_chunks().0;
        let mut targets: Vec<_> = words.iter().map(|word| table + i64::from(i32::from_le_bytes(*word))).collect();
        self.spend(targets.len())?;
        targets.sort_unstable();
        targets.dedup();
        targets.into_iter().try_for_each(|target| self.lead_to(target.cast_unsigned()))
    }
}

pub fn is_branch(instruction: &Instruction) -> bool {
    instruction.is_jcc_short_or_near() && instruction.op0_kind() == iced_x86::OpKind::NearBranch64
}

fn at_most(small: Value, large: Value, is_strict: bool) -> Lesson {
    match (small.kind, large.kind) {
        (Kind::Number { least, most }, Kind::Number { most: bound, .. }) => match bound.checked_sub(is_strict.into()) {
            Some(bound) if bound >= least => Lesson::Is(small.identity, Kind::Number { least, most: most.min(bound) }),
            _ => Lesson::Never,
        },
        (Kind::Number { least, .. }, Kind::Size(object)) if least > 0 => {
            Lesson::Is(small.identity, Kind::Within { object, least })
        }
        _ => Lesson::Nothing,
    }
}
