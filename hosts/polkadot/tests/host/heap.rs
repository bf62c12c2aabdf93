//! The memory that a call gets, and the features that a runtime may use. The values are those of polkadot-sdk.

use tierce_polkadot::{Block, Chain, MemoryStorage, Settings, Trie};

use crate::script::{assemble, engine};

const IMPORTED: &str = r#"(import "env" "memory" (memory 1 2))"#;
const OWN: &str = r#"(memory (export "memory") 1 2)"#;
const LEGACY: &str = "(param i32 i32)";

/// What `body` gives in a call, and in a block.
fn values(memory: &str, params: &str, body: &str, heap_pages: Option<u64>) -> [Option<i32>; 2] {
    let mut storage = MemoryStorage::with_code(&assemble(&format!(
        r#"(module (import "env" "ext_allocator_malloc_version_1" (func $malloc (param i32) (result i32)))
            {memory} (global (export "__heap_base") i32 (i32.const 1000))
            (func (export "Core_execute_block") {params} (result i64)
                (i32.store (i32.const 0) (block (result i32) {body})) (i64.const 0x4_0000_0000)))"#
    )));
    heap_pages
        .into_iter()
        .for_each(|pages| storage.insert(Trie::Main, b":heappages".into(), pages.to_le_bytes().into()));
    let on = |tier: &tierce::Tier| {
        let mut chain = Chain::new(&engine(*tier), storage.clone(), Settings::default());
        [chain.call("Core_execute_block", b""), chain.import(&Block::default())]
            .map(|ended| ended.ok().map(|called| i32::from_le_bytes(called.output.try_into().unwrap())))
    };
    let found: Vec<_> = crate::TIERS.iter().map(on).collect();
    assert!(found.iter().all(|values| *values == found[0]), "{found:?}");
    found[0]
}

#[test]
fn the_whole_heap_is_there_at_entry_and_an_import_has_twice_as_much() {
    let one_mib = "(call $malloc (i32.const 0x100000)) (drop) (i32.const 1)";
    for memory in [IMPORTED, OWN] {
        assert_eq!(values(memory, LEGACY, "(memory.size)", None), [Some(2049), Some(4097)]);
        assert_eq!(values(memory, LEGACY, "(memory.grow (i32.const 1))", Some(3)), [Some(-1); 2]);
        assert_eq!(values(memory, LEGACY, one_mib, Some(8)), [Some(1); 2]);
        assert_eq!(values(memory, LEGACY, one_mib, Some(7)), [Some(1), None]);
        assert_eq!(values(memory, LEGACY, "(memory.size)", Some(u64::MAX)), [Some(2049), None]);
    }
}

#[test]
fn an_entry_point_of_rfc_0004_grows_its_own_memory_up_to_what_it_declares() {
    for memory in [IMPORTED, OWN] {
        assert_eq!(values(memory, "", "(memory.grow (i32.const 1))", None), [Some(1); 2]);
        assert_eq!(values(memory, "", "(memory.grow (i32.const 2))", None), [Some(-1); 2]);
    }
    assert_eq!(values("(memory 1)", "", "(memory.grow (i32.const 2100))", Some(1)), [Some(1); 2]);
}

#[test]
fn what_no_node_runs_is_refused_under_any_rules() {
    for (item, cause) in [
        ("(func (memory.fill (unreachable)))", "bulk memory"),
        ("(func (result i32 i32) (unreachable))", "multi-value"),
        ("(func $f) (table funcref (elem $f))", "newer encoding"),
    ] {
        let storage = MemoryStorage::with_code(&assemble(&format!("(module (memory 1) {item})")));
        let refusal = Chain::new(&engine(crate::USUAL_TIER), storage, Settings::default()).runtime().unwrap_err();
        assert!(refusal.to_string().replace('-', " ").contains(&cause.replace('-', " ")), "{refusal}");
    }
}
