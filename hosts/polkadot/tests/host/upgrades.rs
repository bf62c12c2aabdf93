//! Which code a block runs, and a state that is part-way between the two versions of the trie.

use tierce_polkadot::hashing::blake2;
use tierce_polkadot::{Block, Chain, MemoryStorage, Settings, StateVersion, Trie};

use crate::script::{assemble, engine, escaped, version_record};

/// Its blocks and its `tag` give `tag`. A block first writes 40 zeros to the key 0xaa.
fn runtime(spec_version: u8, state_version: u8, tag: u8) -> Vec<u8> {
    assemble(&format!(
        r#"(module (import "env" "ext_storage_set_version_1" (func $set (param i64 i64))) (memory 1)
            (data (i32.const 0) "{}") (@custom "runtime_version" "{}")
            (func (export "tag") (export "Core_execute_block") (result i64)
                (call $set (i64.const 0x1_0000_0001) (i64.const 0x28_0000_0010)) (i64.const 0x1_0000_0000)))"#,
        escaped(&[tag, 0xaa]),
        escaped(&version_record(spec_version, state_version))
    ))
}

fn import(chain: &mut Chain<MemoryStorage>, number: u32) -> u8 {
    chain.import(&Block { number, parent_hash: chain.head().unwrap_or_default(), ..Block::default() }).unwrap().output
        [0]
}

#[test]
fn an_import_runs_pending_code_and_a_call_does_not() {
    for &tier in crate::TIERS {
        let mut storage = MemoryStorage::with_code(&runtime(1, 0, 1));
        storage.insert(Trie::Main, b":pending_code".into(), runtime(2, 0, 2));
        let mut chain = Chain::new(&engine(tier), storage, Settings::default());
        assert_eq!((import(&mut chain, 1), chain.call("tag", b"").unwrap().output[0]), (2, 1));
    }
}

#[test]
fn a_substitute_serves_after_its_block_and_only_for_its_own_version() {
    let code = |spec_version, tag| format!("0x{}", hex::encode(runtime(spec_version, 0, tag)));
    let spec = serde_json::json!({
        "genesis": { "raw": { "top": { "0x3a636f6465": code(1, 1) } } },
        "codeSubstitutes": { "2": code(1, 2), "3": code(5, 3) },
    });
    for &tier in crate::TIERS {
        let mut chain = Chain::from_spec(&engine(tier), &spec.to_string(), Settings::default()).unwrap();
        assert_eq!([1, 2, 3, 4, 5].map(|number| import(&mut chain, number)), [1, 1, 2, 2, 2]);
        assert_eq!(chain.call("tag", b"").unwrap().output, [2]);
    }
}

#[test]
fn a_value_keeps_its_version_until_it_is_written_and_a_storage_remembers_that() {
    let (engine, code) = (engine(crate::USUAL_TIER), runtime(1, 1, 1));
    let state = |versions: [StateVersion; 2]| {
        let mut storage = MemoryStorage::with_code(&code);
        storage.insert_with_version(Trie::Main, vec![0xaa], vec![0; 40], versions[0]);
        storage.insert_with_version(Trie::Main, vec![0xbb], vec![0; 40], versions[1]);
        Chain::new(&engine, storage, Settings::default())
    };
    let mut chain = state([StateVersion::V0; 2]);
    import(&mut chain, 1);

    let leaf = |encoded: &[&[u8]]| [&[32 << 2], &blake2::<32>(&encoded.concat())[..]].concat();
    let of_code = leaf(&[&[0x29, 0x0a], b"code", &blake2::<32>(&code)]);
    let (hashed, inline) = (leaf(&[&[0x21, 0x0a], &blake2::<32>(&[0; 40])]), leaf(&[&[0x41, 0x0b, 40 << 2], &[0; 40]]));
    let root = blake2::<32>(&[&[0x80, 0x08, 0x0c][..], &of_code, &hashed, &inline].concat());
    let reopened = Chain::new(&engine, chain.storage().clone(), Settings::default());
    for mut chain in [chain, reopened, state([StateVersion::V1, StateVersion::V0])] {
        assert_eq!(chain.state_root().unwrap(), root);
    }
}
