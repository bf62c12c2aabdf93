//! Getting optimised code: the cache, the queue, the supervisors and the worker process.

pub(crate) mod artifacts;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod process;
mod protocol;
pub(crate) mod queue;
#[cfg(feature = "cranelift")]
mod sandbox;
pub(crate) mod service;
mod supervisor;
#[cfg(feature = "cranelift")]
pub(crate) mod worker;

/// Why an attempt to compile gave no code.
#[derive(Debug)]
enum Failure {
    /// The module passes a limit. Another attempt would end the same way.
    Refused(String),
    /// The worker died or misbehaved. Another attempt may well succeed.
    Crashed(String),
    /// No worker can be had.
    Unavailable(String),
}
