//! Where an operand in memory lies, and whether it may be read or written.

use std::ops::Range;

use iced_x86::{OpKind, Register};

use crate::abi::{self, FRAME_HEADER_BYTES, Field, WORD};
use crate::state::RESULTS;
use crate::value::{Kind, Object, Reading, Value, ZERO, constant};
use crate::walk::{Walk, stack_offset};
use crate::{Checked, Role, allowed, require};

const UNKNOWN: &str = "an access is not known to stay in any object";

#[derive(Clone, Copy)]
pub struct Place {
    pub base: Value,
    /// It has 32 bits, or little more.
    pub offset: i64,
}

impl<'a> Walk<'a> {
    /// What the present instruction's operand in memory adds up to.
    pub fn address(&self) -> Place {
        let instruction = &self.instruction;
        let offset = instruction.memory_displacement64().cast_signed();
        if instruction.memory_base() == Register::RIP {
            return Place { base: Value::of(Kind::Text(offset)), offset: 0 };
        }
        let base = self.state.get(instruction.memory_base());
        if instruction.memory_index() == Register::None {
            return Place { base, offset };
        }
        match (base.kind, self.state.get(instruction.memory_index()).kind, instruction.memory_index_scale()) {
            (Kind::Elements(table), index, 8) if self.is_element(table, index, offset) => {
                Place { base: Value::of(Kind::Element(table)), offset: 0 }
            }
            (base, index, 1) => Place { base: Value::of(base.plus(index)), offset },
            _ => Place { base: Value::ANY, offset },
        }
    }

    /// Code counts elements from one, and takes a word off the address.
    fn is_element(&self, table: u32, count: Kind, offset: i64) -> bool {
        let minimum = self.verifier.outline.tables[table as usize].minimum;
        offset == -WORD
            && match count {
                Kind::Within { object, least: 1.. } => object == Object::Table(table),
                Kind::Number { least: 1.., most } => most <= minimum.into(),
                _ => false,
            }
    }

    /// The same, for an instruction that goes there.
    pub fn place(&self) -> Checked<Place> {
        let place = self.address();
        let is_aligned = matches!(place.base.kind, Kind::Text(at) if (at + place.offset) % 16 == 0);
        require(is_aligned || !allowed::needs_alignment(&self.instruction), "an access may not be aligned")?;
        Ok(place)
    }

    /// Whether the present instruction reads a word of a jump table, by a bounded index.
    pub fn table_word(&self) -> Checked<Option<Kind>> {
        let instruction = &self.instruction;
        let is_scaled = instruction.op1_kind() == OpKind::Memory && instruction.memory_index_scale() == 4;
        if !is_scaled || instruction.memory_index() == Register::None || instruction.memory_displacement64() != 0 {
            return Ok(None);
        }
        match [instruction.memory_base(), instruction.memory_index()].map(|register| self.state.get(register).kind) {
            [Kind::Text(table), index @ Kind::Number { most, .. }] if index.is_narrow() => {
                self.text(table, 4 * (most as i64 + 1))?;
                Ok(Some(Kind::TableWord { table, count: most + 1 }))
            }
            _ => Ok(None),
        }
    }

