//! Hashes against published vectors, and roots against nodes that are encoded by hand.

use tierce_polkadot::hashing::{blake2, keccak_256};

use crate::script::Arg::{I32, Out, Span};
use crate::script::{Script, unhex};

#[test]
fn both_versions_of_each_hash_give_the_published_value() {
    let mut script = Script::default();
    for (name, data, hash) in [
        ("keccak_256", "", "c5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470"),
        (
            "keccak_512",
            "",
            "0eab42de4c3ceb9235fc91acffe746b29c29a8c366b7c60e4e67c466f36a4304\
             c00fa9caf9d87976ba469bcbe06713b435f091ef2769fb160cdab33d3670680e",
        ),
        ("sha2_256", "abc", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
        ("blake2_128", "", "cae66941d9efbd404e4d88758ea67670"),
        ("blake2_256", "", "0e5751c026e543b2e8ab2eb06099daa1d1e5df47778f7787faab45cdf12fe3a8"),
        ("twox_64", "", "99e9d85137db46ef"),
        ("twox_128", "System", "26aa394eea5630e07c48ae0c9558cef7"),
        ("twox_256", "", "99e9d85137db46ef4bbea33613baafd56f963c64b1f3685a4eb4abd67ff6203a"),
    ] {
        let (name, data, hash) = (format!("hashing_{name}"), Span(data.as_bytes()), unhex(hash));
        script.call(&name, 1, &[data]).points_to(&hash);
        script.call(&name, 2, &[data, Out(hash.len() as u32)]).writes(&hash);
    }
    script.check();
}

#[test]
fn listed_roots_follow_the_hash_and_the_state_version() {
    let (mut script, value) = (Script::default(), [7; 33]);
    for (hash_name, hash) in [("blake2_256", blake2 as fn(&[u8]) -> [u8; 32]), ("keccak_256", keccak_256)] {
        for (kind, head, key) in [("root", &b"\x04\x04\xaa\x84"[..], 0xaa), ("ordered_root", b"\x04\x84", 0)] {
            let (name, list) = (format!("trie_{hash_name}_{kind}"), [head, &value].concat());
            let roots = [
                hash(&[&[0x42, key, 33 << 2], &value[..]].concat()),
                hash(&[&[0x22, key], &hash(&value)[..]].concat()),
            ];
            script.call(&name, 1, &[Span(&list)]).points_to(&roots[0]);
            for (root, version) in roots.iter().zip(0..) {
                script.call(&name, 2, &[Span(&list), I32(version)]).points_to(root);
                script.call(&name, 3, &[Span(&list), I32(version), Out(32)]).writes(root);
            }
            script.call(&name, 3, &[Span(&[0]), I32(0), Out(32)]).writes(&hash(&[0]));
        }
    }
    script.check();
    script.call("trie_blake2_256_root", 3, &[Span(&[0]), I32(3), Out(32)]);
    script.last_fails_with("no state version 3");
    script.call("trie_keccak_256_ordered_root", 3, &[Span(b"\xfe\xff\xff\xff"), I32(0), Out(32)]);
    script.last_fails_with("not valid SCALE");
}
