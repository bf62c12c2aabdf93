//! The allocator, the input, and the version of other code.

use tierce::Halt;

use super::Functions;
use crate::error::{Error, abort};
use crate::host::{Access, CALL_FEE, Guest, PAGE_FEE, Purpose};
use crate::runtime::{Call, DEFAULT_HEAP_PAGES, Runtime};
use crate::version::{self, Version};
use crate::{code, scale};

/// For each byte of code that is decompressed and validated.
const LOADING_RATE: u64 = 100;

/// Code that has its version in a section is only read. Other code is run, and its answer is not looked at.
fn version_of(guest: &mut Guest<'_>, code: u64) -> Result<Option<Vec<u8>>, Halt> {
    let code = guest.paid(code, LOADING_RATE)?;
    if guest.data().purpose == Purpose::Loading {
        return Err(abort("a runtime that is asked for its version cannot ask another"));
    }
    let limit = guest.data().settings.max_code_bytes;
    let wasm = code::decompress(&code, limit);
    // A frame that fails may first have given as much as the limit.
    guest.charge_fuel(wasm.as_ref().map_or(limit as u64, |wasm| LOADING_RATE * wasm.len() as u64))?;
    let Ok(wasm) = wasm else { return Ok(None) };
    match code::sections_if_readable(&wasm, version::SECTIONS) {
        None => return Ok(None),
        Some([Some(record), apis]) => return Ok(Version::decode(record, apis).map(|version| version.encoded)),
        Some(_) => {}
    }
    // A runtime could otherwise have any number of heaps for nothing.
    guest.charge_fuel(PAGE_FEE * u64::from(DEFAULT_HEAP_PAGES))?;
    let mut settings = (*guest.data().settings).clone();
    (settings.strict, settings.allow_missing_imports, settings.max_fuel) = (false, true, guest.fuel_remaining());
    settings.blames_code_for_missing_imports = true;
    let runtime = Runtime::link(&guest.data().engine, wasm, settings.into());
    let (version, fuel_used) = match runtime.and_then(|runtime| runtime.call(Call::bare("Core_version", &[]))) {
        Ok((called, _)) => (Some(called.output), called.fuel_used),
        Err(Error::Engine(fault @ tierce::Error::Local(_))) => return Err(fault.into()),
        Err(Error::Service(error)) => return Err(crate::error::service(error)),
        Err(Error::Failed { fuel_used, .. }) => (None, fuel_used),
        Err(_) => (None, 0),
    };
    guest.charge_fuel(fuel_used).map(|()| version)
}

pub(super) fn define(all: &mut Functions) {
    all.legacy("allocator_malloc", 1, |mut g: Guest<'_>, size: u32| g.malloc(size));
    all.legacy("allocator_free", 1, |mut g: Guest<'_>, pointer: u32| g.free(pointer));
    all.add("input_size", 1, |mut g: Guest<'_>| g.charge_fuel(CALL_FEE).map(|()| g.data().input.len() as u64));
    all.add("input_read", 1, |mut g: Guest<'_>, offset: u64, out: u64| {
        let input = std::mem::take(&mut g.data_mut().input);
        g.fill(
            out,
            input.get(offset as usize..).ok_or_else(|| abort(format!("the input ends before offset {offset}")))?,
        )?;
        g.data_mut().input = input;
        Ok::<_, Halt>(())
    });
    all.add("misc_runtime_version", 1, |mut g: Guest<'_>, code: u64| {
        version_of(&mut g, code).and_then(|version| g.give(&scale::option(version.as_deref().map(scale::bytes))))
    });
}
