//! Entering and leaving guest code, guest stacks, and turning faults into traps.
//! This crate is a part of `tierce`, and makes no promise of its own.
//!
//! Leaving early never skips a Rust frame: a host function returns to its trampoline first, and a fault is only
//! taken for a trap in generated code.

#[cfg(not(all(unix, target_pointer_width = "64", target_endian = "little")))]
compile_error!("Tierce needs a 64-bit, little-endian Unix");

#[cfg(not(tierce_portable))]
mod activation;
mod call;
mod crossing;
#[cfg(not(tierce_portable))]
mod delivery;
mod float;
#[cfg(not(tierce_portable))]
mod handler;
#[cfg(tierce_portable)]
mod portable;
mod stack;
mod thread_stack;
#[cfg(not(tierce_portable))]
mod x86_64;

pub use call::{BACKTRACE_FRAMES, Backtrace, Call, Embedder, Exit, Fault, FaultKind, HostEntry, Reply, Verdict};
pub use crossing::{Crossing, Needs};
pub use float::in_standard_float_mode;
pub use machine::{
    PIECE_BYTES, fill_bytes_address, host_trampoline_address, lazy_body_address, lazy_record_address,
    move_bytes_address,
};
#[cfg(tierce_portable)]
use portable::{self as machine, Blocked};
#[cfg(tierce_portable)]
pub use portable::{Waiting, enter, install_handlers};
#[cfg(not(tierce_portable))]
pub use {activation::Waiting, activation::enter, handler::install_handlers};
#[cfg(not(tierce_portable))]
use {delivery::Blocked, x86_64 as machine};

/// Where the routines that copy and fill find the memory's base and size in a context.
pub const CONTEXT_MEMORY_BASE: i32 = 8;
pub const CONTEXT_MEMORY_BYTES: i32 = 16;
