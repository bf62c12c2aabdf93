//! What can be known of a word.

/// What has a size that never shrinks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Object {
    Memory,
    Table(u32),
}

/// Tells a record apart, from the moment that a field of it is read until the next call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The identity of the reference, or the complement of the record's number in the context.
    pub record: u32,
    pub calls_before: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Any,
    Number {
        least: u64,
        most: u64,
    },
    /// No more than the size of the object.
    Size(Object),
    /// The same, and at least `least`.
    Within {
        object: Object,
        least: u64,
    },
    /// Its low half is the logical stack that the function was given, less this.
    Budget {
        less: i64,
    },
    /// What the callee-saved register with this number held on entry.
    Saved(usize),

    Context,
    /// This far from `rbp`.
    Frame(i64),
    /// Where this function's several results go.
    Results,
    /// Where the imported global with this index is.
    Global(u32),
    /// From the memory's base, at an offset between these.
    Guarded {
        first: i64,
        last: i64,
    },
    /// From the memory's base, at an offset that is at least `least` and at most its size, plus `shift`.
    Checked {
        least: u64,
        shift: i64,
    },
    Elements(u32),
    /// One of that table's.
    Element(u32),

    /// Null or a function's record. With a type, it is not null.
    Function(Option<u32>),
    /// The key in the record that the reference with this identity leads to.
    KeyOf(u32),
    /// The two fields that a call takes from a record. The code is of a function with this type.
    Code(Reading, u32),
    Callee(Reading),
    Services,
    Bulk,
    Entries,
    /// What the table of entries has for this body.
    Entry(u32),
    /// Code that takes over at a loop, or perhaps null.
    Takeover {
        may_be_null: bool,
    },

    /// This offset in the code.
    Text(i64),
    /// One of the first so many words of the jump table at this offset, and then that added to the table's address.
    TableWord {
        table: i64,
        count: u64,
    },
    TableTarget {
        table: i64,
        count: u64,
    },
}

pub const NARROW: Kind = Kind::Number { least: 0, most: u32::MAX as u64 };
pub const ZERO: Kind = constant(0);
/// No offset that is followed is larger, so no sum of a few overflows.
const MAX_OFFSET: i64 = 1 << 40;
const MAX_BUDGET: i64 = 1 << 30;

pub const fn constant(bits: u64) -> Kind {
    Kind::Number { least: bits, most: bits }
}

/// Two values with one identity, other than zero, have the same bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub kind: Kind,
    pub identity: u32,
}

impl Value {
    pub const ANY: Value = Value::of(Kind::Any);

    pub const fn of(kind: Kind) -> Value {
        Value { kind, identity: 0 }
    }

    pub fn is(self, other: Value) -> bool {
        self.identity != 0 && self.identity == other.identity
    }

    /// Its low half, zero-extended.
    pub fn narrowed(self) -> Value {
        match self.kind {
            kind if kind.is_narrow() => self,
            Kind::Budget { .. } => Value::of(self.kind),
            kind => Value::of(kind.constant().map_or(NARROW, |bits| constant(bits & u64::from(u32::MAX)))),
        }
    }
}

impl Kind {
    pub fn constant(self) -> Option<u64> {
        if let Kind::Number { least, most } = self { (least == most).then_some(least) } else { None }
    }

    pub fn is_narrow(self) -> bool {
        matches!(self, Kind::Number { most, .. } if most <= u32::MAX.into())
    }

    pub fn is_function(self) -> bool {
        matches!(self, Kind::Function(_) | ZERO)
    }

    /// Whether a call can make it wrong, by growing a memory or a table.
    pub fn can_move(self) -> bool {
        matches!(self, Kind::Guarded { .. } | Kind::Checked { .. }) || self.is_in_table()
    }

    pub fn is_in_table(self) -> bool {
        matches!(self, Kind::Elements(_) | Kind::Element(_))
    }

    /// What is kept of it where paths meet. That is coarse, so that few rounds settle a loop.
    pub fn lasting(self) -> Kind {
        match self {
            ZERO => ZERO,
            _ if self.is_narrow() => NARROW,
            Kind::Number { .. } | Kind::KeyOf(_) | Kind::Code(..) | Kind::Callee(_) => Kind::Any,
            other => other,
        }
    }

    /// What holds of a value that is one of the two.
    pub fn or(self, other: Kind) -> Kind {
        match (self, other) {
            _ if self == other => self,
            (Kind::Number { least, most }, Kind::Number { least: other_least, most: other_most }) => {
                Kind::Number { least: least.min(other_least), most: most.max(other_most) }
            }
            _ if self.is_function() && other.is_function() => Kind::Function(None),
            _ => Kind::Any,
        }
    }

    /// The sum in 64 bits.
    pub fn plus(self, other: Kind) -> Kind {
        self.plus_in_order(other).or_else(|| other.plus_in_order(self)).unwrap_or(Kind::Any)
    }

    fn plus_in_order(self, term: Kind) -> Option<Kind> {
        let small = |number: i64| (-MAX_OFFSET..=MAX_OFFSET).contains(&number).then_some(number);
        let add = |offset: i64, bits: u64| small(offset + small(bits.cast_signed())?);
        Some(match (self, term) {
            (_, ZERO) => self,
            (Kind::Number { least, most }, Kind::Number { least: low, most: high }) => {
                Kind::Number { most: most.checked_add(high)?, least: least + low }
            }
            (Kind::Guarded { first, last }, Kind::Number { least, most })
                if least == most || most <= MAX_OFFSET as u64 =>
            {
                Kind::Guarded { first: add(first, least)?, last: add(last, most)? }
            }
            (Kind::Guarded { first, last }, Kind::Within { object: Object::Memory, least }) if first == last => {
                Kind::Checked { least, shift: first }
            }
            (Kind::Checked { least, shift }, _) => Kind::Checked { least, shift: add(shift, term.constant()?)? },
            (Kind::Frame(offset), _) => Kind::Frame(add(offset, term.constant()?)?),
            (Kind::Text(at), Kind::TableWord { table, count }) if at == table => Kind::TableTarget { table, count },
            _ => return None,
        })
    }

    /// The sum in 32 bits.
    pub fn plus_narrow(self, other: Kind) -> Kind {
        let taken = |less: i64, term: Kind| {
            let less = less - i64::from(term.constant()? as i32);
            (0..=MAX_BUDGET).contains(&less).then_some(Kind::Budget { less })
        };
        match (self, other) {
            (Kind::Budget { less }, term) | (term, Kind::Budget { less }) => taken(less, term).unwrap_or(NARROW),
            _ => NARROW,
        }
    }
}
