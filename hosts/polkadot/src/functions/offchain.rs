//! The off-chain services, but for HTTP.

use std::time::Duration;

use tierce::Halt;

use super::Functions;
use crate::error::{abort, service};
use crate::host::{Access, Guest};
use crate::offchain::{StorageKind, random_bytes, timestamp};
use crate::scale;

fn place(guest: &mut Guest<'_>, kind: u32, key: u64) -> Result<(StorageKind, Vec<u8>), Halt> {
    match kind {
        0 => Ok((StorageKind::Persistent, guest.bytes(key)?)),
        1 => Ok((StorageKind::Local, guest.bytes(key)?)),
        _ => Err(abort(format!("there is no off-chain storage of kind {kind}"))),
    }
}

fn get(guest: &mut Guest<'_>, kind: u32, key: u64) -> Result<Option<Vec<u8>>, Halt> {
    let (kind, key) = place(guest, kind, key)?;
    let value = guest.offchain()?.settings.offchain.get(kind, &key).map_err(service)?;
    guest.charge_fuel(value.as_ref().map_or(0, |value| value.len() as u64 / 8)).map(|()| value)
}

fn set(guest: &mut Guest<'_>, kind: u32, key: u64, value: Option<u64>) -> Result<(), Halt> {
    let ((kind, key), value) = (place(guest, kind, key)?, value.map(|value| guest.bytes(value)).transpose()?);
    guest.offchain()?.settings.offchain.set(kind, &key, value.as_deref()).map_err(service)
}

/// Gives 0 for success and 1 for failure, which is also the legacy result's encoding.
fn submit(guest: &mut Guest<'_>, transaction: u64) -> Result<u8, Halt> {
    let transaction = guest.bytes(transaction)?;
    Ok(u8::from(!guest.offchain()?.settings.offchain.submit_transaction(&transaction).map_err(service)?))
}

pub(super) fn define(all: &mut Functions) {
    all.legacy("offchain_local_storage_get", 1, |mut g: Guest<'_>, kind: u32, key: u64| {
        get(&mut g, kind, key).and_then(|value| g.give(&scale::option(value.as_deref().map(scale::bytes))))
    });
    all.add("offchain_local_storage_read", 1, |mut g: Guest<'_>, kind: u32, key: u64, out: u64, offset: u32| {
        g.room(out)?;
        get(&mut g, kind, key)?
            .map_or(Ok(-1), |value| g.fill(out, value.get(offset as usize..).unwrap_or_default()).map(i64::from))
    });
    all.add("offchain_local_storage_set", 1, |mut g: Guest<'_>, kind: u32, key: u64, value: u64| {
        set(&mut g, kind, key, Some(value))
    });
    all.add("offchain_local_storage_clear", 1, |mut g: Guest<'_>, kind: u32, key: u64| set(&mut g, kind, key, None));
    all.add(
        "offchain_local_storage_compare_and_set",
        1,
        |mut g: Guest<'_>, kind: u32, key: u64, expected: u64, value: u64| {
            let ((kind, key), value) = (place(&mut g, kind, key)?, g.bytes(value)?);
            let expected = g.decode(expected, |reader| reader.option(|reader| reader.bytes().map(<[u8]>::to_vec)))?;
            g.offchain()?
                .settings
                .offchain
                .compare_and_set(kind, &key, expected.as_deref(), &value)
                .map(u32::from)
                .map_err(service)
        },
    );
    all.legacy("offchain_submit_transaction", 1, |mut g: Guest<'_>, transaction: u64| {
        submit(&mut g, transaction).and_then(|code| g.give(&[code]))
    });
    all.add("offchain_submit_transaction", 2, |mut g: Guest<'_>, transaction: u64| {
        submit(&mut g, transaction).map(u32::from)
    });
    all.legacy("offchain_network_state", 1, |mut g: Guest<'_>| {
        // The identity is encoded twice, and no address follows it.
        let state =
            g.offchain()?.settings.offchain.peer_id().map(|id| [scale::bytes(&scale::bytes(&id)), vec![0]].concat());
        g.give(&scale::result(state.ok_or([])))
    });
    all.add("offchain_network_peer_id", 1, |mut g: Guest<'_>, out: u64| {
        let id = g.offchain()?.settings.offchain.peer_id().ok_or_else(|| abort("this node has no peer id"))?;
        if g.room(out)? < id.len() { Err(abort("a peer id needs 38 bytes")) } else { g.fill(out, &id).map(drop) }
    });
    all.add("offchain_set_authorized_nodes", 1, |mut g: Guest<'_>, peers: u64, only: u32| {
        let peers = g.decode(peers, |reader| reader.list(|reader| reader.bytes().map(<[u8]>::to_vec)))?;
        g.offchain()?.settings.offchain.set_authorized_nodes(&peers, only == 1).map_err(service)
    });
    all.add("offchain_is_validator", 1, |mut g: Guest<'_>| {
        g.offchain().map(|host| u32::from(host.settings.offchain.is_validator()))
    });
    all.add("offchain_timestamp", 1, |mut g: Guest<'_>| g.offchain().map(|_| timestamp()));
    all.add("offchain_sleep_until", 1, |mut g: Guest<'_>, time: u64| {
        let pause = Duration::from_millis(time.saturating_sub(timestamp()));
        g.offchain()?;
        // Paid as if the guest had run meanwhile, so that a limit on fuel bounds it.
        g.charge_fuel(pause.as_nanos().try_into().unwrap_or(u64::MAX)).map(|()| std::thread::sleep(pause))
    });
    all.add("offchain_random_seed", 1, |mut g: Guest<'_>| {
        g.offchain().and_then(|_| random_bytes().map_err(service)).and_then(|seed| g.give_pointer(&seed))
    });
}
