//! Numbers that are kept in scattered bits of a value.

use std::fmt;

use crate::kind::read_word;

/// Adjacent bits of one byte, or a whole word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Piece {
    pub offset: u16,
    pub shift: u8,
    pub bits: u8,
}

impl Piece {
    pub fn is_word(self) -> bool {
        self.bits == 64
    }

    /// Before shifting.
    #[inline]
    pub fn mask(self) -> u8 {
        ((1u16 << self.bits) - 1) as u8
    }
}

/// The bits that hold a number, lowest first. Bit 0 of a value is the lowest of its first byte.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Field(pub(crate) Box<[Piece]>);

impl FromIterator<usize> for Field {
    fn from_iter<I: IntoIterator<Item = usize>>(positions: I) -> Field {
        let mut pieces: Vec<Piece> = Vec::new();
        for position in positions {
            let (offset, shift) = ((position / 8) as u16, (position % 8) as u8);
            match pieces.last_mut() {
                Some(last) if last.offset == offset && last.shift + last.bits == shift => last.bits += 1,
                _ => pieces.push(Piece { offset, shift, bits: 1 }),
            }
        }
        Field(pieces.into())
    }
}

impl Field {
    pub(crate) fn word(offset: u16) -> Field {
        Field([Piece { offset, shift: 0, bits: 64 }].into())
    }

    pub fn positions(&self) -> impl Iterator<Item = usize> {
        let first = |piece: &Piece| 8 * usize::from(piece.offset) + usize::from(piece.shift);
        self.0.iter().flat_map(move |piece| first(piece)..first(piece) + usize::from(piece.bits))
    }

    pub(crate) fn moved(&self, bytes: usize) -> Field {
        Field(self.0.iter().map(|piece| Piece { offset: piece.offset + bytes as u16, ..*piece }).collect())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    #[inline]
    pub fn read(&self, value: &[u8]) -> u64 {
        self.0.iter().rev().fold(0, |number, piece| match usize::from(piece.offset) {
            offset if piece.is_word() => read_word(value, offset),
            offset => number << piece.bits | u64::from(value[offset] >> piece.shift & piece.mask()),
        })
    }

    #[inline]
    pub fn write(&self, value: &mut [u8], mut number: u64) {
        for piece in &self.0 {
            let bytes = &mut value[piece.offset.into()..];
            if piece.is_word() {
                return bytes[..8].copy_from_slice(&number.to_le_bytes());
            }
            bytes[0] = bytes[0] & !(piece.mask() << piece.shift) | (number as u8 & piece.mask()) << piece.shift;
            number >>= piece.bits;
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut runs: Vec<(usize, usize)> = Vec::new();
        for position in self.positions() {
            match runs.last_mut() {
                Some((_, last)) if *last + 1 == position => *last = position,
                _ => runs.push((position, position)),
            }
        }
        let show = |(first, last)| if first == last { format!("{first}") } else { format!("{first}-{last}") };
        write!(f, "bits {}", runs.into_iter().map(show).collect::<Vec<_>>().join(","))
    }
}

/// A range of numbers in a field.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Values {
    pub field: Field,
    pub first: u64,
    pub count: u32,
}

impl Values {
    /// Which of them the value holds.
    #[inline]
    pub fn position_in(&self, value: &[u8]) -> Option<u32> {
        let position = self.field.read(value).wrapping_sub(self.first);
        (position < self.count.into()).then_some(position as u32)
    }

    /// The first `count` at most, and the others.
    pub(crate) fn split(&self, count: u32) -> (Values, Values) {
        let count = count.min(self.count);
        let rest = Values { first: self.first + u64::from(count), count: self.count - count, ..self.clone() };
        (Values { count, ..self.clone() }, rest)
    }

    pub(crate) fn moved(&self, bytes: usize) -> Values {
        Values { field: self.field.moved(bytes), ..*self }
    }
}
