//! The main trie and the child tries.

use tierce::{FuncType, Halt, ValType};

use super::Functions;
use super::hashing::state_version;
use crate::error::abort;
use crate::host::{Access, CALL_FEE, Guest, span};
use crate::overlay::Cleared;
use crate::scale::{self, Reader};
use crate::storage::Trie;
use crate::trie::StateVersion;

const KILL: &str = "default_child_storage_storage_kill";

fn limit(guest: &mut Guest<'_>, limit: u64) -> Result<Option<u32>, Halt> {
    guest.decode(limit, |reader| reader.option(Reader::array)).map(|limit| limit.map(u32::from_le_bytes))
}

fn get(guest: &mut Guest<'_>, trie: &Trie, key: u64) -> Result<u64, Halt> {
    let key = guest.bytes(key)?;
    let encoded = guest.storage(|state| {
        Ok(state
            .get(trie, &key)?
            .map_or_else(|| vec![0], |value| [&[1], &*scale::compact(value.len()), &value].concat()))
    })?;
    guest.give(&encoded)
}

/// Gives how much was written, and how much there is from the offset on.
fn read(guest: &mut Guest<'_>, trie: &Trie, key: u64, out: u64, offset: u32) -> Result<Option<(u32, u32)>, Halt> {
    let (room, key) = (guest.room(out)?, guest.bytes(key)?);
    let part = |value: &[u8]| {
        value
            .get(offset as usize..)
            .map_or((Vec::new(), 0), |rest| (rest[..rest.len().min(room)].to_vec(), rest.len() as u32))
    };
    let found = guest.storage(|state| Ok(state.get(trie, &key)?.as_deref().map(part)))?;
    found.map(|(part, available)| Ok((guest.fill(out, &part)?, available))).transpose()
}

fn set(guest: &mut Guest<'_>, trie: &Trie, key: u64, value: Option<u64>) -> Result<(), Halt> {
    let (key, value) = (guest.bytes(key)?, value.map(|value| guest.bytes(value)).transpose()?);
    guest.storage(|state| {
        state.set(trie, &key, value);
        Ok(())
    })
}

fn next_key(guest: &mut Guest<'_>, trie: &Trie, key: u64) -> Result<Option<Vec<u8>>, Halt> {
    let key = guest.bytes(key)?;
    guest.storage(|state| state.next_key(trie, &key))
}

fn clear(
    guest: &mut Guest<'_>,
    trie: &Trie,
    prefix: Option<u64>,
    most: Option<u64>,
    cursor: Option<&[u8]>,
) -> Result<Cleared, Halt> {
    let prefix = prefix.map(|prefix| guest.bytes(prefix)).transpose()?.unwrap_or_default();
    let limit = most.map(|most| limit(guest, most)).transpose()?.flatten();
    guest.storage(|state| state.clear_prefix(trie, &prefix, limit, cursor))
}

fn clear_and_give(guest: &mut Guest<'_>, trie: &Trie, prefix: Option<u64>, limit: u64) -> Result<u64, Halt> {
    let Cleared { next, visited, .. } = clear(guest, trie, prefix, Some(limit), None)?;
    guest.give(&[&[next.is_some().into()], &visited.to_le_bytes()[..]].concat())
}

fn clear_and_put(guest: &mut Guest<'_>, trie: &Trie, prefix: Option<u64>, limit: u64, out: u32) -> Result<u32, Halt> {
    guest.room(span(out, 8))?;
    let Cleared { next, visited, .. } = clear(guest, trie, prefix, Some(limit), None)?;
    guest.put(out, &u64::from(visited).to_le_bytes()).map(|()| next.is_some().into())
}

