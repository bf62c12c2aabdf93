//! What is known at one point of a function.

use std::ops::Range;

use iced_x86::Register;

use crate::abi::{FUEL, WORD};
use crate::value::{Kind, Value};

/// A function's own results are followed as if they lay in its frame, from this offset.
pub const RESULTS: i64 = 1 << 40;
/// Where paths meet, a value that is in a register gets an identity up to this.
pub const LAST_LASTING_IDENTITY: u32 = 16;

#[derive(Clone, PartialEq)]
pub struct State {
    registers: [Value; 16],
    /// Words by their offset from `rbp`, in order. Of the others nothing is known.
    slots: Vec<(i64, Value)>,
    /// How far `rsp` is beneath `rbp`.
    pub depth: i64,
    /// The function is known to have been given this many slots of logical stack.
    pub slots_given: i64,
    /// Whether the fuel has been tested since the function began.
    pub has_tested_fuel: bool,
}

fn number(register: Register) -> usize {
    register.full_register().number()
}

impl State {
    pub fn new() -> State {
        State { registers: [Value::ANY; 16], slots: Vec::new(), depth: 0, slots_given: 0, has_tested_fuel: false }
    }

    /// About how long it takes to go through.
    pub fn size(&self) -> usize {
        self.registers.len() + self.slots.len()
    }

    /// The whole of a general register.
    pub fn get(&self, register: Register) -> Value {
        match register.full_register() {
            Register::RBP => Value::of(Kind::Frame(0)),
            Register::RSP => Value::of(Kind::Frame(-self.depth)),
            // It changes unseen, so it must have no identity.
            FUEL => Value::ANY,
            _ => self.registers[number(register)],
        }
    }

    pub fn set(&mut self, register: Register, value: Value) {
        self.registers[number(register)] = value;
    }

    pub fn slot(&self, offset: i64) -> Value {
        self.slots.binary_search_by_key(&offset, |slot| slot.0).map_or(Value::ANY, |found| self.slots[found].1)
    }

    /// `offset` is that of a whole word. It gives how many others had to move.
    pub fn set_slot(&mut self, offset: i64, value: Value) -> usize {
        match self.slots.binary_search_by_key(&offset, |slot| slot.0) {
            Ok(found) => self.slots[found].1 = value,
            Err(place) => {
                self.slots.insert(place, (offset, value));
                return self.slots.len() - place;
            }
        }
        0
    }

    /// Forgets every word that meets these bytes, and gives how many that was.
    pub fn forget(&mut self, bytes: Range<i64>) -> usize {
        let [start, end] =
            [bytes.start - WORD + 1, bytes.end].map(|edge| self.slots.partition_point(|slot| slot.0 < edge));
        let met = &mut self.slots[start..end.max(start)];
        met.iter_mut().for_each(|slot| slot.1 = Value::ANY);
        met.len()
    }

    pub fn values(&mut self) -> impl Iterator<Item = &mut Value> {
        self.registers.iter_mut().chain(self.slots.iter_mut().map(|slot| &mut slot.1))
    }

    /// What holds whichever of the two was come from. They have the same depth.
    ///
    /// Values count as the same if they are on both sides, and one of them is in a register. They are named after the
    /// first such register, so that equal knowledge makes equal states.
    pub fn meet(&self, other: &State) -> State {
        let pairs: [(u32, u32); 16] =
            std::array::from_fn(|at| (self.registers[at].identity, other.registers[at].identity));
        let shared = |a: Value, b: Value| {
            let is_named = a.identity != 0 && b.identity != 0;
            is_named.then(|| pairs.iter().position(|pair| *pair == (a.identity, b.identity))).flatten()
        };
        let met = |a: Value, b: Value, fallback: Option<usize>| Value {
            kind: a.kind.lasting().or(b.kind.lasting()),
            identity: shared(a, b).or(fallback).map_or(0, |register| register as u32 + 1),
        };
        let (mut slots, mut others) = (Vec::with_capacity(self.slots.len()), other.slots.iter().peekable());
        for &(offset, own) in &self.slots {
            while others.next_if(|slot| slot.0 < offset).is_some() {}
            if let Some((_, theirs)) = others.next_if(|slot| slot.0 == offset) {
                slots.extend(Some((offset, met(own, *theirs, None))).filter(|slot| slot.1 != Value::ANY));
            }
        }
        State {
            registers: std::array::from_fn(|at| met(self.registers[at], other.registers[at], Some(at))),
            slots,
            depth: self.depth,
            slots_given: self.slots_given.min(other.slots_given),
            has_tested_fuel: self.has_tested_fuel && other.has_tested_fuel,
        }
    }
}
