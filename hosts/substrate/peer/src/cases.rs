//! Small runtimes at the edges of loading, versions and the heap. Each has the verdict that the SDK gives.

use anyhow::{Context, Result, ensure};
use codec::Encode;
use sc_executor::HeapAllocStrategy;
use tierce_polkadot::hashing::blake2;

use crate::node::Setup;
use crate::panel::{Nodes, Panel};
use crate::{assemble, escaped};

const IMPORTED: &str = r#"(import "env" "memory" (memory 1))"#;
const OWN: &str = r#"(memory (export "memory") 1)"#;
const OWN_WITH_MAXIMUM: &str = r#"(memory (export "memory") 1 2)"#;
const IMPORTED_WITH_MAXIMUM: &str = r#"(import "env" "memory" (memory 1 2))"#;
const MIB: u32 = 1 << 20;

/// A runtime whose `run` and whose blocks give the i32 that `body` leaves.
fn runtime(items: &str, body: &str) -> Result<Vec<u8>> {
    assemble(&format!(
        r#"(module (import "env" "ext_allocator_malloc_version_1" (func $malloc (param i32) (result i32)))
            {items} (global (export "__heap_base") i32 (i32.const 1000))
            (func (export "run") (export "Core_execute_block") (param i32 i32) (result i64)
                (i32.store (i32.const 0) (block (result i32) {body})) (i64.const 0x4_0000_0000)))"#
    ))
}

/// The value that `run` gives, and then the one that an import gives.
fn values(mut nodes: Nodes) -> Result<[Option<i32>; 2]> {
    let called = nodes.agree(|node| node.call("run", &[]))?.map(|called| called.0);
    let value = |output: Vec<u8>| output.try_into().ok().map(i32::from_le_bytes);
    // A node that cannot load its runtime has no state to compare.
    let imported = if called.is_ok() {
        nodes.import_payload(&[])?
    } else {
        nodes.agree(|node| node.import(&Default::default()))?
    };
    Ok([called, imported].map(|output| output.ok().and_then(value)))
}

fn allocating(count: usize, size: u32) -> String {
    format!("(drop (call $malloc (i32.const {size})))").repeat(count) + "(i32.const 1)"
}

pub fn check(panel: &Panel) -> Result<()> {
    let count =
        check_memory_and_features(panel)? + check_state_keys(panel)? + check_dynamic_heap()? + check_versions(panel)?;
    println!("{count} cases of loading, versions and the heap agree");
    Ok(())
}