fn clear_from_cursor(
    guest: &mut Guest<'_>,
    trie: &Trie,
    prefix: Option<u64>,
    limit: u64,
    cursor: u64,
) -> Result<u64, Halt> {
    let cursor = guest.decode(cursor, |reader| reader.option(|reader| reader.bytes().map(<[u8]>::to_vec)))?;
    let Cleared { next, visited, removed_committed, removed_written } =
        clear(guest, trie, prefix, Some(limit), cursor.as_deref())?;
    let counts = [removed_committed, removed_committed + removed_written, visited].map(u32::to_le_bytes);
    guest.give(&[&scale::option(next.as_deref().map(scale::bytes)), counts.as_flattened()].concat())
}

fn root(guest: &mut Guest<'_>, trie: &Trie, version: StateVersion) -> Result<[u8; 32], Halt> {
    guest.storage(|state| state.root(trie, version))
}

fn child(guest: &mut Guest<'_>, name: u64) -> Result<Trie, Halt> {
    guest.bytes(name).map(Trie::Child)
}

pub(super) fn define(all: &mut Functions) {
    /// Defines a function for the main trie, and for a child with its name as one more argument in front.
    macro_rules! both {
        ($kind:ident $name:literal $version:literal |$guest:ident, $trie:ident $(, $argument:ident: $ty:ty)*| $work:expr) => {{
            let work = |$guest: &mut Guest<'_>, $trie: &Trie $(, $argument: $ty)*| -> Result<_, Halt> { $work };
            all.$kind(concat!("storage_", $name), $version, move |mut guest: Guest<'_> $(, $argument: $ty)*| work(&mut guest, &Trie::Main $(, $argument)*));
            all.$kind(concat!("default_child_storage_", $name), $version, move |mut guest: Guest<'_>, name: u64 $(, $argument: $ty)*| {
                child(&mut guest, name).and_then(|trie| work(&mut guest, &trie $(, $argument)*))
            });
        }};
    }
    both!(add "set" 1 |g, trie, key: u64, value: u64| set(g, trie, key, Some(value)));
    both!(add "clear" 1 |g, trie, key: u64| set(g, trie, key, None));
    both!(add "exists" 1 |g, trie, key: u64| g.bytes(key).and_then(|key| g.storage(|state| Ok(u32::from(state.exists(trie, &key)?)))));
    both!(legacy "get" 1 |g, trie, key: u64| get(g, trie, key));
    both!(legacy "read" 1 |g, trie, key: u64, out: u64, offset: u32| {
        read(g, trie, key, out, offset).and_then(|found| g.give(&scale::option(found.map(|(_, available)| available.to_le_bytes()))))
    });
    both!(add "read" 2 |g, trie, key: u64, out: u64, offset: u32| Ok(read(g, trie, key, out, offset)?.map_or(-1, |(written, _)| i64::from(written))));
    both!(legacy "next_key" 1 |g, trie, key: u64| next_key(g, trie, key).and_then(|next| g.give(&scale::option(next.as_deref().map(scale::bytes)))));
    both!(add "next_key" 2 |g, trie, key: u64, out: u64| {
        let next = next_key(g, trie, key)?.unwrap_or_default();
        g.fill(out, &next).map(|_| next.len() as u32)
    });
    both!(legacy "clear_prefix" 1 |g, trie, prefix: u64| clear(g, trie, Some(prefix), None, None).map(drop));
    both!(legacy "clear_prefix" 2 |g, trie, prefix: u64, limit: u64| clear_and_give(g, trie, Some(prefix), limit));
    both!(add "clear_prefix" 3 |g, trie, prefix: u64, limit: u64, out: u32| clear_and_put(g, trie, Some(prefix), limit, out));
    both!(legacy "root" 1 |g, trie| root(g, trie, StateVersion::V0).and_then(|root| g.give(&root)));
    both!(legacy "root" 2 |g, trie, version: u32| root(g, trie, state_version(version)?).and_then(|root| g.give(&root)));
    both!(add "root" 3 |g, trie, out: u32| root(g, trie, g.data().state_version).and_then(|root| g.put(out, &root)));

    all.legacy(KILL, 1, |mut g: Guest<'_>, name: u64| {
        child(&mut g, name).and_then(|trie| clear(&mut g, &trie, None, None, None)).map(drop)
    });
    all.legacy(KILL, 2, |mut g: Guest<'_>, name: u64, limit: u64| {
        child(&mut g, name)
            .and_then(|trie| clear(&mut g, &trie, None, Some(limit), None))
            .map(|cleared| u32::from(cleared.next.is_none()))
    });
    all.legacy(KILL, 3, |mut g: Guest<'_>, name: u64, limit: u64| {
        child(&mut g, name).and_then(|trie| clear_and_give(&mut g, &trie, None, limit))
    });
    for spelling in [KILL, "default_child_storage_kill"] {
        all.add(spelling, 4, |mut g: Guest<'_>, name: u64, limit: u64, out: u32| {
            child(&mut g, name).and_then(|trie| clear_and_put(&mut g, &trie, None, limit, out))
        });
    }

    all.add("storage_append", 1, |mut g: Guest<'_>, key: u64, item: u64| {
        let (key, item) = (g.bytes(key)?, g.bytes(item)?);
        g.storage(|state| state.append(&key, &item))
    });
    all.add("storage_changes_root", 1, |mut g: Guest<'_>, parent: u64| g.room(parent).and_then(|_| g.give(&[0])));
    all.add("storage_start_transaction", 1, |mut g: Guest<'_>| {
        g.storage(|state| {
            state.start_transaction();
            Ok(())
        })
    });
    for (name, keep) in [("storage_commit_transaction", true), ("storage_rollback_transaction", false)] {
        all.add(name, 1, move |mut g: Guest<'_>| {
            g.storage(|state| Ok(state.end_transaction(keep)))?
                .then_some(())
                .ok_or_else(|| abort("no transaction is open"))
        });
    }
    all.add("offchain_index_set", 1, |mut g: Guest<'_>, key: u64, value: u64| {
        set(&mut g, &Trie::OffchainIndex, key, Some(value))
    });
    all.add("offchain_index_clear", 1, |mut g: Guest<'_>, key: u64| set(&mut g, &Trie::OffchainIndex, key, None));
    all.add("storage_proof_size_storage_proof_size", 1, |mut g: Guest<'_>| {
        g.charge_fuel(CALL_FEE).map(|()| g.data().state.proof_size().unwrap_or(u64::MAX))
    });
    // These tell a node's database which bytes of a block to keep. A chain here keeps no blocks.
    all.add("transaction_index_index", 1, |mut g: Guest<'_>, _extrinsic: u32, _size: u32, hash: u32| {
        g.bytes(span(hash, 32)).map(drop)
    });
    all.add("transaction_index_renew", 1, |mut g: Guest<'_>, _extrinsic: u32, hash: u32| {
        g.bytes(span(hash, 32)).map(drop)
    });
}

