//! The off-chain services.

use codec::Decode;
use sp_core::offchain::{HttpError, HttpRequestId, HttpRequestStatus, StorageKind};
use sp_io::offchain;

use super::{Forms, NONE, span};

fn id(word: u64) -> HttpRequestId {
    HttpRequestId(word as u16)
}

fn code(error: HttpError) -> i64 {
    match error {
        HttpError::DeadlineReached => -1,
        HttpError::IoError => -2,
        HttpError::Invalid => -3,
    }
}

fn status_code(status: HttpRequestStatus) -> i64 {
    match status {
        HttpRequestStatus::Finished(status) => status.into(),
        HttpRequestStatus::DeadlineReached => code(HttpError::DeadlineReached),
        HttpRequestStatus::IoError => code(HttpError::IoError),
        HttpRequestStatus::Invalid => code(HttpError::Invalid),
    }
}

pub(super) fn define(all: &mut Forms) {
    all.add("offchain_local_storage_read", 1, "illi:l", |g, a| {
        let kind = StorageKind::try_from(a[0] as u32)
            .map_err(|()| format!("there is no off-chain storage of kind {}", a[0]))?;
        g.room(a[2])?;
        let value = offchain::local_storage_get(kind, &g.bytes(a[1])?);
        g.fill_from(a[2], value.as_deref(), a[3])
    });
    all.add("offchain_submit_transaction", 2, "l:i", |g, a| {
        Ok(offchain::submit_transaction(g.bytes(a[0])?).is_err().into())
    });
    all.add("offchain_network_peer_id", 1, "l", |g, a| {
        // The node gives its identity in SCALE.
        let id = offchain::network_state().ok().and_then(|state| Vec::<u8>::decode(&mut &state.peer_id.0[..]).ok());
        let id = id.ok_or("this node has no peer id")?;
        if g.room(a[0])? < id.len() { Err(format!("a peer id needs {} bytes", id.len())) } else { g.fill(a[0], &id) }
    });
    all.add("offchain_http_request_start", 2, "lll:i", |g, a| {
        Ok(offchain::http_request_start(&g.text(a[0])?, &g.text(a[1])?, &g.bytes(a[2])?).map_or(NONE, |id| id.0.into()))
    });
    all.add("offchain_http_request_add_header", 2, "ill:i", |g, a| {
        Ok(offchain::http_request_add_header(id(a[0]), &g.text(a[1])?, &g.text(a[2])?).is_err().into())
    });
    all.add("offchain_http_request_write_body", 2, "ill:i", |g, a| {
        Ok(offchain::http_request_write_body(id(a[0]), &g.bytes(a[1])?, g.decode(a[2])?).err().map_or(0, code) as u64)
    });
    all.add("offchain_http_response_wait", 2, "lli", |g, a| {
        let ids: Vec<HttpRequestId> = g.decode(a[0])?;
        g.room(span(a[2], (4 * ids.len()).min(u32::MAX as usize)))?;
        let statuses = offchain::http_response_wait(&ids, g.decode(a[1])?).into_iter().map(status_code);
        g.put(a[2], Vec::from_iter(statuses.flat_map(|status| (status as i32).to_le_bytes())))
    });
    all.add("offchain_http_response_read_body", 2, "ill:l", |g, a| {
        let mut buffer = vec![0; g.room(a[1])?];
        let read = offchain::http_response_read_body(id(a[0]), &mut buffer, g.decode(a[2])?);
        read.map_or_else(|error| Ok(code(error) as u64), |len| g.fill(a[1], &buffer[..len as usize]))
    });
    for (part, wants_name) in [("name", true), ("value", false)] {
        all.add(&format!("offchain_http_response_header_{part}"), 1, "iil:l", move |g, a| {
            let header = offchain::http_response_headers(id(a[0])).into_iter().nth(a[1] as usize);
            let text = header.map(|(name, value)| if wants_name { name } else { value });
            g.fill(a[2], text.as_deref().unwrap_or_default()).map(|_| text.map_or(NONE, |text| text.len() as u64))
        });
    }
}