fn check_memory_and_features(panel: &Panel) -> Result<usize> {
    let (refused, both) = ([None; 2], |value| [Some(value); 2]);
    let two_results = format!("{OWN} (func (result i32 i32) (unreachable))");
    let exported_again = format!(r#"{IMPORTED} (export "other" (memory 0))"#);
    let missing = format!(r#"(import "env" "ext_new" (func $new)) {OWN}"#);
    let mistyped = format!(r#"(import "env" "ext_allocator_free_version_1" (func (param i64))) {OWN}"#);
    let elsewhere = format!(r#"(import "other" "f" (func)) {OWN}"#);
    let with_start = format!("{OWN} (func $start (i32.store (i32.const 8) (memory.size))) (start $start)");
    let numbered_table = format!("{OWN} (table funcref (elem $malloc))");
    let starting_with = |function, arguments| {
        format!(
            r#"(import "env" "{function}" (func $first (param i64))) {OWN} (func $start (call $first {arguments})) (start $start)"#
        )
    };
    let [prints_number, prints_text] = ["ext_misc_print_num_version_1", "ext_misc_print_utf8_version_1"]
        .map(|name| starting_with(name, "(i64.const 0)"));
    let floats = "(i32.trunc_f32_s (f32.const 7.5))";
    let cases = [
        (IMPORTED, "(memory.size)", [Some(2049), Some(4097)]),
        (OWN, "(memory.size)", [Some(2049), Some(4097)]),
        (&exported_again, "(i32.load (i32.const 0x100000))", both(0)),
        (OWN, "(i32.load (i32.const 0x8010000))", [None, Some(0)]),
        (OWN, "(memory.grow (i32.const 5000))", both(-1)),
        (IMPORTED, "(memory.grow (i32.const 1))", both(-1)),
        (OWN_WITH_MAXIMUM, &allocating(1, MIB), both(1)),
        (IMPORTED_WITH_MAXIMUM, &allocating(1, MIB), both(1)),
        (OWN, &allocating(5, 32 * MIB), [None, Some(1)]),
        (OWN, &allocating(9, 32 * MIB), refused),
        (OWN, &allocating(1, 32 * MIB + 1), refused),
        (OWN, "(local.get 0)", both(1008)),
        (&with_start, "(i32.load (i32.const 8))", both(1)),
        (&prints_number, "(i32.const 1)", both(1)),
        (&prints_text, "(i32.const 1)", refused),
        (OWN, floats, both(7)),
        (OWN, "(memory.fill (i32.const 0) (i32.const 0) (i32.const 0)) (i32.const 1)", refused),
        (&two_results, "(i32.const 1)", refused),
        (OWN, "(i32.extend8_s (i32.const 1))", refused),
        (OWN, "(i32.trunc_sat_f32_s (f32.const 1))", refused),
        (OWN, "(ref.is_null (ref.null func))", refused),
        (&numbered_table, "(i32.const 1)", refused),
        (&missing, "(i32.const 1)", both(1)),
        (&missing, "(call $new) (i32.const 1)", refused),
        (&mistyped, "(i32.const 1)", refused),
        (&elsewhere, "(i32.const 1)", refused),
    ];
    for (items, body, expected) in &cases {
        let found = values(panel.nodes(&Setup::with_code(&runtime(items, body)?)))
            .with_context(|| format!("{items} {body}"))?;
        ensure!(found == *expected, "all give {found:?} for {items} {body}");
    }
    Ok(cases.len())
}

fn check_state_keys(panel: &Panel) -> Result<usize> {
    let (size, one_mib) = (runtime(OWN, "(memory.size)")?, runtime(OWN, &allocating(1, MIB - 8))?);
    let with_heap = |code: &[u8], pages: &[u8]| Setup::with_code(code).with(b":heappages", pages);
    let cases = [
        (with_heap(&one_mib, &8u64.encode()), [Some(1), Some(1)]),
        (with_heap(&one_mib, &7u64.encode()), [Some(1), None]),
        (with_heap(&size, &(1u64 << 32 | 3).encode()), [Some(2049), Some(7)]),
        (with_heap(&size, &u64::MAX.encode()), [Some(2049), None]),
        (with_heap(&size, &[3]), [Some(2049), Some(4097)]),
        (Setup::with_code(&size).with(b":pending_code", &runtime(OWN, "(i32.const 5)")?), [Some(2049), Some(5)]),
    ];
    for (number, (setup, expected)) in cases.iter().enumerate() {
        let found = values(panel.nodes(setup)).with_context(|| format!("state number {number}"))?;
        ensure!(found == *expected, "all give {found:?} on state number {number}");
    }
    Ok(cases.len())
}

/// Only executors have this setting.
fn check_dynamic_heap() -> Result<usize> {
    let grown = format!("{} (drop) (memory.size)", allocating(1, MIB));
    let cases = [
        (Some(40), "(memory.size)", Some(1)),
        (Some(40), &grown, Some(17)),
        (Some(40), &allocating(3, MIB), None),
        (Some(40), "(memory.grow (i32.const 40))", Some(-1)),
        (Some(0), "(memory.size)", None),
        (None, "(memory.grow (i32.const 5000))", Some(1)),
    ];
    for (maximum_pages, body, expected) in cases {
        let panel = Panel::with_offchain_heap(HeapAllocStrategy::Dynamic { maximum_pages })?;
        let [found, _] = values(panel.executors(&Setup::with_code(&runtime(OWN_WITH_MAXIMUM, body)?)))?;
        ensure!(found == expected, "all give {found:?} for {body} in at most {maximum_pages:?} pages");
    }
    Ok(cases.len())
}

/// A version record with this version of the API `Core`, and this system version.
pub fn record(core: Option<u32>, system_version: u8) -> Vec<u8> {
    (
        "test",
        "",
        [1u32, 2, 3],
        Vec::from_iter(core.map(|version| (blake2::<8>(b"Core"), version))),
        9u32,
        system_version,
    )
        .encode()
}

pub fn section(name: &str, contents: &[u8]) -> String {
    format!(r#"(@custom "{name}" "{}")"#, escaped(contents))
}

/// Each is loaded as the runtime, and given to one that asks for its version.
fn check_versions(panel: &Panel) -> Result<usize> {
    let embedded = |core, more: &str| format!("{more} {OWN} {}", section("runtime_version", &record(core, 1)));
    let answering = |imports: &str, answer: &[u8], first: &str| {
        format!(
            r#"{imports} {OWN} (data (i32.const 16) "{}") (func (export "Core_version") (param i32 i32) (result i64) {first} (i64.const {}))"#,
            escaped(answer),
            answer.len() << 32 | 16
        )
    };
    let (apis, good) = ((blake2::<8>(b"Core"), 4u32).encode(), record(Some(4), 1));
    let asks = r#"(import "env" "ext_misc_runtime_version_version_1" (func $ask (param i64) (result i64)))"#;
    // Whether it runs, whether it then has a version, and whether another runtime is told one.
    let cases = [
        (embedded(Some(4), ""), [true, true, true]),
        (embedded(Some(3), ""), [true, true, true]),
        (embedded(None, ""), [true, true, true]),
        (embedded(None, &section("runtime_apis", &apis)), [true, true, true]),
        (embedded(Some(4), &section("runtime_apis", &[1; 12])), [true, true, true]),
        (embedded(None, &section("runtime_apis", &apis[..11])), [false, false, false]),
        (format!("{OWN} {}", section("runtime_version", &good[..good.len() - 1])), [false, false, false]),
        (embedded(Some(4), r#"(import "other" "g" (global i32))"#), [false, false, true]),
        (embedded(Some(4), "(func (result i32) (i64.const 0))"), [false, false, true]),
        (embedded(Some(4), "(func (memory.fill (unreachable)))"), [false, false, false]),
        (embedded(Some(4), "(func (drop (i32.extend8_s (i32.const 0))))"), [false, false, false]),
        (embedded(Some(4), "(func (result i32 i32) (unreachable))"), [false, false, false]),
        (embedded(Some(4), r#"(data "passive")"#), [false, false, false]),
        (answering("", &good, ""), [true, true, true]),
        (answering("", &record(Some(2), 1), ""), [true, true, true]),
        (answering("", b"junk", ""), [false, false, true]),
        (answering("", &good, "(unreachable)"), [true, false, false]),
        (answering(asks, &good, "(drop (call $ask (i64.const 0)))"), [true, false, false]),
        (OWN.into(), [true, false, false]),
    ];
    let asker = assemble(&format!(
        r#"(module {asks} {OWN} (global (export "__heap_base") i32 (i32.const 0)) (func (export "run") (param i32 i32) (result i64)
            (call $ask (i64.or (i64.extend_i32_u (local.get 0)) (i64.shl (i64.extend_i32_u (local.get 1)) (i64.const 32))))))"#
    ))?;
    let mut askers = panel.nodes(&Setup::with_code(&asker));
    for (items, expected) in &cases {
        let code = runtime(items, "(i32.const 1)")?;
        let mut nodes = panel.nodes(&Setup::with_code(&code));
        let mut verdicts = || -> Result<_> {
            let told = askers.agree(|node| node.call("run", &code))?.map_err(anyhow::Error::msg)?.0;
            Ok([
                nodes.agree(|node| node.call("run", &[]))?.is_ok(),
                nodes.agree(|node| node.version())?.is_ok(),
                told != [0],
            ])
        };
        let found = verdicts().with_context(|| items.clone())?;
        ensure!(found == *expected, "all give {found:?} for {items}");
    }
    let made_up =
        runtime(&answering(r#"(import "env" "ext_new" (func $new))"#, &good, "(call $new)"), "(i32.const 1)")?;
    ensure!(
        askers.agree(|node| node.call("run", &made_up))?.is_ok_and(|told| told.0 == [0]),
        "a made-up import gave a version"
    );
    Ok(cases.len() + 1)
}