/// polkadot-sdk has three of RFC-0004's names with signatures of its own, which take a cursor and allocate their result.
pub(super) fn choose_form(all: &mut Functions, import: &str, ty: &FuncType) {
    match import.strip_prefix("ext_").filter(|_| ty.results() == [ValType::I64]) {
        Some("storage_clear_prefix_version_3") => {
            all.legacy("storage_clear_prefix", 3, |mut g: Guest<'_>, prefix: u64, limit: u64, cursor: u64| {
                clear_from_cursor(&mut g, &Trie::Main, Some(prefix), limit, cursor)
            })
        }
        Some("default_child_storage_clear_prefix_version_3") => all.legacy(
            "default_child_storage_clear_prefix",
            3,
            |mut g: Guest<'_>, name: u64, prefix: u64, limit: u64, cursor: u64| {
                child(&mut g, name).and_then(|trie| clear_from_cursor(&mut g, &trie, Some(prefix), limit, cursor))
            },
        ),
        Some("default_child_storage_storage_kill_version_4") => {
            all.legacy(KILL, 4, |mut g: Guest<'_>, name: u64, limit: u64, cursor: u64| {
                child(&mut g, name).and_then(|trie| clear_from_cursor(&mut g, &trie, None, limit, cursor))
            })
        }
        _ => {}
    }
}
