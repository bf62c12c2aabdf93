//! One call into guest code, as this thread's trampolines and signal handler see it.

use std::cell::{Cell, UnsafeCell};
use std::ptr;
use std::sync::atomic::{Ordering, compiler_fence};

use crate::call::{BACKTRACE_FRAMES, Backtrace, Call, Embedder, Exit, Fault, FaultKind, Reply, Verdict};
use crate::delivery::Blocked;
use crate::x86_64::{Entry, REGISTER_ARGUMENTS, Registers, enter_guest};

impl Reply {
    /// In place of the fuel, which never falls this low. The value is then the frame to leave.
    pub(crate) const LEAVE: i64 = i64::MIN;
}

impl Backtrace {
    /// # Safety
    /// `frame` starts a chain of generated code's frame records that leads to `entry_frame`.
    unsafe fn capture(mut pc: usize, mut frame: usize, entry_frame: usize) -> Backtrace {
        let mut trace = Backtrace::default();
        while frame < entry_frame && trace.len < BACKTRACE_FRAMES {
            trace.addresses[trace.len] = pc;
            trace.len += 1;
            // SAFETY: a frame record is the caller's frame pointer, then the return address.
            [frame, pc] = unsafe { *(frame as *const [usize; 2]) };
        }
        trace
    }
}

pub(crate) struct Activation {
    entry: UnsafeCell<Entry>,
    embedder: *mut dyn Embedder,
    /// The faults that were found blocked after a host function.
    blocked: Cell<Blocked>,
    backtrace: UnsafeCell<Option<Backtrace>>,
}

/// What a thread knows of the calls on it. A host function may switch to another coroutine, which may begin and end
/// calls of its own, so no call counts on finding this as it left it.
struct Thread {
    /// The call whose guest code is running. It is null whenever host code runs.
    running: Cell<*const Activation>,
    /// The call for which faults were last unblocked, until any call ends. It is only compared.
    opened_for: Cell<*const Activation>,
}

thread_local! {
    static THREAD: Thread = const { Thread { running: Cell::new(ptr::null()), opened_for: Cell::new(ptr::null()) } };
}

/// # Safety
/// Guest code was running on this thread until now, and the reference is not kept beyond its call.
#[inline(always)]
unsafe fn interrupted<'a>() -> &'a Activation {
    // SAFETY: guest code only runs under `enter`, whose activation outlives it.
    unsafe { &*THREAD.with(|thread| thread.running.get()) }
}

#[inline(always)]
fn set_running(activation: *const Activation) {
    // The handler reads it, so no work may move across this.
    compiler_fence(Ordering::SeqCst);
    THREAD.with(|thread| thread.running.set(activation));
    compiler_fence(Ordering::SeqCst);
}

/// Calls generated code on the current stack.
///
/// # Safety
/// This runs inside `Crossing::into_guest`, which takes faults and has the room that the code needs, and `call` is right for that code.
/// Every `HostEntry` that the code can reach takes the embedder for an `E`.
#[inline]
pub unsafe fn enter<E: Embedder + 'static>(call: Call<'_>, embedder: &mut E) -> Exit {
    let Call { code, callee, stack_left, fuel, mut arguments } = call;
    let argument_count = arguments.len();
    let mut padded = [0; REGISTER_ARGUMENTS];
    if argument_count < REGISTER_ARGUMENTS {
        padded.iter_mut().zip(arguments).for_each(|(word, argument)| *word = *argument);
        arguments = &padded;
    }
    let (stack_left, arguments) = (stack_left.into(), arguments.as_ptr());
    let activation = Activation {
        entry: UnsafeCell::new(Entry { frame: 0, code, callee, stack_left, fuel, arguments, argument_count }),
        embedder,
        blocked: Cell::default(),
        backtrace: UnsafeCell::new(None),
    };
    THREAD.with(|thread| thread.opened_for.set(&activation));
    set_running(&activation);
    // SAFETY: the caller vouches for the call, and the register arguments are all readable.
    let Reply { value, fuel } = unsafe { enter_guest(activation.entry.get()) };
    activation.end();
    match fuel {
        Reply::LEAVE => Exit::Left(activation.backtrace.into_inner().map(Box::new)),
        _ => Exit::Returned { value, fuel },
    }
}

/// A guest that has called a [`HostEntry`](crate::HostEntry), and waits for its reply.
#[repr(transparent)]
pub struct Waiting(*const Activation);

impl Waiting {
    /// # Safety
    /// The host trampoline has just called the entry, which gives the reply that this makes.
    #[inline(always)]
    pub unsafe fn begin() -> Waiting {
        // SAFETY: guest code called the trampoline that called us.
        let activation = unsafe { interrupted() };
        set_running(ptr::null());
        Waiting(activation)
    }

    #[inline(always)]
    fn activation(&self) -> &Activation {
        // SAFETY: it lasts until the guest is left, which is after the reply.
        unsafe { &*self.0 }
    }

