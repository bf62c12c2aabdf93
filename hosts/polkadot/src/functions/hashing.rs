//! Hashes, and the roots of tries that the runtime lists.

use std::collections::BTreeMap;

use tierce::Halt;

use super::Functions;
use crate::error::abort;
use crate::hashing::{blake2, keccak_256, keccak_512, sha2_256, twox};
use crate::host::{Access, Guest, unpack};
use crate::scale::{self, Reader};
use crate::trie::{self, Hasher, StateVersion};

const NODE_FEE: u64 = 3000;
const PROOF_RATE: u64 = 50;

/// Nodes look at the low byte alone, and take the system version 2 for the state version that goes with it.
pub(super) fn state_version(number: u32) -> Result<StateVersion, Halt> {
    match number as u8 {
        0 => Ok(StateVersion::V0),
        1 | 2 => Ok(StateVersion::V1),
        _ => Err(abort(format!("there is no state version {number}"))),
    }
}

fn define_hash<const N: usize>(
    all: &mut Functions,
    name: &str,
    rate: u64,
    hash: impl Fn(&[u8]) -> [u8; N] + Copy + Send + Sync + 'static,
) {
    let digest = move |guest: &mut Guest<'_>, data: u64| {
        let (len, (address, _)) = (guest.room(data)?, unpack(data));
        guest.charge_fuel(rate * (len as u64 + 128))?;
        Ok::<_, Halt>(hash(guest.memory().get(address, len as u32)?))
    };
    let name = &format!("hashing_{name}");
    all.legacy(name, 1, move |mut g: Guest<'_>, data: u64| digest(&mut g, data).and_then(|hash| g.give_pointer(&hash)));
    all.add(name, 2, move |mut g: Guest<'_>, data: u64, out: u32| {
        digest(&mut g, data).and_then(|hash| g.put(out, &hash))
    });
}

fn listed_root(
    guest: &mut Guest<'_>,
    list: u64,
    is_ordered: bool,
    version: u32,
    hash: Hasher,
) -> Result<[u8; 32], Halt> {
    let list = guest.paid(list, 20)?;
    // An entry takes a byte at least, so a false count is refused and not paid for.
    guest.charge_fuel(NODE_FEE * Reader(&list).compact().map_or(0, |count| list.len().min(count as usize)) as u64)?;
    let mut positions = 0..;
    let entries = Reader(&list).list(|reader| {
        let key = if is_ordered { scale::compact(positions.next()?) } else { reader.bytes()?.to_vec() };
        Some((key, reader.bytes()?))
    });
    let sorted: BTreeMap<_, _> =
        entries.ok_or_else(|| abort("a trie's entries are not valid SCALE"))?.into_iter().collect();
    Ok(trie::root(&Vec::from_iter(sorted), state_version(version)?, hash))
}

fn verify_proof(
    guest: &mut Guest<'_>,
    root: u32,
    [proof, key, value]: [u64; 3],
    version: u32,
    hash: Hasher,
) -> Result<u32, Halt> {
    let (root, proof) = (guest.array(root)?, guest.paid(proof, PROOF_RATE)?);
    let (key, value) = (guest.bytes(key)?, guest.paid(value, PROOF_RATE)?);
    let nodes = Reader(&proof).list(Reader::bytes).ok_or_else(|| abort("a proof is not valid SCALE"))?;
    // Each node on the path takes a nibble of the key.
    guest.charge_fuel(NODE_FEE * nodes.len().min(2 * key.len() + 1) as u64)?;
    Ok(trie::proof::verify(root, &nodes, (&key, &value), state_version(version)?, hash).into())
}

pub(super) fn define(all: &mut Functions) {
    define_hash(all, "keccak_256", 25, keccak_256);
    define_hash(all, "keccak_512", 45, keccak_512);
    define_hash(all, "sha2_256", 10, sha2_256);
    define_hash(all, "blake2_128", 10, blake2::<16>);
    define_hash(all, "blake2_256", 10, blake2::<32>);
    define_hash(all, "twox_64", 1, twox::<8>);
    define_hash(all, "twox_128", 2, twox::<16>);
    define_hash(all, "twox_256", 4, twox::<32>);
    for (hash_name, hash) in [("blake2_256", blake2 as Hasher), ("keccak_256", keccak_256)] {
        let name = &format!("trie_{hash_name}_verify_proof");
        all.add(name, 1, move |mut g: Guest<'_>, root: u32, proof: u64, key: u64, value: u64| {
            verify_proof(&mut g, root, [proof, key, value], 0, hash)
        });
        all.add(name, 2, move |mut g: Guest<'_>, root: u32, proof: u64, key: u64, value: u64, version: u32| {
            verify_proof(&mut g, root, [proof, key, value], version, hash)
        });
        for (kind, is_ordered) in [("root", false), ("ordered_root", true)] {
            let name = &format!("trie_{hash_name}_{kind}");
            let root = move |guest: &mut Guest<'_>, list, version| listed_root(guest, list, is_ordered, version, hash);
            all.legacy(name, 1, move |mut g: Guest<'_>, list: u64| {
                root(&mut g, list, 0).and_then(|root| g.give_pointer(&root))
            });
            all.legacy(name, 2, move |mut g: Guest<'_>, list: u64, version: u32| {
                root(&mut g, list, version).and_then(|root| g.give_pointer(&root))
            });
            all.add(name, 3, move |mut g: Guest<'_>, list: u64, version: u32, out: u32| {
                root(&mut g, list, version).and_then(|root| g.put(out, &root))
            });
        }
    }
}
