//! Checks a compact proof of one value: the nodes on the key's path, without what the checker can compute.

use super::node::{self, HASH_BYTES, Held, Value, nibble};
use super::{Hasher, StateVersion};

/// Whether `proof` shows that `key` has `value` in the trie with this root.
pub(crate) fn verify(
    root: [u8; 32],
    proof: &[&[u8]],
    (key, value): (&[u8], &[u8]),
    version: StateVersion,
    hash: Hasher,
) -> bool {
    computed_root(proof, key, Value::new(value, version, hash), hash) == Some(root)
}

fn computed_root(proof: &[&[u8]], key: &[u8], proven: Value, hash: Hasher) -> Option<[u8; 32]> {
    let (mut proof, mut path) = (proof.iter(), Vec::new());
    let (mut encoded, mut start, mut is_inline) = (*proof.next()?, 0, false);
    loop {
        let node = node::decode(encoded)?;
        let depth = Some(start + node.nibbles).filter(|depth| *depth <= 2 * key.len())?;
        let matches = |at| nibble(node.partial, at + node.nibbles % 2) == nibble(key, start + at);
        (0..node.nibbles).all(matches).then_some(())?;
        let next = (depth < 2 * key.len()).then(|| nibble(key, depth));
        let child = next.map(|next| node.children.iter().find(|child| child.0 == next).map(|child| child.1));
        path.push((node, start..depth, next, is_inline));
        (encoded, is_inline) = match child {
            None => break,
            Some(Some([])) => (*proof.next()?, false),
            Some(child) => (child.filter(|child| child.len() != HASH_BYTES)?, true),
        };
        start = depth + 1;
    }
    proof.next().is_none().then_some(())?;

    let mut reference = Vec::new();
    for (node, nibbles, next, is_inline) in path.into_iter().rev() {
        // The proven value is left out: a leaf has an empty one in its place.
        let value = match (next, node.held) {
            (None, Held::Nothing) => Some(proven.clone()),
            (None, Held::Inline) if node.children.is_empty() && node.value.is_empty() => Some(proven.clone()),
            (None, _) => return None,
            (_, Held::Nothing) => None,
            (_, Held::Inline) => Some(Value::Inline(node.value.into())),
            (_, Held::Hashed) => Some(Value::Hashed { hash: node.value.try_into().ok()?, len: 0 }),
        };
        let children = node.children.iter().map(|&(at, child)| (at, if Some(at) == next { &reference } else { child }));
        children.clone().all(|(_, child)| child.len() <= HASH_BYTES).then_some(())?;
        let encoded = node::encode(key, nibbles, value.as_ref(), children);
        reference = if is_inline { encoded } else { hash(&encoded).into() };
    }
    reference.try_into().ok()
}
