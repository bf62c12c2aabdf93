//! `tierce polkadot`, with a runtime of our own.

use serde_json::json;
use tierce_polkadot::Block;
use tierce_polkadot::hashing::blake2;

use crate::desk::{Desk, gzip};

/// A block fails unless its number is 1.
const RUNTIME: &str = r#"(module (import "env" "ext_input_read_version_1" (func $read (param i64 i64)))
    (import "env" "ext_panic_handler_abort_on_panic_version_1" (func $panic (param i64)))
    (memory 1) (data (i32.const 100) "not one")
    (func (export "echo") (result i64) (call $read (i64.const 0) (i64.const 0x2_0000_0000)) (i64.const 0x2_0000_0000))
    (func (export "Core_execute_block") (result i64) (call $read (i64.const 32) (i64.const 0x1_0000_0000))
        (if (i32.ne (i32.load8_u (i32.const 0)) (i32.const 4)) (then (call $panic (i64.const 0x7_0000_0064))))
        (i64.const 0)))"#;

fn block_after(parent: &Block) -> (Block, serde_json::Value) {
    let (block, zero) =
        (Block { parent_hash: parent.hash(), number: parent.number + 1, ..Block::default() }, hex::encode([0; 32]));
    let header = json!({
        "parentHash": format!("0x{}", hex::encode(block.parent_hash)), "number": format!("{:#x}", block.number),
        "stateRoot": zero, "extrinsicsRoot": zero, "digest": { "logs": [] },
    });
    (block, json!({ "block": { "header": header, "extrinsics": [] } }))
}

#[test]
fn calls_and_imports_report_their_result_or_the_cause() {
    let code = tierce::assemble(RUNTIME.as_bytes(), &Default::default()).unwrap();
    let spec =
        json!({ "genesis": { "raw": { "top": { "0x3a636f6465": format!("0x{}", hex::encode(&code)) } } } }).to_string();
    let root = blake2::<32>(&[&b"\x4a:code"[..], &(4 * code.len() as u16 + 1).to_le_bytes(), &code].concat());
    let (first, plain) = block_after(&Block { state_root: root, extrinsics_root: blake2(&[0]), ..Block::default() });
    let enveloped = json!({ "jsonrpc": "2.0", "id": 1, "result": plain });
    let desk = Desk::with(&[
        ("runtime.wat", RUNTIME.as_bytes()),
        ("spec.json", spec.as_bytes()),
        ("runtime.wasm.gz", &gzip(&code)),
        ("latin.json", b"{\n\"name\": \"caf\xe9\"}"),
        ("typo.wat", b"(module (memory 1)\n(func (drop)))"),
        ("plain.json", br#"{"genesis": {"runtime": {}}}"#),
        ("empty.json", br#"{"genesis": {"raw": {"top": {}}}}"#),
        ("good.jsonl", format!("\u{feff}{enveloped}\r\n\r\n").as_bytes()),
        ("later.jsonl", block_after(&Block::default()).1.to_string().as_bytes()),
        ("failing.jsonl", format!("{plain}\n{}", block_after(&first).1).as_bytes()),
        ("cut.jsonl", format!("{plain}\r\n{}", plain.to_string().replace("stateRoot", "root")).as_bytes()),
    ]);
    for file in ["runtime.wat", "spec.json", "runtime.wasm.gz"] {
        assert_eq!(
            desk.fields(&format!("polkadot call {file} echo --input 0xbeef --strict"), ["output"]),
            (0, json!(["0xbeef"]))
        );
    }
    let expected = json!([1, format!("0x{}", hex::encode(root))]);
    assert_eq!(desk.fields("polkadot import spec.json good.jsonl", ["imported", "state_root"]), (0, expected.clone()));
    assert_eq!(desk.fields("polkadot import spec.json failing.jsonl", ["imported", "state_root"]), (1, expected));
    assert_eq!(desk.fields("polkadot import spec.json later.jsonl", ["imported"]), (1, json!([0])));
    assert_eq!(desk.fields("polkadot import spec.json later.jsonl --from-parent", ["imported"]), (0, json!([1])));
    let error = desk.json("polkadot import spec.json failing.jsonl").1["error"].to_string();
    assert!(error.contains("block 2 (0x") && error.contains("failed: not one"), "{error}");
    desk.assert_bad_input(
        "polkadot import spec.json cut.jsonl",
        "cut.jsonl: line 2: `block.header`: missing field `stateRoot`",
    );
    desk.assert_bad_input("polkadot import plain.json good.jsonl", "plain.json: the chain spec is not raw");
    desk.assert_bad_input("polkadot call empty.json echo", "empty.json: the chain spec has no code");
    desk.assert_bad_input("polkadot call runtime.wat absent", "absent");
    desk.assert_bad_input("polkadot call latin.json echo", "not a chain spec: not UTF-8 or UTF-16 text (at line 2)");
    desk.assert_bad_input("polkadot call typo.wat echo", "at line 2");

    for line in ["call runtime.wat echo --input 0xbe_ef --fuel 1_000_000", "import spec.json good.jsonl"] {
        let (code, report, fuel) = desk.profiled(&format!("polkadot {line}"));
        assert_eq!((code, &report["fuel_used"]), (0, &json!(fuel)));
    }
    let (code, report, fuel) = desk.profiled("polkadot import spec.json failing.jsonl");
    assert!(code == 1 && Some(fuel) > report["fuel_used"].as_u64(), "the block that failed is in the profile");
    for line in ["call spec.json echo --profile spec.json", "import spec.json good.jsonl --profile good.jsonl"] {
        desk.assert_bad_input(&format!("polkadot {line}"), "would overwrite this input");
    }
}
