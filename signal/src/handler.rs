//! The process's fault handlers. What is not a guest's trap goes to the handler that was there before.

use std::ffi::{c_int, c_void};
use std::io;
use std::sync::OnceLock;

use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};

use crate::activation::{FaultKind, handle_fault};
use crate::x86_64::Registers;

const SIGNALS: [Signal; 4] = [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGILL, Signal::SIGFPE];

static PREVIOUS: [OnceLock<SigAction>; SIGNALS.len()] = [const { OnceLock::new() }; SIGNALS.len()];

/// Installs the handlers, once for the process. A handler installed later must pass on the faults it does not know.
pub fn install_handlers() -> io::Result<()> {
    static INSTALLED: OnceLock<Result<(), Errno>> = OnceLock::new();
    let install = || {
        // The alternate stack is for the earlier handler's sake: it may be there to report a stack overflow.
        let flags = SaFlags::SA_SIGINFO | SaFlags::SA_ONSTACK | SaFlags::SA_NODEFER;
        let action = SigAction::new(SigHandler::SigAction(on_signal), flags, SigSet::empty());
        for (signal, previous) in SIGNALS.into_iter().zip(&PREVIOUS) {
            // SAFETY: `on_signal` acts only on faults of the interrupted thread's own guest, and chains the rest.
            let replaced = unsafe { sigaction(signal, &action) }?;
            previous.get_or_init(|| replaced);
        }
        Ok(())
    };
    Ok((*INSTALLED.get_or_init(install))?)
}

extern "C" fn on_signal(number: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a valid description of the signal.
    let (from_kernel, address) = unsafe { ((*info).si_code > 0, (*info).si_addr() as usize) };
    let kind = match number {
        libc::SIGSEGV => FaultKind::Protection(address),
        libc::SIGBUS => FaultKind::MissingPage(address),
        _ => FaultKind::Instruction,
    };
    let errno = Errno::last_raw();
    // SAFETY: with `SA_SIGINFO`, the third argument is the interrupted context, and it is ours to change.
    let handled = from_kernel && handle_fault(kind, &mut Registers(unsafe { &mut *context.cast() }));
    Errno::set_raw(errno);
    if !handled && let Some(position) = SIGNALS.iter().position(|signal| *signal as c_int == number) {
        pass_on(position, from_kernel, info, context);
    }
}

fn pass_on(position: usize, from_kernel: bool, info: *mut libc::siginfo_t, context: *mut c_void) {
    let signal = SIGNALS[position];
    // Unset only while the handlers are being installed. The fault will come again.
    let Some(previous) = PREVIOUS[position].get() else { return };
    match previous.handler() {
        SigHandler::SigAction(handler) => handler(signal as c_int, info, context),
        SigHandler::Handler(handler) => handler(signal as c_int),
        SigHandler::SigIgn if !from_kernel => {}
        SigHandler::SigDfl | SigHandler::SigIgn => {
            // SAFETY: this restores the default action, which ends the process when the fault comes again.
            _ = unsafe { sigaction(signal, previous) };
            if !from_kernel {
                _ = raise(signal);
            }
        }
    }
}
