//! The main trie and a child, through the new functions and their legacy twins.

use tierce_polkadot::hashing::blake2;

use crate::script::Arg::{self, I32, Out, OutSpan, Span};
use crate::script::{Script, Step};

const NO_LIMIT: Arg<'_> = Span(&[0]);
const AT_MOST_ONE: Arg<'_> = Span(&[1, 1, 0, 0, 0]);

/// A script whose calls go to one trie.
struct On(Script, bool);

impl On {
    fn each() -> [On; 2] {
        [false, true].map(|is_child| {
            let mut script = Script::default();
            script.committed = vec![(b"ka", b"value"), (b"kb", b""), (b"kcc", b"3")];
            On(script, is_child)
        })
    }

    fn call(&mut self, name: &str, version: u32, arguments: &[Arg<'_>]) -> &mut Step {
        let (family, child) = if self.1 { ("default_child_storage", &[Span(b"c")][..]) } else { ("storage", &[][..]) };
        self.0.call(&format!("{family}_{name}"), version, &[child, arguments].concat())
    }
}

#[test]
fn a_read_gives_what_it_wrote_where_its_twin_gives_what_there_is() {
    for mut on in On::each() {
        on.call("get", 1, &[Span(b"ka")]).allocates(b"\x01\x14value");
        on.call("get", 1, &[Span(b"k")]).allocates(&[0]);
        for (room, offset, written) in [(8, 0, "value"), (2, 1, "al"), (0, 0, ""), (4, 5, ""), (4, -1, "")] {
            let (arguments, available) =
                ([Span(b"ka"), OutSpan(room), I32(offset)], 5u32.saturating_sub(offset as u32));
            on.call("read", 1, &arguments).allocates(&[1, available as u8, 0, 0, 0]).writes(written.as_bytes());
            on.call("read", 2, &arguments).gives_i64(written.len() as i64).writes(written.as_bytes());
        }
        on.call("read", 2, &[Span(b"kb"), OutSpan(4), I32(0)]).gives_i64(0);
        on.call("read", 2, &[Span(b"k"), OutSpan(0), I32(0)]).gives_i64(-1);
        on.0.check();
    }
}

#[test]
fn the_next_key_is_cut_to_its_buffer_and_skips_what_was_removed() {
    for mut on in On::each() {
        on.call("clear", 1, &[Span(b"kb")]);
        on.call("next_key", 1, &[Span(b"ka")]).allocates(b"\x01\x0ckcc");
        for (room, written) in [(8, "kcc"), (2, "kc"), (0, "")] {
            on.call("next_key", 2, &[Span(b"ka"), OutSpan(room)]).gives_i32(3).writes(written.as_bytes());
        }
        on.call("next_key", 1, &[Span(b"kcc")]).allocates(&[0]);
        on.call("next_key", 2, &[Span(b"kcc"), OutSpan(0)]).gives_i32(0);
        on.0.check();
    }
}

#[test]
fn clearing_counts_the_committed_keys_that_it_visits() {
    for mut on in On::each() {
        let mut ways = vec![("clear_prefix", 2, "clear_prefix", 3, vec![Span(b"k")])];
        ways.extend(
            ["storage_kill", "kill"].map(|name| ("storage_kill", 3, name, 4, vec![])).into_iter().filter(|_| on.1),
        );
        for (old, old_version, new, new_version, prefix) in ways {
            for (limit, has_more, visited) in [(AT_MOST_ONE, 1, 1), (NO_LIMIT, 0, 3)] {
                let arguments = [&prefix[..], &[limit]].concat();
                for is_new in [false, true] {
                    on.0.call("storage_start_transaction", 1, &[]);
                    on.call("set", 1, &[Span(b"kz"), Span(b"new")]);
                    match is_new {
                        true => on
                            .call(new, new_version, &[&arguments[..], &[Out(8)]].concat())
                            .gives_i32(has_more)
                            .writes(&u64::to_le_bytes(visited)),
                        false => {
                            _ = on.call(old, old_version, &arguments).allocates(&[
                                has_more as u8,
                                visited as u8,
                                0,
                                0,
                                0,
                            ])
                        }
                    }
                    for (key, exists) in [("ka", 0), ("kb", has_more), ("kz", 0)] {
                        on.call("exists", 1, &[Span(key.as_bytes())]).gives_i32(exists);
                    }
                    on.0.call("storage_rollback_transaction", 1, &[]);
                }
            }
        }
        on.0.check();
        on.0.call("storage_commit_transaction", 1, &[]);
        on.0.last_fails_with("no transaction is open");
    }
}

#[test]
fn the_new_roots_use_the_runtimes_state_version() {
    let value = [7; 33];
    let leaves = [[&[0x42, 0xaa, 33 << 2], &value[..]].concat(), [&[0x22, 0xaa], &blake2::<32>(&value)[..]].concat()];
    for (leaf, version) in leaves.iter().zip(0..) {
        for is_child in [false, true] {
            let (mut on, root) = (On(Script::default(), is_child), blake2::<32>(leaf));
            on.0.has_state_version_1 = version == 1;
            on.call("clear", 1, &[Span(b":code")]);
            on.call("root", 3, &[Out(32)]).writes(&blake2::<32>(&[0]));
            on.call("set", 1, &[Span(&[0xaa]), Span(&value)]);
            on.call("root", 1, &[]).allocates(&blake2::<32>(&leaves[0]));
            on.call("root", 2, &[I32(version)]).allocates(&root);
            on.call("root", 3, &[Out(32)]).writes(&root);
            let in_main = if is_child { [&[1, 32 << 2], &root[..]].concat() } else { vec![0] };
            on.0.call("storage_get", 1, &[Span(b":child_storage:default:c")]).allocates(&in_main);
            on.0.check();
        }
    }
}

#[test]
fn appending_raises_the_count_and_a_childs_root_cannot_be_written() {
    let mut script = Script::default();
    for item in [b"ab", b"cd"] {
        script.call("storage_append", 1, &[Span(b"list"), Span(item)]);
    }
    script.call("storage_read", 2, &[Span(b"list"), OutSpan(9), I32(0)]).gives_i64(5).writes(b"\x08abcd");
    script.call("storage_set", 1, &[Span(b":child_storage:default:c"), Span(b"x")]);
    script.call("storage_exists", 1, &[Span(b":child_storage:default:c")]).gives_i32(0);
    script.adjust = Some(Box::new(|settings| settings.strict = true));
    script.check();
}
