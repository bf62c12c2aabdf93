//! HTTP for off-chain workers.

use tierce::Halt;

use super::Functions;
use crate::host::{Access, Guest, span};
use crate::http::HttpError;
use crate::scale::{self, Reader};

fn deadline(guest: &mut Guest<'_>, encoded: u64) -> Result<Option<u64>, Halt> {
    guest.decode(encoded, |reader| reader.option(Reader::array)).map(|time| time.map(u64::from_le_bytes))
}

fn start(guest: &mut Guest<'_>, method: u64, uri: u64, meta: u64) -> Result<Option<u16>, Halt> {
    let (method, uri, _) = (guest.text(method)?, guest.text(uri)?, guest.room(meta)?);
    let host = guest.offchain()?;
    Ok(host.requests.start(host.settings.http.as_ref(), method, uri))
}

/// Gives 0 for success and 1 for failure, which is also the legacy result's encoding.
fn add_header(guest: &mut Guest<'_>, id: u32, name: u64, value: u64) -> Result<u8, Halt> {
    let (name, value) = (guest.text(name)?, guest.text(value)?);
    Ok(guest.offchain()?.requests.add_header(id as u16, name, value).is_none().into())
}

/// The body is gathered here, so its deadline cannot pass.
fn write_body(guest: &mut Guest<'_>, id: u32, chunk: u64, until: u64) -> Result<Result<(), HttpError>, Halt> {
    let (chunk, _) = (guest.bytes(chunk)?, deadline(guest, until)?);
    Ok(guest.offchain()?.requests.write_body(id as u16, &chunk))
}

/// `out` is where 4 bytes for each will go, if anywhere.
fn wait(guest: &mut Guest<'_>, ids: u64, until: u64, out: Option<u32>) -> Result<Vec<Result<u16, HttpError>>, Halt> {
    let ids = guest.decode(ids, |reader| reader.list(|reader| reader.array().map(u16::from_le_bytes)))?;
    out.map(|out| guest.room(span(out, (4 * ids.len()).min(u32::MAX as usize)))).transpose()?;
    let until = deadline(guest, until)?;
    Ok(guest.offchain()?.requests.wait(&ids, until))
}

fn read_body(guest: &mut Guest<'_>, id: u32, out: u64, until: u64) -> Result<Result<u32, HttpError>, Halt> {
    let (room, until) = (guest.room(out)?, deadline(guest, until)?);
    guest
        .offchain()?
        .requests
        .read_body(id as u16, room, until)
        .map_or_else(|error| Ok(Err(error)), |chunk| guest.fill(out, &chunk).map(Ok))
}

fn code(result: Result<impl Into<i64>, HttpError>) -> i64 {
    result.map_or_else(|error| -(error as i64), Into::into)
}

fn give_result<const N: usize>(guest: &mut Guest<'_>, result: Result<[u8; N], HttpError>) -> Result<u64, Halt> {
    guest.give(&scale::result(result.map_err(|error| [error as u8])))
}

pub(super) fn define(all: &mut Functions) {
    let name = |verb: &str| format!("offchain_http_{verb}");
    all.legacy(&name("request_start"), 1, |mut g: Guest<'_>, method: u64, uri: u64, meta: u64| {
        start(&mut g, method, uri, meta).and_then(|id| g.give(&scale::result(id.map(u16::to_le_bytes).ok_or([]))))
    });
    all.add(&name("request_start"), 2, |mut g: Guest<'_>, method: u64, uri: u64, meta: u64| {
        start(&mut g, method, uri, meta).map(|id| id.map_or(-1, i32::from))
    });
    all.legacy(&name("request_add_header"), 1, |mut g: Guest<'_>, id: u32, name: u64, value: u64| {
        add_header(&mut g, id, name, value).and_then(|code| g.give(&[code]))
    });
    all.add(&name("request_add_header"), 2, |mut g: Guest<'_>, id: u32, name: u64, value: u64| {
        add_header(&mut g, id, name, value).map(u32::from)
    });
    all.legacy(&name("request_write_body"), 1, |mut g: Guest<'_>, id: u32, chunk: u64, until: u64| {
        write_body(&mut g, id, chunk, until).and_then(|done| give_result(&mut g, done.map(|()| [])))
    });
    all.add(&name("request_write_body"), 2, |mut g: Guest<'_>, id: u32, chunk: u64, until: u64| {
        write_body(&mut g, id, chunk, until).map(|done| code(done.map(|()| 0)) as i32)
    });
    all.legacy(&name("response_wait"), 1, |mut g: Guest<'_>, ids: u64, until: u64| {
        let encode = |status: Result<u16, HttpError>| {
            status.map_or_else(|error| vec![error as u8 - 1], |status| [&[3], &status.to_le_bytes()[..]].concat())
        };
        let statuses: Vec<_> = wait(&mut g, ids, until, None)?.into_iter().map(encode).collect();
        g.give(&scale::list(&statuses))
    });
    all.add(&name("response_wait"), 2, |mut g: Guest<'_>, ids: u64, until: u64, out: u32| {
        let statuses: Vec<_> = wait(&mut g, ids, until, Some(out))?
            .into_iter()
            .flat_map(|status| (code(status) as i32).to_le_bytes())
            .collect();
        g.put(out, &statuses)
    });
    all.legacy(&name("response_read_body"), 1, |mut g: Guest<'_>, id: u32, out: u64, until: u64| {
        read_body(&mut g, id, out, until).and_then(|read| give_result(&mut g, read.map(u32::to_le_bytes)))
    });
    all.add(&name("response_read_body"), 2, |mut g: Guest<'_>, id: u32, out: u64, until: u64| {
        read_body(&mut g, id, out, until).map(code)
    });
    all.legacy(&name("response_headers"), 1, |mut g: Guest<'_>, id: u32| {
        let headers: Vec<_> = g
            .offchain()?
            .requests
            .headers(id as u16)
            .iter()
            .map(|(name, value)| [scale::bytes(name.as_bytes()), scale::bytes(value)].concat())
            .collect();
        g.give(&scale::list(&headers))
    });
    for (part, wants_name) in [("response_header_name", true), ("response_header_value", false)] {
        all.add(&name(part), 1, move |mut g: Guest<'_>, id: u32, index: u32, out: u64| {
            let text = g
                .offchain()?
                .requests
                .headers(id as u16)
                .get(index as usize)
                .map(|(name, value)| if wants_name { name.clone().into() } else { value.clone() });
            g.fill(out, text.as_deref().unwrap_or_default()).map(|_| text.map_or(-1, |text| text.len() as i64))
        });
    }
}
