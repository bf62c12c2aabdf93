//! Deterministic behaviour for the functions that the workloads' modules import.

use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, bail};

use super::{HostAccess, Value};

const PAGE_BYTES: u32 = 65_536;

pub type HostFunction = Box<dyn Fn(&mut dyn HostAccess, &[Value]) -> Result<Option<Value>> + Send + Sync>;

/// The behaviour of one import. It may hold state, so each instance needs its own.
///
/// An import that no workload should reach fails when it is called, with an error that names it.
pub fn host_function(module: &str, name: &str) -> HostFunction {
    match (module, name) {
        // Asked about brotli's options: there are none, which selects the best compression.
        ("__wbindgen_placeholder__", "__wbindgen_is_undefined") => constant(1),
        // The seed for secp256k1's blinding, which changes no result.
        ("./rand.js", "generateInt32") => constant(0x5eed_1234),
        ("wasi_snapshot_preview1", "environ_sizes_get") => Box::new(empty_environment_sizes),
        ("wasi_snapshot_preview1", "environ_get") => constant(0),
        ("env", "ext_allocator_malloc_version_1") => bump_allocator(),
        // A bump allocator takes nothing back.
        ("env", "ext_allocator_free_version_1") => Box::new(|_, _| Ok(None)),
        _ => {
            let import = format!("{module}.{name}");
            Box::new(move |_, _| bail!("the guest called {import}, which no workload needs"))
        }
    }
}

fn constant(result: i32) -> HostFunction {
    Box::new(move |_, _| Ok(Some(Value::I32(result))))
}

fn empty_environment_sizes(guest: &mut dyn HostAccess, arguments: &[Value]) -> Result<Option<Value>> {
    let [count, total_bytes] = arguments else { bail!("environ_sizes_get takes two addresses") };
    guest.write(count.unsigned()?, &[0; 4])?;
    guest.write(total_bytes.unsigned()?, &[0; 4])?;
    Ok(Some(Value::I32(0)))
}

/// Hands out memory upwards from `__heap_base`, and grows the memory to hold it.
fn bump_allocator() -> HostFunction {
    // Atomic only because engines want host functions to be `Sync`.
    let used_up_to = AtomicU32::new(0);
    Box::new(move |guest, arguments| {
        let [size] = arguments else { bail!("the allocator takes one size") };
        let size = size.unsigned()?;
        let free = match used_up_to.load(Ordering::Relaxed) {
            0 => guest.global("__heap_base")?.unsigned()?,
            end => end,
        };
        let too_large = || format!("no room for {size} more bytes in a 32-bit memory");
        let start = free.checked_next_multiple_of(8).with_context(too_large)?;
        let end = start.checked_add(size).with_context(too_large)?;
        let missing_pages = end.div_ceil(PAGE_BYTES).saturating_sub(guest.pages()?);
        if missing_pages > 0 {
            guest.grow(missing_pages)?;
        }
        used_up_to.store(end, Ordering::Relaxed);
        Ok(Some(start.into()))
    })
}