    /// # Safety
    /// The call's embedder is an `E`.
    #[inline(always)]
    pub unsafe fn embedder<E>(&mut self) -> &mut E {
        // SAFETY: the caller vouches for the type, and the guest that it is lent to is waiting.
        unsafe { &mut *self.activation().embedder.cast::<E>() }
    }

    #[inline(always)]
    pub fn resume(self, value: u64, fuel: i64) -> Reply {
        self.activation().resume(value, fuel)
    }

    /// # Safety
    /// The entry was given these `arguments`.
    #[cold]
    pub unsafe fn leave(self, arguments: *const u64) -> Reply {
        let activation = self.activation();
        // SAFETY: the trampoline put a frame record of its caller right beneath the arguments.
        unsafe { activation.record_backtrace(*arguments.sub(1) as usize, *arguments.sub(2) as usize) };
        activation.resume(activation.entry_frame() as u64, Reply::LEAVE)
    }
}

/// What the refuel trampoline runs.
pub(crate) unsafe extern "C" fn refuel(fuel: i64) -> Reply {
    // SAFETY: guest code called the trampoline that called us.
    let activation = unsafe { interrupted() };
    // SAFETY: the guest that the embedder is lent to is waiting for us.
    activation.in_host(|| Some((0, unsafe { &mut *activation.embedder }.refuel(fuel)?)))
}

/// What the lazy trampolines run. In place of a value and fuel it replies with the code and its first argument.
pub(crate) unsafe extern "C" fn resolve(callee: usize, body: u32) -> Reply {
    // SAFETY: guest code called the trampoline that called us.
    let activation = unsafe { interrupted() };
    let body = Some(body).filter(|body| *body != u32::MAX);
    // SAFETY: the guest that the embedder is lent to is waiting for us, and the trampolines pass on what it passed.
    let resolve = || unsafe { (*activation.embedder).resolve(callee, body) };
    activation.in_host(|| resolve().map(|(code, callee)| (code as u64, callee as i64)))
}

/// Whether the fault was dealt with.
pub(crate) fn handle_fault(kind: FaultKind, registers: &mut Registers<'_>) -> bool {
    // SAFETY: the pointer is null unless the activation's guest code was running.
    let Some(activation) = (unsafe { THREAD.with(|thread| thread.running.get()).as_ref() }) else { return false };
    let fault = Fault { kind, pc: registers.pc(), fuel: registers.fuel() };
    // As host code, so that a fault of the judge's own goes elsewhere.
    set_running(ptr::null());
    // SAFETY: no host code of this call was running, so nothing else is using the embedder.
    let verdict = unsafe { &mut *activation.embedder }.judge(&fault);
    set_running(activation);
    if verdict == Verdict::Leave {
        // SAFETY: at a trap site the function has set its frame up, as have all its callers.
        unsafe { activation.record_backtrace(fault.pc, registers.frame()) };
    }
    if matches!(verdict, Verdict::Leave | Verdict::Abandon) {
        registers.leave(activation.entry_frame());
    }
    verdict != Verdict::Foreign
}

impl Activation {
    #[inline(always)]
    fn in_host(&self, work: impl FnOnce() -> Option<(u64, i64)>) -> Reply {
        set_running(ptr::null());
        let (value, fuel) = work().unwrap_or_else(|| (self.entry_frame() as u64, Reply::LEAVE));
        self.resume(value, fuel)
    }

    /// Neither this nor `end` is in line, because a coroutine may have moved to another thread, and the compiler takes
    /// the address of a thread's variable to be the same throughout a function. Since it cannot unwind,
    /// an entry can end with a jump to it.
    #[inline(never)]
    extern "C" fn resume(&self, value: u64, fuel: i64) -> Reply {
        if !ptr::eq(THREAD.with(|thread| thread.opened_for.get()), self) {
            return self.reopen(value, fuel);
        }
        set_running(self);
        Reply { value, fuel }
    }

    #[cold]
    #[inline(never)]
    extern "C" fn reopen(&self, value: u64, fuel: i64) -> Reply {
        // The same system calls succeeded when the call began.
        _ = self.blocked.get().and_open_the_way().map(|blocked| self.blocked.set(blocked));
        THREAD.with(|thread| thread.opened_for.set(self));
        set_running(self);
        Reply { value, fuel }
    }

    #[inline(never)]
    fn end(&self) {
        set_running(ptr::null());
        THREAD.with(|thread| thread.opened_for.set(ptr::null()));
        self.blocked.get().block_again();
    }

    fn entry_frame(&self) -> usize {
        // SAFETY: the only write is the one that `enter_guest` made before the guest started.
        unsafe { (*self.entry.get()).frame }
    }

    /// # Safety
    /// As for [`Backtrace::capture`].
    #[cold]
    unsafe fn record_backtrace(&self, pc: usize, frame: usize) {
        // SAFETY: the caller vouches for the frames, and nothing reads the cell until the guest is left.
        unsafe { *self.backtrace.get() = Some(Backtrace::capture(pc, frame, self.entry_frame())) };
    }
}
