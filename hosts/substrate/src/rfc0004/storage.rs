//! The main trie and the child tries.

use sp_io::{KillStorageResult, default_child_storage as child, storage};

use super::{Forms, Result, span};
use crate::guest::Guest;

fn next_key(guest: &mut Guest<'_>, next: Option<Vec<u8>>, out: u64) -> Result {
    let next = next.unwrap_or_default();
    guest.fill(out, &next).map(|_| next.len() as u64)
}

fn clear(guest: &mut Guest<'_>, limit: u64, out: u64, clear: impl FnOnce(Option<u32>) -> KillStorageResult) -> Result {
    guest.room(span(out, 8))?;
    let (has_more, visited) = match clear(guest.decode(limit)?) {
        KillStorageResult::AllRemoved(visited) => (0, visited),
        KillStorageResult::SomeRemaining(visited) => (1, visited),
    };
    guest.put(out, u64::from(visited).to_le_bytes()).map(|_| has_more)
}

pub(super) fn define(all: &mut Forms) {
    all.add("storage_read", 2, "lli:l", |g, a| {
        let value = storage::get(&g.bytes(a[0])?);
        g.fill_from(a[1], value.as_deref(), a[2])
    });
    all.add("default_child_storage_read", 2, "llli:l", |g, a| {
        let value = child::get(&g.bytes(a[0])?, &g.bytes(a[1])?);
        g.fill_from(a[2], value.as_deref(), a[3])
    });
    all.add("storage_next_key", 2, "ll:i", |g, a| {
        let next = storage::next_key(&g.bytes(a[0])?);
        next_key(g, next, a[1])
    });
    all.add("default_child_storage_next_key", 2, "lll:i", |g, a| {
        let next = child::next_key(&g.bytes(a[0])?, &g.bytes(a[1])?);
        next_key(g, next, a[2])
    });
    all.add("storage_root", 3, "i", |g, a| g.put(a[0], storage::root(g.caller.data().state_version)));
    all.add("default_child_storage_root", 3, "li", |g, a| {
        let root = child::root(&g.bytes(a[0])?, g.caller.data().state_version);
        g.put(a[1], root)
    });
    all.add("storage_clear_prefix", 3, "lli:i", |g, a| {
        let prefix = g.bytes(a[0])?;
        clear(g, a[1], a[2], |limit| storage::clear_prefix(&prefix, limit))
    });
    all.add("default_child_storage_clear_prefix", 3, "llli:i", |g, a| {
        let (name, prefix) = (g.bytes(a[0])?, g.bytes(a[1])?);
        clear(g, a[2], a[3], |limit| child::clear_prefix(&name, &prefix, limit))
    });
    for spelling in ["default_child_storage_storage_kill", "default_child_storage_kill"] {
        all.add(spelling, 4, "lli:i", |g, a| {
            let name = g.bytes(a[0])?;
            clear(g, a[1], a[2], |limit| child::storage_kill(&name, limit))
        });
    }
}
