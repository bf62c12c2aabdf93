//! What stands in for the native tiers' machinery where only the interpreter runs. Stacks are still switched.

use std::ffi::c_void;
use std::io;

use corosensei::stack::StackPointer;

use crate::call::{Call, Embedder, Exit, Reply};

/// How many bytes are copied or filled between two looks at the clock.
pub const PIECE_BYTES: u32 = 1 << 20;
/// More than the frames of a switch, and a red zone, take of the stack that is left.
const SWITCH_BYTES: usize = 4 << 10;

/// The interpreter raises no fault, so no handler is installed.
pub fn install_handlers() -> io::Result<()> {
    Ok(())
}

/// Nor is any signal unblocked.
#[derive(Default)]
pub(crate) struct Blocked(());

impl Blocked {
    pub fn and_open_the_way(self) -> io::Result<Blocked> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn block_again(self) {}
}

/// # Safety
/// It is never called: a crossing that takes faults, as machine code needs, cannot be made here.
pub unsafe fn enter<E: Embedder + 'static>(_: Call<'_>, _: &mut E) -> Exit {
    unreachable!("there is no machine code to enter")
}

/// There is never one: only machine code calls a host entry.
pub struct Waiting(std::convert::Infallible);

#[allow(clippy::missing_safety_doc, reason = "none of these is ever called")]
impl Waiting {
    pub unsafe fn begin() -> Waiting {
        unreachable!("there is no machine code to serve")
    }

    pub unsafe fn embedder<E>(&mut self) -> &mut E {
        match self.0 {}
    }

    pub fn resume(self, _: u64, _: i64) -> Reply {
        match self.0 {}
    }

    pub unsafe fn leave(self, _: *const u64) -> Reply {
        match self.0 {}
    }
}

macro_rules! absent_routines {
    ($($name:ident = $address:literal),*) => {$(
        /// Records hold it and compare it, and nothing calls it.
        pub fn $name() -> usize {
            $address
        }
    )*};
}

absent_routines!(
    host_trampoline_address = 1,
    lazy_body_address = 2,
    lazy_record_address = 3,
    fill_bytes_address = 4,
    move_bytes_address = 5
);

pub(crate) fn refuel_address() -> usize {
    0
}

/// An aligned address just beneath the caller's frame.
#[inline(never)]
pub(crate) fn stack_pointer() -> usize {
    let marker = 0u8;
    std::hint::black_box(&raw const marker) as usize & !15
}

/// The unused part of a stack, by its top.
struct Beneath(StackPointer);

// SAFETY: only `switch_stack` makes one, and its caller vouches for the room. Every stack of ours has a guard.
unsafe impl corosensei::stack::Stack for Beneath {
    fn base(&self) -> StackPointer {
        self.0
    }

    /// Switching does not depend on it.
    fn limit(&self) -> StackPointer {
        StackPointer::MIN
    }
}

/// Runs `run(data, free)` with the stack pointer at `top`. The stack that it leaves is unused beneath `free`.
///
/// # Safety
/// `top` is 16-byte aligned, with enough unused, writable memory beneath it, and `run` does not unwind.
#[inline(never)]
pub(crate) unsafe fn switch_stack(data: *mut c_void, run: unsafe extern "C" fn(*mut c_void, usize), top: usize) {
    let (free, top) = (stack_pointer() - SWITCH_BYTES, StackPointer::new(top).expect("no stack ends at zero"));
    // SAFETY: the caller vouches that `run` takes `data`.
    corosensei::on_stack(Beneath(top), move || unsafe { run(data, free) });
}
