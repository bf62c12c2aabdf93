//! Getting optimised code: the cache, the queue, the supervisors and the worker process.

pub(crate) mod artifacts;
#[cfg(not(tierce_portable))]
mod channel;
#[cfg_attr(tierce_portable, path = "closed_desk.rs")]
pub(crate) mod desk;
#[cfg(feature = "s3")]
pub(crate) mod fleet;
#[cfg(all(feature = "fuzzing", tierce_optimizer))]
pub mod fuzzing;
#[cfg(not(tierce_portable))]
mod process;
mod protocol;
pub(crate) mod queue;
#[cfg(not(tierce_portable))]
mod supervisor;
#[cfg(tierce_optimizer)]
pub(crate) mod worker;

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Why an attempt to compile gave no code.
#[derive(Debug)]
enum Failure {
    /// The module passes a limit. Another attempt would end the same way.
    Refused(String),
    /// The worker died or misbehaved. Another attempt may well succeed.
    Crashed(String),
    /// The verifier refused the code. The worker is to blame, and may have been led astray by another module.
    Unsound(String),
    /// No worker can be had.
    Unavailable(String),
}

#[cfg(feature = "s3")]
impl Failure {
    fn into_reason(self) -> String {
        let (Self::Refused(reason) | Self::Crashed(reason) | Self::Unsound(reason) | Self::Unavailable(reason)) = self;
        reason
    }
}

/// Gives `None` if `work` panics. Even logging can, since the subscriber is the host's code.
fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    // So can dropping what was thrown.
    let discard = |payload| _ = catch_unwind(AssertUnwindSafe(|| drop(payload))).map_err(std::mem::forget);
    catch_unwind(AssertUnwindSafe(work)).map_err(discard).ok()
}
