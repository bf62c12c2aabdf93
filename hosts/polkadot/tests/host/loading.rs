//! Loading runtimes, and importing blocks with runtimes of our own.

use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use tierce::Tier;
use tierce_polkadot::{Block, Chain, MemoryStorage, Settings, StateVersion};

use crate::script::Arg::Span;
use crate::script::{Script, assemble, engine, escaped, version_record};

const IMPORTED: &str = r#"(import "env" "memory" (memory 1))"#;
const EXPORTED: &str = r#"(memory (export "memory") 1)"#;

/// Its version comes from `Core_version`. A block stores its one extrinsic as `:code`, and then fails if that is short.
fn runtime(spec_version: u8, memory: &str) -> Vec<u8> {
    let record = version_record(spec_version, 1);
    assemble(&format!(
        r#"(module (import "env" "ext_storage_set_version_1" (func $set (param i64 i64)))
            (import "env" "ext_allocator_malloc_version_1" (func $malloc (param i32) (result i32)))
            (import "env" "ext_misc_print_utf8_version_1" (func $print (param i64)))
            {memory} (global (export "__heap_base") i32 (i32.const 101))
            (data (i32.const 0) ":codetoo\1bshort") (data (i32.const 32) "{}")
            (func $span (param i32 i32) (result i64)
                (i64.or (i64.extend_i32_u (local.get 0)) (i64.shl (i64.extend_i32_u (local.get 1)) (i64.const 32))))
            (func (export "Core_version") (param i32 i32) (result i64) (call $span (i32.const 32) (i32.const {})))
            (func (export "where") (param i32 i32) (result i64) (i32.store (i32.const 80) (local.get 0)) (i64.const 0x1_0000_0050))
            (func (export "Core_execute_block") (param $at i32) (param $len i32) (result i64)
                (call $set (i64.const 0x5_0000_0000)
                    (call $span (i32.add (local.get $at) (i32.const 99)) (i32.sub (local.get $len) (i32.const 99))))
                (if (i32.lt_u (local.get $len) (i32.const 110)) (then (call $print (i64.const 0x9_0000_0005)) (unreachable)))
                (i64.const 0)))"#,
        escaped(&record),
        record.len()
    ))
}

fn compressed(code: &[u8]) -> Vec<u8> {
    [&[0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05], &compress_to_vec(code, CompressionLevel::Fastest)[..]].concat()
}

fn chain(code: &[u8], tier: Tier, adjust: impl FnOnce(&mut Settings)) -> Chain<MemoryStorage> {
    let mut settings = Settings::default();
    adjust(&mut settings);
    Chain::new(&engine(tier), MemoryStorage::with_code(code), settings)
}

fn refusal(code: &[u8], adjust: impl FnOnce(&mut Settings)) -> String {
    chain(code, crate::USUAL_TIER, adjust).call("where", b"").unwrap_err().to_string()
}

#[test]
fn a_block_upgrades_the_runtime_and_one_that_fails_changes_nothing() {
    for &tier in crate::TIERS {
        let mut chain = chain(&runtime(1, IMPORTED), tier, |_| {});
        let version = chain.runtime().unwrap().version().unwrap().clone();
        assert_eq!((&*version.spec_name, version.spec_version, version.state_version), ("test", 1, StateVersion::V1));
        let before = chain.storage().clone();
        let failure =
            chain.import(&Block { number: 1, extrinsics: vec![vec![1]], ..Block::default() }).unwrap_err().to_string();
        assert!(
            failure.starts_with("block 1 (0x") && failure.contains(r"too\u{1b}short (trap: unreachable)"),
            "{failure}"
        );
        assert_eq!((chain.storage(), chain.head()), (&before, None));

        let upgrade = Block { number: 1, extrinsics: vec![compressed(&runtime(2, EXPORTED))], ..Block::default() };
        chain.import(&upgrade).unwrap();
        assert_eq!(chain.runtime().unwrap().version().unwrap().spec_version, 2);
        assert_eq!(chain.call("where", b"x").unwrap().output, [112], "the heap starts at 104, with a header");
        assert!(chain.import(&upgrade).unwrap_err().to_string().contains("but the chain is at"));
    }
}

#[test]
fn code_that_is_too_large_damaged_or_deprecated_is_refused_with_its_cause() {
    let code = runtime(1, IMPORTED);
    let legacy_entry =
        assemble(r#"(module (memory 1) (func (export "where") (param i32 i32) (result i64) (i64.const 0)))"#);
    let unknown = assemble(
        r#"(module (import "env" "ext_new" (func)) (memory 1) (func (export "where") (result i64) (call 0) (i64.const 0)))"#,
    );
    for (found, expected) in [
        (refusal(&compressed(&[0; 1 << 20]), |settings| settings.max_code_bytes = 1000), "`max_code_bytes` of 1000"),
        (refusal(&code, |settings| settings.max_code_bytes = 100), "`max_code_bytes` of 100"),
        (refusal(&compressed(&code)[..40], |_| {}), "compressed code is damaged"),
        (refusal(&code, |settings| settings.strict = true), "ext_allocator_malloc_version_1 is deprecated"),
        (refusal(&legacy_entry, |settings| settings.strict = true), "deprecated allocator"),
        (refusal(&legacy_entry, |_| {}), "no `__heap_base`"),
        (refusal(&unknown, |_| {}), "ext_new"),
        (
            refusal(&unknown, |settings| settings.allow_missing_imports = true),
            "a host function failed: the host function ext_new is not",
        ),
        (refusal(&code, |settings| settings.max_fuel = 2), "out of fuel"),
    ] {
        assert!(found.contains(expected), "{found}");
    }
}

#[test]
fn a_runtime_can_ask_for_the_version_of_other_code() {
    let (mut script, record) = (Script::default(), version_record(7, 1));
    let expected = [&[1, 4 * record.len() as u8], &record[..]].concat();
    script.call("misc_runtime_version", 1, &[Span(&compressed(&runtime(7, EXPORTED)))]).allocates(&expected);
    script.call("misc_runtime_version", 1, &[Span(b"no code")]).allocates(&[0]);
    let calls_nothing_known = tierce::assemble(
        br#"(module (import "env" "ext_new" (func $new)) (memory (export "memory") 1)
            (global (export "__heap_base") i32 (i32.const 0))
            (func (export "Core_version") (param i32 i32) (result i64) (call $new) (i64.const 0)))"#,
        &tierce::Rules::default(),
    );
    script.call("misc_runtime_version", 1, &[Span(&calls_nothing_known.unwrap())]).allocates(&[0]);
    script.check();
}

#[test]
fn a_block_cannot_reach_what_differs_between_nodes() {
    let code = assemble(
        r#"(module (import "env" "ext_offchain_timestamp_version_1" (func (result i64))) (memory 1)
            (func (export "Core_execute_block") (result i64) (call 0)))"#,
    );
    let failure = chain(&code, crate::USUAL_TIER, |_| {}).import(&Block::default()).unwrap_err();
    assert!(failure.to_string().contains("not there while a block runs"), "{failure}");
}
