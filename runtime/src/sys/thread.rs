//! Starts the engine's threads in a known state, whatever the state of the host's thread that asks for one.

use std::{io, thread};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};

/// Given outright, so that `RUST_MIN_STACK` has no say.
const STACK_BYTES: usize = 2 << 20;
/// What a thread's own instructions raise. If one of these is blocked, the kernel ends the process instead.
const FAULTS: [Signal; 6] =
    [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGILL, Signal::SIGFPE, Signal::SIGTRAP, Signal::SIGSYS];

/// Starts a thread that takes none of the host's signals, and computes in the default float mode.
///
/// `SIGPIPE` and `SIGXFSZ` are blocked with the rest, so a write that would raise one just fails. The thread is
/// detached, because after a `fork` a handle on it could be neither joined nor dropped.
pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let faults = SigSet::from_iter(FAULTS);
    let mut asynchronous = SigSet::all();
    faults.iter().for_each(|fault| asynchronous.remove(fault));
    // A thread starts with its parent's mask. To block them only in the new one would leave a gap.
    let hosts_mask = asynchronous.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let started = thread::Builder::new().name(name.into()).stack_size(STACK_BYTES).spawn(move || {
        _ = faults.thread_unblock();
        tierce_signal::in_standard_float_mode(work);
    });
    _ = hosts_mask.thread_set_mask();
    started.map(drop)
}

#[cfg(target_arch = "x86_64")]
pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on this thread, and on others as far as they can be had, up to `threads` in all. They inherit this one's
/// signal mask.
pub(crate) fn side_by_side<T: Send>(threads: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().stack_size(2 << 20).spawn_scoped(scope, &work).ok();
        let helpers: Vec<_> = (1..threads).filter_map(start).collect();
        let own = work();
        let theirs =
            helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        theirs.chain([own]).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn swap_float_mode(new: u32) -> u32 {
        let mut old = 0;
        // SAFETY: both pointers are to whole words, and the test computes with no float.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &raw mut old, in(reg) &new, options(nostack))
        };
        old
    }

    #[test]
    fn a_thread_inherits_neither_float_mode_nor_mask_and_its_parent_keeps_both() {
        const DEFAULT_MXCSR: u32 = 0x1f80;
        const FLUSH_TO_ZERO: u32 = 0x9fc0;
        let state = || {
            let mask = SigSet::thread_get_mask().unwrap();
            (swap_float_mode(DEFAULT_MXCSR), mask.contains(Signal::SIGTERM), mask.contains(Signal::SIGSEGV))
        };
        let (report, reports) = std::sync::mpsc::channel();
        SigSet::from(Signal::SIGSEGV).thread_set_mask().unwrap();
        swap_float_mode(FLUSH_TO_ZERO);
        spawn("test", move || report.send(state()).unwrap()).unwrap();
        assert_eq!([state(), reports.recv().unwrap()], [(FLUSH_TO_ZERO, false, true), (DEFAULT_MXCSR, true, false)]);
    }
}
