//! The kinds of handle, and how one is stored.

/// No handle is lower. The numbers below stand for an enum's cases.
pub const FIRST_HANDLE: u64 = 4096;

pub(crate) const HANDLE_BYTES: usize = 8;
/// The top byte is spare: an enum may keep its tag there.
pub(crate) const HANDLE_MASK: u64 = u64::MAX >> 8;

/// Each kind is its letter in the bytecode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Kind {
    Strong = b'N',
    Unowned = b'n',
    Weak = b'W',
    UnknownUnowned = b'u',
    UnknownWeak = b'w',
    Error = b'r',
    Block = b'b',
    Bridge = b'B',
    Foreign = b'o',
    Existential = b'x',
}

/// What a handle does for its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Strength {
    /// It keeps the object alive.
    Strong,
    /// It does not, may be zero, and finds nothing once the object is gone.
    Weak,
    /// It does not, and it is an error to follow it once the object is gone.
    Unowned,
}

impl Kind {
    pub const ALL: [Kind; 10] = {
        use Kind::*;
        [Strong, Unowned, Weak, UnknownUnowned, UnknownWeak, Error, Block, Bridge, Foreign, Existential]
    };

    pub fn strength(self) -> Strength {
        match self {
            Kind::Weak | Kind::UnknownWeak => Strength::Weak,
            Kind::Unowned | Kind::UnknownUnowned => Strength::Unowned,
            _ => Strength::Strong,
        }
    }

    /// Its word in the text form.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Strong => "strong",
            Kind::Unowned => "unowned",
            Kind::Weak => "weak",
            Kind::UnknownUnowned => "unknown_unowned",
            Kind::UnknownWeak => "unknown_weak",
            Kind::Error => "error",
            Kind::Block => "block",
            Kind::Bridge => "bridge",
            Kind::Foreign => "foreign",
            Kind::Existential => "existential",
        }
    }
}

#[inline]
pub(crate) fn read_word(value: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(*value[offset..].first_chunk().expect("a word lies inside its value"))
}

#[inline]
pub fn read_handle(value: &[u8], offset: usize) -> u64 {
    read_word(value, offset) & HANDLE_MASK
}

/// Leaves the spare byte as it is.
#[inline]
pub fn write_handle(value: &mut [u8], offset: usize, handle: u64) {
    value[offset..][..HANDLE_BYTES - 1].copy_from_slice(&handle.to_le_bytes()[..HANDLE_BYTES - 1]);
}
