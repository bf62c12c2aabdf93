//! Chain specs in each form in which they are published.

use tierce_polkadot::{Chain, Error, MemoryStorage, Settings, Storage, Trie};

use crate::script::{assemble, engine};

/// Its default configuration is `{"a":1,"b":2}`. It stores the one that it is given under `k`, and refuses a short one.
fn chain(given: &str, tier: tierce::Tier) -> Result<Chain<MemoryStorage>, Error> {
    let code = assemble(
        r#"(module (import "env" "ext_storage_set_version_1" (func $set (param i64 i64)))
            (memory 1) (global (export "__heap_base") i32 (i32.const 100))
            (data (i32.const 0) "\00k\01\14short\01\34{\"a\":1,\"b\":2}")
            (func (export "GenesisBuilder_get_preset") (param i32 i32) (result i64) (i64.const 0xf_0000_0009))
            (func (export "GenesisBuilder_build_state") (param $at i32) (param $len i32) (result i64)
                (call $set (i64.const 0x1_0000_0001) (i64.or (i64.extend_i32_u (i32.add (local.get $at) (i32.const 1)))
                    (i64.shl (i64.extend_i32_u (i32.sub (local.get $len) (i32.const 1))) (i64.const 32))))
                (select (i64.const 0x7_0000_0002) (i64.const 0x1_0000_0000) (i32.lt_u (local.get $len) (i32.const 4)))))"#,
    );
    let spec = format!(r#"{{"genesis": {{"runtimeGenesis": {{"code": "0x{}" {given}}}}}}}"#, hex::encode(code));
    Chain::from_spec(&engine(tier), &spec, Settings::default())
}

#[test]
fn the_runtime_builds_its_genesis_from_a_patch_or_a_whole_configuration() {
    for &tier in crate::TIERS {
        for (given, expected) in [
            (r#", "patch": {"b": 100000000000000000000001}"#, r#"{"a":1,"b":100000000000000000000001}"#),
            (r#", "config": {"c":3}"#, r#"{"c":3}"#),
        ] {
            let chain = chain(given, tier).unwrap();
            assert_eq!(chain.storage().get(&Trie::Main, b"k").unwrap().as_deref(), Some(expected.as_bytes()));
            assert!(chain.head().is_some());
        }
    }
}

#[test]
fn a_spec_that_gives_no_state_is_refused_with_its_cause() {
    let read = |spec| Chain::from_spec(&engine(crate::USUAL_TIER), spec, Settings::default());
    for (refused, cause) in [
        (chain(r#", "config": {}"#, crate::USUAL_TIER), "the runtime refuses `genesis.runtimeGenesis`: short"),
        (chain("", crate::USUAL_TIER), "either a `patch` or a `config`"),
        (read(r#"{"genesis": {"stateRootHash": "0x00"}}"#), "holds no code"),
        (read(r#"{"genesis": {"raw": {"top": {"0x00": "0xz0"}}}}"#), "`genesis.raw.top"),
        (read(r#"{"codeSubstitutes": {"0xab": "0x00"}}"#), r#""0xab" is not a block's number"#),
        (read(r#"{"genesis": "#), "not a chain spec in JSON"),
    ] {
        let message = refused.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
