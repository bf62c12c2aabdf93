//! What an instruction that neither jumps nor calls does to what is known.

use iced_x86::{ConditionCode, Mnemonic, OpKind, Register};

use crate::abi::{self, FRAME_HEADER_BYTES, Field, MAX_FRAME_BYTES};
use crate::allowed::{self, Writes};
use crate::flow::Lesson;
use crate::value::{Kind, NARROW, Value, ZERO, constant};
use crate::walk::{Flags, Walk};
use crate::{Checked, require};

impl Walk<'_> {
    pub fn compute(&mut self) -> Checked {
        let instruction = self.instruction;
        let writes = allowed::writes(&instruction, self.verifier.outline.is_v3)?;
        match (writes, instruction.op0_register()) {
            (Writes::First, Register::RSP) => return self.move_stack_pointer(),
            (Writes::First | Writes::Nothing, abi::FUEL) => return self.pay(),
            _ => {}
        }
        let (result, flags) = self.evaluate()?;
        // The decoder takes a rotation by the whole width to keep the flags, and processors do not.
        let rotates = matches!(instruction.mnemonic(), Mnemonic::Rol | Mnemonic::Ror | Mnemonic::Rcr);
        if instruction.rflags_modified() != 0 || rotates {
            self.flags = flags;
        }
        match writes {
            Writes::Nothing => Ok(()),
            Writes::First if instruction.op0_kind() == OpKind::Memory => {
                let place = self.place()?;
                self.store(place, instruction.memory_size().size() as i64, result)
            }
            Writes::First => self.write_register(instruction.op0_register(), result),
            Writes::PerhapsFirst => self.write_register(instruction.op0_register().full_register(), Value::ANY),
            Writes::FirstTwo => {
                self.write_register(instruction.op0_register(), Value::ANY)?;
                self.write_register(instruction.op1_register(), Value::ANY)
            }
            Writes::Data => self.write_register(Register::RDX, Value::ANY),
            Writes::Accumulator => {
                let divides = matches!(instruction.mnemonic(), Mnemonic::Div | Mnemonic::Idiv);
                require(!divides || self.site().is_some(), "a division has no trap site")?;
                self.write_register(Register::RAX, Value::ANY)?;
                self.write_register(Register::RDX, Value::ANY)
            }
        }
    }

    /// Reads the operands, and gives the result and what the flags then say.
    fn evaluate(&mut self) -> Checked<(Value, Flags)> {
        let instruction = self.instruction;
        let is_wide = self.operand_bytes(0) == 8;
        let sum = |walk: &Self, a: Kind, b: Kind| if is_wide { walk.sum(a, b) } else { a.plus_narrow(b) };
        let mut flags = Flags::Unknown;
        let result = match instruction.mnemonic() {
            Mnemonic::Mov => self.operand(1)?,
            Mnemonic::Movzx => self.operand(1).map(|_| Value::of(NARROW))?,
            Mnemonic::Movsxd if is_wide && let Some(word) = self.table_word()? => Value::of(word),
            Mnemonic::Lea => {
                let place = self.address();
                Value::of(sum(self, place.base.kind, constant(place.offset.cast_unsigned())))
            }
            Mnemonic::Xor => Value::of(if self.operand(0)?.is(self.operand(1)?) { ZERO } else { Kind::Any }),
            Mnemonic::Add => {
                let (left, right) = (self.operand(0)?, self.operand(1)?);
                Value::of(sum(self, left.kind, right.kind))
            }
            Mnemonic::Cmp | Mnemonic::Sub | Mnemonic::Test if self.operand_bytes(0) >= 4 => {
                let (left, right) = (self.operand(0)?, self.operand(1)?);
                flags = match instruction.mnemonic() {
                    Mnemonic::Test if !left.is(right) => Flags::Unknown,
                    Mnemonic::Test => Flags::Compared { left, right: Value::of(ZERO), is_wide },
                    _ => Flags::Compared { left, right, is_wide },
                };
                let negated = right.kind.constant().map_or(Kind::Any, |bits| constant(bits.wrapping_neg()));
                Value::of(if is_wide { Kind::Any } else { left.kind.plus_narrow(negated) })
            }
            _ if instruction.condition_code() != ConditionCode::None && instruction.op_count() == 2 => self.choose()?,
            _ => {
                // A store checks its own place.
                let first = u32::from(allowed::writes(&instruction, true)? == Writes::First);
                (first..instruction.op_count()).try_for_each(|operand| self.operand(operand).map(drop))?;
                Value::ANY
            }
        };
        Ok((result, flags))
    }

    fn sum(&self, a: Kind, b: Kind) -> Kind {
        let outline = self.verifier.outline;
        if let (Kind::Context, offset) | (offset, Kind::Context) = (a, b)
            && let Some(Field::Record { number, offset: 0 }) =
                offset.constant().and_then(|at| abi::field(outline, at.cast_signed()))
        {
            return Kind::Function(Some(outline.records[number as usize]));
        }
        a.plus(b)
    }

    /// A conditional move.
    fn choose(&mut self) -> Checked<Value> {
        let (kept, moved) = (self.operand(0)?, self.operand(1)?);
        let mut opposite = self.instruction;
        opposite.negate_condition_code();
        let is_wide = self.operand_bytes(0) == 8;
        // Comparing low halves tells only of low halves.
        let applies = !(is_wide && matches!(self.flags, Flags::Compared { is_wide: false, .. }));
        let when = |condition, value: Value| match self.lesson(condition) {
            Lesson::Is(identity @ 1.., kind) if identity == value.identity && applies => Some(kind),
            Lesson::Never => None,
            _ => Some(value.kind),
        };
        Ok(Value::of(match (kept.kind, moved.kind) {
            // The one shows that the object is as large as the other needs. It must do so whichever is chosen.
            (Kind::Within { object, least }, other) | (other, Kind::Within { object, least })
                if let Some(instead) = other.constant().filter(|instead| *instead <= least) =>
            {
                Kind::Within { object, least: instead }
            }
            _ => {
                let ways = [when(opposite.condition_code(), kept), when(self.instruction.condition_code(), moved)];
                ways.into_iter().flatten().reduce(Kind::or).unwrap_or(Kind::Any)
            }
        }))
    }

    fn operand_bytes(&self, operand: u32) -> usize {
        match self.instruction.op_kind(operand) {
            OpKind::Memory => self.instruction.memory_size().size(),
            _ => self.instruction.op_register(operand).size(),
        }
    }

    /// For an operand of 32 bits, it gives the whole word whose low half that is.
    pub fn operand(&mut self, operand: u32) -> Checked<Value> {
        let register = self.instruction.op_register(operand);
        Ok(match self.instruction.op_kind(operand) {
            OpKind::Register if register.is_gpr32() || register.is_gpr64() => self.state.get(register),
            OpKind::Register => Value::ANY,
            OpKind::Memory => {
                let place = self.place()?;
                self.load(place, self.instruction.memory_size().size() as i64)?
            }
            _ => Value::of(self.instruction.try_immediate(operand).map_or(Kind::Any, constant)),
        })
    }

    pub fn write_register(&mut self, register: Register, value: Value) -> Checked {
        if register.is_xmm() {
            return Ok(());
        }
        let is_reserved = matches!(register.full_register(), Register::RSP | Register::RBP | abi::FUEL);
        require(!is_reserved, "the stack pointer, the frame pointer or the fuel is overwritten")?;
        let value = match register.size() {
            8 => value,
            4 => value.narrowed(),
            _ => Value::ANY,
        };
        let value = self.named(value)?;
        self.state.set(register, value);
        Ok(())
    }

    fn move_stack_pointer(&mut self) -> Checked {
        let change = self.instruction.try_immediate(1).ok().map(u64::cast_signed);
        let depth = match (self.instruction.mnemonic(), change) {
            (Mnemonic::Sub, Some(bytes)) => self.state.depth + bytes,
            (Mnemonic::Add, Some(bytes)) => self.state.depth - bytes,
            _ => return Err("the stack pointer is overwritten"),
        };
        require((0..=MAX_FRAME_BYTES - FRAME_HEADER_BYTES).contains(&depth), "the frame is too large, or has no size")?;
        // A signal's frame may overwrite what lies beneath the stack pointer.
        let forgotten = self.state.forget(-MAX_FRAME_BYTES..-depth);
        (self.state.depth, self.flags) = (depth, Flags::Unknown);
        self.spend(forgotten)
    }

    /// How much is paid is not checked.
    fn pay(&mut self) -> Checked {
        let instruction = self.instruction;
        match (instruction.mnemonic(), instruction.op1_kind()) {
            (Mnemonic::Sub, kind) if kind != OpKind::Memory => self.flags = Flags::Fuel,
            (Mnemonic::Test, _) if instruction.op1_register() == abi::FUEL => self.flags = Flags::Fuel,
            // It changes the fuel, but not the flags.
            (Mnemonic::Lea, _) if instruction.memory_base() == abi::FUEL => {
                self.flags = if let Flags::Fuel = self.flags { Flags::Unknown } else { self.flags };
            }
            _ => return Err("the fuel is overwritten"),
        }
        Ok(())
    }
}
