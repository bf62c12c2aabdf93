//! Running host code in the middle of a call, and what is checked before and after it.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::activity::Leaving;
use super::outcome::Halt;
use super::store::StoreCore;
use super::watch::Watch;
use crate::base::error::LocalFault;
use crate::sys::clock;
use crate::sys::guest::{Reply, Waiting};

impl StoreCore {
    /// Runs host code in the middle of a call. No host function is entered once the fuel is gone.
    #[inline(always)]
    pub(crate) fn run_host(
        &mut self,
        stack_left: u32,
        work: impl FnOnce(&mut StoreCore) -> Result<u64, Halt>,
    ) -> Result<u64, Halt> {
        self.activity.stack_left = stack_left;
        if !self.activity.crossing.is_direct() {
            return self.run_across(work);
        }
        let result = self.run_guarded(work);
        self.activity.crossing.resume_guest();
        result
    }

    /// For a host with a float mode or a stack of its own.
    #[cold]
    #[inline(never)]
    fn run_across(&mut self, work: impl FnOnce(&mut StoreCore) -> Result<u64, Halt>) -> Result<u64, Halt> {
        let (in_guest, mut work, mut result) = (self.activity.crossing, Some(work), Ok(0));
        let mut run = |in_host| {
            self.activity.crossing = in_host;
            result = work.take().map_or(Ok(0), |work| self.run_guarded(work));
        };
        // SAFETY: every tier runs under the `into_guest` that made the store's crossing.
        unsafe { in_guest.into_host(&mut run) };
        self.activity.crossing = in_guest;
        in_guest.resume_guest();
        result
    }

    #[inline(always)]
    fn run_guarded(&mut self, work: impl FnOnce(&mut StoreCore) -> Result<u64, Halt>) -> Result<u64, Halt> {
        caught(|| self.may_go_on().map(|()| 0))?;
        let result = caught(|| work(self));
        self.check_after_host(result)
    }

    /// Whether [`StoreCore::check_after_host`] would find nothing to do.
    #[inline(always)]
    fn is_calm(&self) -> bool {
        self.may_plainly_go_on()
            && self.watch.as_ref().is_none_or(Watch::is_calm)
            && self.scope.memories.iter().all(|memory| memory.bytes() > 0)
    }

    #[inline(always)]
    fn check_after_host(&mut self, result: Result<u64, Halt>) -> Result<u64, Halt> {
        caught(|| {
            self.check_memories();
            let value = result?;
            // Host work that is not charged could otherwise run long past a deadline.
            self.keep_watch(clock::roughly_now)?;
            self.may_go_on().map(|()| value)
        })
    }

    #[inline(always)]
    pub(super) fn reply(&mut self, result: Result<u64, Halt>) -> Option<(u64, i64)> {
        match result {
            Ok(value) => Some((value, self.tank.portion)),
            Err(halt) => {
                self.activity.leaving = Some(Leaving::Halt(halt));
                None
            }
        }
    }
}

/// What a `HostEntry` does, given the store, its callee and its arguments.
pub(crate) trait HostWork: FnOnce(&mut StoreCore, usize, *const u64) -> Result<u64, Halt> {}

impl<F: FnOnce(&mut StoreCore, usize, *const u64) -> Result<u64, Halt>> HostWork for F {}

/// The body of every `HostEntry`. Each rare case is a last call, so that the usual one needs no frame of its own.
///
/// # Safety
/// The host trampoline called that entry with these arguments.
#[inline(always)]
pub(crate) unsafe fn serve(
    callee: usize,
    stack_left: u32,
    arguments: *const u64,
    fuel: i64,
    work: impl HostWork,
) -> Reply {
    // SAFETY: the caller vouches for the entry.
    let mut guest = unsafe { Waiting::begin() };
    let core = core_of(&mut guest);
    (core.tank.portion, core.activity.stack_left) = (fuel, stack_left);
    if !(core.may_plainly_go_on() && core.activity.crossing.is_direct()) {
        // SAFETY: these are the entry's arguments.
        return unsafe { serve_with_care(guest, callee, arguments, work) };
    }
    match caught(|| work(core, callee, arguments)) {
        Ok(value) if core.is_calm() => {
            core.activity.crossing.resume_guest();
            let fuel = core.tank.portion;
            guest.resume(value, fuel)
        }
        // SAFETY: likewise.
        Ok(value) => unsafe { check_and_reply(guest, arguments, value, None) },
        // SAFETY: likewise.
        Err(halt) => unsafe { check_and_reply(guest, arguments, 0, Some(halt)) },
    }
}

#[inline(always)]
fn core_of(guest: &mut Waiting) -> &mut StoreCore {
    // SAFETY: only `run_native` enters guest code, and its embedder is a `StoreCore`.
    unsafe { guest.embedder() }
}

/// # Safety
/// The entry was given these `arguments`.
#[inline(never)]
#[allow(improper_ctypes_definitions, reason = "the ABI only says that it cannot unwind")]
unsafe extern "C" fn serve_with_care(
    mut guest: Waiting,
    callee: usize,
    arguments: *const u64,
    work: impl HostWork,
) -> Reply {
    let core = core_of(&mut guest);
    let result = core.run_host(core.activity.stack_left, |core| work(core, callee, arguments));
    // SAFETY: the caller vouches for the arguments.
    unsafe { reply_to(guest, arguments, result) }
}

/// # Safety
/// The entry was given these `arguments`.
#[inline(never)]
#[allow(improper_ctypes_definitions, reason = "the ABI only says that it cannot unwind")]
unsafe extern "C" fn check_and_reply(
    mut guest: Waiting,
    arguments: *const u64,
    value: u64,
    halt: Option<Halt>,
) -> Reply {
    let core = core_of(&mut guest);
    let result = core.check_after_host(halt.map_or(Ok(value), Err));
    core.activity.crossing.resume_guest();
    // SAFETY: the caller vouches for the arguments.
    unsafe { reply_to(guest, arguments, result) }
}

/// # Safety
/// The entry was given these `arguments`.
#[inline]
unsafe fn reply_to(mut guest: Waiting, arguments: *const u64, result: Result<u64, Halt>) -> Reply {
    match core_of(&mut guest).reply(result) {
        Some((value, fuel)) => guest.resume(value, fuel),
        // SAFETY: the caller vouches for the arguments.
        None => unsafe { guest.leave(arguments) },
    }
}

#[inline(always)]
fn caught(work: impl FnOnce() -> Result<u64, Halt>) -> Result<u64, Halt> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(panic_as_fault(panic).into()))
}

#[cold]
pub(crate) fn panic_as_fault(panic: Box<dyn Any + Send>) -> LocalFault {
    let text = panic.downcast_ref::<&str>().copied().or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    let fault = LocalFault::HostPanic(text.unwrap_or("no message").to_owned());
    if text.is_none() {
        // Dropping an unknown payload could panic again.
        std::mem::forget(panic);
    }
    fault
}
