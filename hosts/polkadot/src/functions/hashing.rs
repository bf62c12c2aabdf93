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

pub(super) fn state_version(number: u32) -> Result<StateVersion, Halt> {
    [StateVersion::V0, StateVersion::V1]
        .get(number as usize)
        .copied()
        .ok_or_else(|| abort(format!("there is no state version {number}")))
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
