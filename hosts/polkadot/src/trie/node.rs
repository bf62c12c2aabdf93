//! How one node of a trie is encoded.

use std::ops::Range;
use std::sync::Arc;

use super::{Hasher, StateVersion};
use crate::scale::{self, Reader};

pub(crate) const MAX_INLINE_VALUE_BYTES: usize = 32;
pub(super) const EMPTY_TRIE: &[u8] = &[0];
pub(super) const HASH_BYTES: usize = 32;

pub(super) fn nibble(key: &[u8], at: usize) -> u8 {
    key[at / 2] >> (4 - at % 2 * 4) & 15
}

/// A value as a node holds it. It keeps that form until it is written again, so one state can have both versions.
#[derive(Clone, Debug)]
pub(crate) enum Value {
    Inline(Arc<[u8]>),
    Hashed { hash: [u8; 32], len: usize },
}

impl Value {
    pub fn new(bytes: &[u8], version: StateVersion, hash: Hasher) -> Value {
        match version == StateVersion::V1 && bytes.len() > MAX_INLINE_VALUE_BYTES {
            true => Value::Hashed { hash: hash(bytes), len: bytes.len() },
            false => Value::Inline(bytes.into()),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Held {
    Nothing,
    Inline,
    Hashed,
}

/// For each kind of node: whether it has children, its value, its tag, and the bits of the first byte that count nibbles.
const KINDS: [(bool, Held, u8, u8); 5] = [
    (false, Held::Inline, 0x40, 63),
    (true, Held::Nothing, 0x80, 63),
    (true, Held::Inline, 0xc0, 63),
    (false, Held::Hashed, 0x20, 31),
    (true, Held::Hashed, 0x10, 15),
];

/// The node that has the `nibbles` of `key` as its own part. It has a value or a child; children come with their nibble.
pub(super) fn encode<'a>(
    key: &[u8],
    nibbles: Range<usize>,
    value: Option<&Value>,
    children: impl Iterator<Item = (u8, &'a [u8])> + Clone,
) -> Vec<u8> {
    let present = children.clone().fold(0u16, |present, (nibble, _)| present | 1 << nibble);
    let (_, _, tag, most) = match (present != 0, value) {
        (_, None) => KINDS[1],
        (is_branch, Some(Value::Inline(_))) => KINDS[2 * usize::from(is_branch)],
        (is_branch, Some(Value::Hashed { .. })) => KINDS[3 + usize::from(is_branch)],
    };
    let (len, most) = (nibbles.len(), usize::from(most));
    let mut encoded = Vec::with_capacity(48 + len / 2 + 33 * present.count_ones() as usize);
    encoded.push(tag | len.min(most) as u8);
    if let Some(more) = len.checked_sub(most) {
        encoded.extend(std::iter::repeat_n(255, more / 255).chain([(more % 255) as u8]));
    }
    encoded.extend((len % 2 == 1).then(|| nibble(key, nibbles.start)));
    encoded.extend(nibbles.skip(len % 2).step_by(2).map(|at| nibble(key, at) << 4 | nibble(key, at + 1)));
    if present != 0 {
        encoded.extend(present.to_le_bytes());
    }
    match value {
        Some(Value::Hashed { hash, .. }) => encoded.extend(hash),
        Some(Value::Inline(bytes)) => encoded.extend(scale::bytes(bytes)),
        None => {}
    }
    for (_, reference) in children {
        // A reference has at most 32 bytes, so its length takes one.
        encoded.push((reference.len() as u8) << 2);
        encoded.extend(reference);
    }
    encoded
}

/// A node that was read from a proof.
pub(super) struct Decoded<'a> {
    /// Its own nibbles, after a zero if their number is odd.
    pub partial: &'a [u8],
    pub nibbles: usize,
    pub held: Held,
    pub value: &'a [u8],
    /// A leaf has none.
    pub children: Vec<(u8, &'a [u8])>,
}

/// Bytes after the node's end are ignored, as nodes ignore them.
pub(super) fn decode(encoded: &[u8]) -> Option<Decoded<'_>> {
    let mut reader = Reader(encoded);
    let [first] = reader.array()?;
    let (is_branch, held, _, most) = KINDS.into_iter().find(|(_, _, tag, most)| first & !most == *tag)?;
    let (mut nibbles, mut goes_on) = (usize::from(first & most), first & most == most);
    while goes_on {
        let [more] = reader.array()?;
        (nibbles, goes_on) = (nibbles + usize::from(more), more == 255);
    }
    let partial = reader.0.split_off(..nibbles.div_ceil(2)).filter(|partial| nibbles % 2 == 0 || partial[0] < 16)?;
    let present = if is_branch { reader.array().map(u16::from_le_bytes).filter(|present| *present != 0)? } else { 0 };
    let value = match held {
        Held::Nothing => &[],
        Held::Inline => reader.bytes()?,
        Held::Hashed => reader.0.split_off(..HASH_BYTES)?,
    };
    let children = (0..16).filter(|nibble| present >> nibble & 1 == 1).map(|nibble| Some((nibble, reader.bytes()?)));
    Some(Decoded { partial, nibbles, held, value, children: children.collect::<Option<_>>()? })
}
