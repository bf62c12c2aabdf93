//! Hashes, and the roots of tries that the runtime lists.

use codec::Decode;
use sp_core::H256;
use sp_io::{hashing, trie};
use sp_version::StateVersion;

use super::Forms;

fn define_hash<const N: usize>(all: &mut Forms, name: &str, hash: fn(&[u8]) -> [u8; N]) {
    all.add(&format!("hashing_{name}"), 2, "li", move |g, a| g.bytes(a[0]).and_then(|data| g.put(a[1], hash(&data))));
}

fn define_root<T: Decode + 'static>(all: &mut Forms, name: &str, root: fn(T, StateVersion) -> H256) {
    all.add(&format!("trie_{name}"), 3, "lii", move |g, a| {
        let version = StateVersion::try_from(a[1] as u8).map_err(|()| format!("there is no state version {}", a[1]))?;
        g.decode(a[0]).and_then(|entries| g.put(a[2], root(entries, version)))
    });
}

pub(super) fn define(all: &mut Forms) {
    define_hash(all, "keccak_256", hashing::keccak_256);
    define_hash(all, "keccak_512", hashing::keccak_512);
    define_hash(all, "sha2_256", hashing::sha2_256);
    define_hash(all, "blake2_128", hashing::blake2_128);
    define_hash(all, "blake2_256", hashing::blake2_256);
    define_hash(all, "twox_64", hashing::twox_64);
    define_hash(all, "twox_128", hashing::twox_128);
    define_hash(all, "twox_256", hashing::twox_256);
    define_root(all, "blake2_256_root", trie::blake2_256_root);
    define_root(all, "blake2_256_ordered_root", trie::blake2_256_ordered_root);
    define_root(all, "keccak_256_root", trie::keccak_256_root);
    define_root(all, "keccak_256_ordered_root", trie::keccak_256_ordered_root);
}