    /// Bytes of this function.
    pub fn text(&self, start: i64, bytes: i64) -> Checked<&'a [u8]> {
        let is_inside = start >= self.extent.start as i64 && start <= self.extent.end as i64 - bytes;
        require(is_inside, "a constant or a jump table lies outside its function")?;
        Ok(&self.verifier.code.text[start as usize..][..bytes as usize])
    }

    /// Of 4 bytes, it gives the whole word whose low half they are.
    pub fn load(&mut self, Place { base, offset }: Place, bytes: i64) -> Checked<Value> {
        let outline = self.verifier.outline;
        let in_word = |offset: i64| require(offset == 0 && bytes <= WORD, "an access passes the end of a word");
        let word_of = |is_function: bool| if is_function { Kind::Function(None) } else { Kind::Any };
        let value = match base.kind {
            Kind::Frame(start) => self.load_from_frame(start + offset..start + offset + bytes)?,
            Kind::Guarded { .. } | Kind::Checked { .. } => {
                self.check_guest_access(base.kind, offset, bytes).map(|()| Value::ANY)?
            }
            Kind::Context => {
                in_word(0)?;
                Value::of(self.context_word(abi::field(outline, offset).ok_or("an access leaves the context")?))
            }
            Kind::Text(start) => {
                let word = self.text(start + offset, bytes)?.try_into().map(u64::from_le_bytes);
                Value::of(word.map_or(Kind::Any, constant))
            }
            Kind::Global(global) => {
                in_word(offset).map(|()| Value::of(word_of(outline.globals[global as usize].holds_function)))?
            }
            Kind::Element(table) => {
                in_word(offset).map(|()| Value::of(word_of(outline.tables[table as usize].holds_functions)))?
            }
            Kind::Entries => {
                in_word(offset % WORD)?;
                require(
                    (0..outline.bodies.len() as i64).contains(&(offset / WORD)),
                    "an access leaves the table of entries",
                )?;
                Value::of(Kind::Entry((offset / WORD) as u32))
            }
            kind if kind.is_function() => in_word(0).and_then(|()| self.record_word(base, offset)).map(Value::of)?,
            _ => return Err(UNKNOWN),
        };
        Ok(if bytes == 4 || bytes == WORD { value } else { Value::ANY })
    }

    fn context_word(&self, field: Field) -> Kind {
        let outline = self.verifier.outline;
        match field {
            Field::MemoryBase => Kind::Guarded { first: 0, last: 0 },
            Field::MemoryBytes => Kind::Size(Object::Memory),
            Field::Services => Kind::Services,
            Field::Bulk => Kind::Bulk,
            // The table is set only for code that needs it.
            Field::Entries if self.verifier.role != Role::Linked => Kind::Entries,
            Field::Global(global) if outline.globals[global as usize].is_imported => Kind::Global(global),
            Field::Global(global) if outline.globals[global as usize].holds_function => Kind::Function(None),
            Field::TableElements(table) => Kind::Elements(table),
            Field::TableLength(table) => Kind::Size(Object::Table(table)),
            Field::Record { number, offset } => self.field_for_call(!number, outline.records[number as usize], offset),
            _ => Kind::Any,
        }
    }

    fn record_word(&self, function: Value, offset: i64) -> Checked<Kind> {
        require(function.identity != 0, UNKNOWN)?;
        match (function.kind, offset) {
            (Kind::Function(Some(ty)), abi::RECORD_CODE | abi::RECORD_CALLEE) => {
                Ok(self.field_for_call(function.identity, ty, offset))
            }
            (_, abi::RECORD_KEY) => {
                require(self.site() == Some(abi::NULL_FUNCTION), "a null function has no trap site")?;
                Ok(if function.kind == ZERO { Kind::Any } else { Kind::KeyOf(function.identity) })
            }
            _ => Err("a function's record is used before its signature is checked"),
        }
    }

    fn field_for_call(&self, record: u32, ty: u32, offset: i64) -> Kind {
        let reading = Reading { record, calls_before: self.calls };
        match offset {
            abi::RECORD_CODE => Kind::Code(reading, ty),
            abi::RECORD_CALLEE => Kind::Callee(reading),
            _ => Kind::Any,
        }
    }

    pub fn store(&mut self, Place { base, offset }: Place, bytes: i64, value: Value) -> Checked {
        let outline = self.verifier.outline;
        let to_word = |offset: i64, holds_function: bool| {
            require(offset == 0 && bytes <= WORD, "an access passes the end of a word")?;
            require(!holds_function || bytes == WORD && value.kind.is_function(), "a function reference is forged")
        };
        let to_global = |global: u32, offset: i64, is_imported: bool| {
            let global = outline.globals[global as usize];
            require(global.is_mutable && global.is_imported == is_imported, "a word of the context is overwritten")?;
            to_word(offset, global.holds_function)
        };
        match base.kind {
            Kind::Frame(start) => {
                self.overwrite_frame(start + offset..start + offset + bytes)?;
                self.remember(start + offset, bytes, value)
            }
            Kind::Guarded { .. } | Kind::Checked { .. } => self.check_guest_access(base.kind, offset, bytes),
            Kind::Context => match abi::field(outline, offset) {
                Some(Field::Global(global)) => to_global(global, 0, false),
                _ => Err("a word of the context is overwritten"),
            },
            Kind::Global(global) => to_global(global, offset, true),
            Kind::Element(table) => to_word(offset, outline.tables[table as usize].holds_functions),
            Kind::Results => {
                let end = WORD * self.signature.results.len() as i64;
                require(offset >= 0 && offset + bytes <= end, "a result is written outside its array")?;
                self.state.forget(RESULTS + offset..RESULTS + offset + bytes);
                self.remember(RESULTS + offset, bytes, value)
            }
            _ => Err(UNKNOWN),
        }
    }

    fn check_guest_access(&self, base: Kind, offset: i64, bytes: i64) -> Checked {
        let is_safe = match base {
            Kind::Guarded { first, last } => {
                require(self.site() == Some(abi::OUT_OF_BOUNDS), "an access to memory has no trap site")?;
                let end = (last + offset + bytes).cast_unsigned();
                first + offset >= 0 && Some(end) <= self.verifier.outline.guarded_bytes
            }
            Kind::Checked { least, shift } => shift + offset + bytes <= 0 && (shift + offset).unsigned_abs() <= least,
            _ => false,
        };
        require(is_safe, "an access may leave the memory's reservation")
    }

    fn load_from_frame(&mut self, bytes: Range<i64>) -> Checked<Value> {
        self.check_in_frame(&bytes, false)?;
        let known = self.state.slot(bytes.start);
        if known.identity != 0 || bytes.start % WORD != 0 || bytes.end - bytes.start != WORD {
            return Ok(known);
        }
        // A second load of it is then known to give the same.
        let named = self.named(known)?;
        self.remember(bytes.start, WORD, named).map(|()| named)
    }

    pub fn overwrite_frame(&mut self, bytes: Range<i64>) -> Checked {
        self.check_in_frame(&bytes, true)?;
        let forgotten = self.state.forget(bytes);
        self.spend(forgotten)
    }

    /// In the function's own frame, or among its arguments.
    fn check_in_frame(&self, bytes: &Range<i64>, writes: bool) -> Checked {
        let arguments = match self.verifier.role {
            // They are the baseline's frame, with its return address.
            Role::Takeover { .. } if writes => 0,
            Role::Takeover { arguments, .. } => arguments,
            _ => self.signature.argument_words(),
        };
        let is_within = |start: i64, end: i64| start <= bytes.start && bytes.end <= end;
        let is_inside = is_within(-self.state.depth, 0)
            || is_within(FRAME_HEADER_BYTES, FRAME_HEADER_BYTES + stack_offset(arguments));
        require(is_inside, "an access leaves the frame")
    }

    /// The word has been forgotten already.
    pub fn remember(&mut self, offset: i64, bytes: i64, value: Value) -> Checked {
        let value = match (bytes, value.kind) {
            _ if offset % WORD != 0 => return Ok(()),
            (WORD, _) => value,
            (4, Kind::Budget { .. }) => Value::of(value.kind),
            _ => return Ok(()),
        };
        let moved = self.state.set_slot(offset, value);
        // Moving words is far quicker than a step.
        self.spend(moved / 16)
    }
}
