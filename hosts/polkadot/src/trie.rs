//! The root of the radix-16 trie that commits to a set of keys and values.

use crate::scale;

pub(crate) type Hasher = fn(&[u8]) -> [u8; 32];

/// How a trie holds its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateVersion {
    /// Every value stands in its node.
    #[default]
    V0,
    /// A value of 33 bytes or more is replaced by its hash.
    V1,
}

const MAX_INLINE_VALUE_BYTES: usize = 32;

fn nibble(key: &[u8], at: usize) -> u8 {
    key[at / 2] >> (4 - at % 2 * 4) & 15
}

/// A node whose children are being encoded.
struct Open<'a, K, V> {
    encoded: Vec<u8>,
    /// The entries of the children that are still to come.
    rest: &'a [(K, V)],
    /// The nibble at which the children part.
    depth: usize,
}

/// `entries` are in the order of their keys, each once. A guest chooses the depth, so this does not recurse.
pub(crate) fn root<K: AsRef<[u8]>, V: AsRef<[u8]>>(
    entries: &[(K, V)],
    version: StateVersion,
    hash: Hasher,
) -> [u8; 32] {
    if entries.is_empty() {
        return hash(&[0]);
    }
    let (mut node, mut parents) = (open(entries, 0, version, hash), Vec::new());
    loop {
        if let Some(child) = children(node.rest, node.depth).next() {
            node.rest = &node.rest[child.len()..];
            let child = open(child, node.depth + 1, version, hash);
            parents.push(std::mem::replace(&mut node, child));
            continue;
        }
        let Some(parent) = parents.pop() else { return hash(&node.encoded) };
        let child = std::mem::replace(&mut node, parent).encoded;
        node.encoded.extend(if child.len() < 32 { scale::bytes(&child) } else { scale::bytes(&hash(&child)) });
    }
}

fn children<K: AsRef<[u8]>, V>(mut entries: &[(K, V)], depth: usize) -> impl Iterator<Item = &[(K, V)]> {
    std::iter::from_fn(move || {
        let first = nibble(entries.first()?.0.as_ref(), depth);
        entries.split_off(..entries.partition_point(|(key, _)| nibble(key.as_ref(), depth) == first))
    })
}

/// Encodes all of a node but its children. Its entries agree before the nibble `start`.
fn open<K: AsRef<[u8]>, V: AsRef<[u8]>>(
    entries: &[(K, V)],
    start: usize,
    version: StateVersion,
    hash: Hasher,
) -> Open<'_, K, V> {
    let (first, last) = (entries[0].0.as_ref(), entries[entries.len() - 1].0.as_ref());
    let depth = (start..2 * first.len()).find(|at| nibble(first, *at) != nibble(last, *at)).unwrap_or(2 * first.len());
    let value = (depth == 2 * first.len()).then(|| entries[0].1.as_ref());
    let rest = &entries[usize::from(value.is_some())..];
    let is_hashed = version == StateVersion::V1 && value.is_some_and(|value| value.len() > MAX_INLINE_VALUE_BYTES);
    let (tag, most): (u8, usize) = match (rest.is_empty(), value.is_some(), is_hashed) {
        (true, _, false) => (0x40, 63),
        (true, _, true) => (0x20, 31),
        (false, false, _) => (0x80, 63),
        (false, true, false) => (0xc0, 63),
        (false, true, true) => (0x10, 15),
    };
    let len = depth - start;
    let mut encoded = vec![tag | len.min(most) as u8];
    if let Some(more) = len.checked_sub(most) {
        encoded.extend(std::iter::repeat_n(255, more / 255).chain([(more % 255) as u8]));
    }
    encoded.extend((len % 2 == 1).then(|| nibble(first, start)));
    encoded.extend((start + len % 2..depth).step_by(2).map(|at| nibble(first, at) << 4 | nibble(first, at + 1)));
    if !rest.is_empty() {
        let present =
            children(rest, depth).fold(0u16, |present, child| present | 1 << nibble(child[0].0.as_ref(), depth));
        encoded.extend(present.to_le_bytes());
    }
    match value {
        Some(value) if is_hashed => encoded.extend(hash(value)),
        Some(value) => encoded.extend(scale::bytes(value)),
        None => {}
    }
    Open { encoded, rest, depth }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hashing::blake2;

    #[test]
    fn nodes_are_encoded_as_worked_out_by_hand() {
        let (long, hash) = ([7u8; 33], blake2::<32> as Hasher);
        let root_of = |entries: &[(&[u8], &[u8])], version| root(entries, version, hash);
        assert!(hex::encode(root_of(&[], StateVersion::V0)).starts_with("03170a2e"));
        assert_eq!(root_of(&[(&[0xaa], &long)], StateVersion::V0), hash(&[&[0x42, 0xaa, 33 << 2], &long[..]].concat()));
        assert_eq!(root_of(&[(&[0xaa], &long)], StateVersion::V1), hash(&[&[0x22, 0xaa], &hash(&long)[..]].concat()));
        let branch = [&[0x12, 0xaa, 0x02, 0x00][..], &hash(&long), &[4 << 2, 0x41, 0x02, 1 << 2, 9]].concat();
        assert_eq!(root_of(&[(&[0xaa], &long), (&[0xaa, 0x12], &[9])], StateVersion::V1), hash(&branch));
        let long_key = [&[0x7f, 255, 2][..], &[1; 160], &[0]].concat();
        assert_eq!(root_of(&[(&[1; 160], &[])], StateVersion::V1), hash(&long_key));
    }
}
