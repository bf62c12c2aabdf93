//! What a runtime prints, logs and traces.

use tierce::Halt;

use super::Functions;
use crate::error::abort;
use crate::host::{Access, CALL_FEE, Guest};
use crate::scale::Reader;

const MAX_MESSAGE_BYTES: usize = 4096;
/// The number that the crate tracing gives to a span when nobody listens.
const UNTRACED_SPAN: u64 = 0xdead;
const LEVELS: u8 = 5;

fn shortened(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_MESSAGE_BYTES)]).into()
}

fn text(guest: &mut Guest<'_>, span: u64) -> Result<String, Halt> {
    guest.bytes(span).map(|bytes| shortened(&bytes))
}

fn print(guest: &mut Guest<'_>, message: String) -> Result<(), Halt> {
    tracing::debug!(target: "runtime", "{}", message.escape_debug());
    guest.data_mut().last_message = Some(message);
    guest.charge_fuel(CALL_FEE)
}

fn below(reader: &mut Reader<'_>, count: u8) -> Option<u8> {
    reader.array().map(u8::from_le_bytes).filter(|variant| *variant < count)
}

/// Passes a name, a target, a level, a file, a line, a module, whether it is a span, and the names of its fields.
fn trace_metadata(reader: &mut Reader<'_>) -> Option<()> {
    _ = (reader.bytes()?, reader.bytes()?, below(reader, LEVELS)?, reader.bytes()?, reader.array::<4>()?);
    _ = (reader.bytes()?, below(reader, 2)?);
    reader.list(|reader| reader.bytes().map(drop)).map(drop)
}

/// Passes a parent, the metadata, and the fields with their values.
fn trace_entry(reader: &mut Reader<'_>) -> Option<()> {
    let value = |reader: &mut Reader<'_>| match below(reader, 10)? {
        0 | 1 => reader.array::<1>().map(drop),
        2 | 3 => reader.array::<4>().map(drop),
        4 | 5 => reader.array::<8>().map(drop),
        6 => below(reader, 2).map(drop),
        _ => reader.bytes().map(drop),
    };
    reader.option(Reader::array::<8>)?;
    trace_metadata(reader)?;
    reader.list(|reader| reader.bytes().and_then(|_| reader.option(value)).map(drop)).map(drop)
}

pub(super) fn define(all: &mut Functions) {
    all.add("misc_print_num", 1, |mut g: Guest<'_>, number: u64| print(&mut g, number.to_string()));
    all.add("misc_print_utf8", 1, |mut g: Guest<'_>, span: u64| {
        text(&mut g, span).and_then(|message| print(&mut g, message))
    });
    all.add("misc_print_hex", 1, |mut g: Guest<'_>, span: u64| {
        g.bytes(span).and_then(|bytes| print(&mut g, hex::encode(&bytes[..bytes.len().min(MAX_MESSAGE_BYTES)])))
    });
    all.add("logging_log", 1, |mut g: Guest<'_>, level: u32, target: u64, message: u64| {
        let level =
            Some(level as u8).filter(|level| *level < LEVELS).ok_or_else(|| abort("there is no such log level"))?;
        let (target, message) = (shortened(g.text(target)?.as_bytes()), text(&mut g, message)?);
        tracing::info!(target: "runtime", level, "{}: {}", target.escape_debug(), message.escape_debug());
        // An error is level 1 in old runtimes, and 0 in later ones.
        if level <= 1 { print(&mut g, message) } else { Ok(()) }
    });
    // Always "errors only": what a runtime logs changes its fuel, so it must not follow this node's logging.
    all.add("logging_max_level", 1, || 1u32);
    all.add("panic_handler_abort_on_panic", 1, |mut g: Guest<'_>, message: u64| {
        let message = shortened(g.text(message)?.as_bytes());
        // polkadot-sdk only notes the message, and leaves the trap to the runtime.
        if g.data().is_legacy { print(&mut g, message) } else { Err(abort(message)) }
    });
    // As on a node that traces nothing, and for the same reason.
    all.add("wasm_tracing_enabled", 1, |mut g: Guest<'_>, what: u64| g.decode(what, trace_metadata).map(|()| 0u32));
    all.add("wasm_tracing_enter_span", 1, |mut g: Guest<'_>, span: u64| {
        g.decode(span, trace_entry).map(|()| UNTRACED_SPAN)
    });
    all.add("wasm_tracing_event", 1, |mut g: Guest<'_>, event: u64| g.decode(event, trace_entry));
    all.add(
        "wasm_tracing_exit",
        1,
        |span: u64| if span == 0 { Err(abort("no span has the number 0")) } else { Ok(()) },
    );
}
