//! The input, the allocator, and the off-chain services but for HTTP.

use std::sync::Arc;

use tierce_polkadot::MemoryOffchain;

use crate::script::Arg::{I32, I64, OutSpan, Span};
use crate::script::Script;

#[test]
fn the_input_is_read_in_parts_with_no_heap() {
    let mut script = Script::default();
    script.input = b"hello";
    script.adjust = Some(Box::new(|settings| settings.strict = true));
    script.call("input_size", 1, &[]).gives_i64(5);
    for (offset, room, written) in [(0, 8, "hello"), (1, 2, "el"), (5, 2, ""), (0, 0, "")] {
        script.call("input_read", 1, &[I64(offset), OutSpan(room)]).writes(written.as_bytes());
    }
    script.check();
    for offset in [6, 1 << 32, -1] {
        script.call("input_read", 1, &[I64(offset), OutSpan(0)]);
        script.last_fails_with("the input ends before");
    }
    script.call("offchain_random_seed", 1, &[]).gives_i32(0);
    script.last_fails_with("exports no `__heap_base`");
}

#[test]
fn the_allocator_bumps_by_classes_and_reuses_the_last_freed_block() {
    let mut script = Script::default();
    for (size, pointer) in [(1, 40_008), (9, 40_024), (0, 40_048)] {
        script.call("allocator_malloc", 1, &[I32(size)]).gives_i32(pointer);
    }
    for pointer in [40_008, 40_048] {
        script.call("allocator_free", 1, &[I32(pointer)]);
    }
    for (size, pointer) in [(8, 40_048), (8, 40_008), (100_000, 40_064)] {
        script.call("allocator_malloc", 1, &[I32(size)]).gives_i32(pointer);
    }
    script.call("allocator_free", 1, &[I32(40_024)]);
    script.call("allocator_malloc", 1, &[I32(16)]).points_to(&[]);
    script.call("allocator_free", 1, &[I32(40_024)]);
    script.check();
    for (name, argument, message) in
        [("free", 40_024, "not in use"), ("free", 4, "outside"), ("malloc", (32 << 20) + 1, "more than 32 MiB")]
    {
        let step = script.call(&format!("allocator_{name}"), 1, &[I32(argument)]);
        (name == "malloc").then(|| step.gives_i32(0));
        script.last_fails_with(message);
    }
    for _ in 0..4 {
        script.call("allocator_malloc", 1, &[I32(32 << 20)]).gives_i32(0);
    }
    script.last_fails_with("out of space");
}

#[test]
fn local_storage_is_read_like_the_state_and_each_kind_is_apart() {
    let (mut script, name) = (Script::default(), |verb| format!("offchain_local_storage_{verb}"));
    script.call(&name("set"), 1, &[I32(0), Span(b"k"), Span(b"old")]);
    for (expected, swapped) in [(&b"\0"[..], 0), (b"\x01\x0cold", 1)] {
        script
            .call(&name("compare_and_set"), 1, &[I32(0), Span(b"k"), Span(expected), Span(b"value")])
            .gives_i32(swapped);
    }
    script.call(&name("get"), 1, &[I32(0), Span(b"k")]).allocates(b"\x01\x14value");
    for (room, offset, written) in [(8, 0, "value"), (2, 1, "al"), (0, 0, ""), (4, 9, "")] {
        let read = script.call(&name("read"), 1, &[I32(0), Span(b"k"), OutSpan(room), I32(offset)]);
        read.gives_i64(written.len() as i64).writes(written.as_bytes());
    }
    script.call(&name("read"), 1, &[I32(1), Span(b"k"), OutSpan(0), I32(0)]).gives_i64(-1);
    script.call(&name("clear"), 1, &[I32(0), Span(b"k")]);
    script.call(&name("get"), 1, &[I32(0), Span(b"k")]).allocates(&[0]);
    script.check();
    script.call(&name("clear"), 1, &[I32(2), Span(b"k")]);
    script.last_fails_with("no off-chain storage of kind 2");
}

#[test]
fn a_transaction_is_taken_once_and_the_peer_id_needs_its_room() {
    let mut script = Script::default();
    script.call("offchain_network_peer_id", 1, &[OutSpan(38)]);
    script.last_fails_with("no peer id");
    script.adjust = Some(Box::new(|settings| {
        let mut node = MemoryOffchain::default();
        node.peer_id = Some([9; 38]);
        settings.offchain = Arc::new(node);
    }));
    for code in [0, 1] {
        script.call("offchain_submit_transaction", 1, &[Span(b"old")]).allocates(&[code]);
        script.call("offchain_submit_transaction", 2, &[Span(b"new")]).gives_i32(code.into());
    }
    script.call("offchain_network_state", 1, &[]).allocates(&[&[0, 39 << 2, 38 << 2], &[9; 38][..], &[0]].concat());
    script.call("offchain_network_peer_id", 1, &[OutSpan(40)]).writes(&[9; 38]);
    script.check();
    script.call("offchain_network_peer_id", 1, &[OutSpan(37)]);
    script.last_fails_with("needs 38 bytes");
}
