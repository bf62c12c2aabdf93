//! Deadlines and cancellation. A guest reports back for each portion of fuel, so neither needs a timer or a signal.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::base::error::LocalFault;
use crate::sys::clock;

/// Stops a store's calls from any thread. Once the calls that it was made for have ended, it does nothing.
#[derive(Clone, Debug)]
pub struct Canceller(Arc<AtomicBool>);

impl Canceller {
    /// Makes the call end with [`LocalFault::Cancelled`], unless it ends first. It may not have begun yet.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// What may stop a store's calls.
#[derive(Default)]
pub(crate) struct Watch {
    pub next_call: Guard,
    pub lasting: Guard,
}

const NEVER: u64 = u64::MAX;

pub(crate) struct Guard {
    /// A time on the clock.
    deadline: u64,
    canceller: Option<Canceller>,
}

impl Default for Guard {
    fn default() -> Guard {
        Guard { deadline: NEVER, canceller: None }
    }
}

impl Guard {
    pub fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.deadline = deadline.map_or(NEVER, clock::at);
    }

    pub fn canceller(&mut self) -> Canceller {
        self.canceller.get_or_insert_with(|| Canceller(Arc::default())).clone()
    }

    #[inline]
    fn is_cancelled(&self) -> bool {
        self.canceller.as_ref().is_some_and(|canceller| canceller.0.load(Ordering::Relaxed))
    }
}

impl Watch {
    /// `now` is asked only if there is a deadline.
    #[inline]
    pub fn check(&self, now: impl FnOnce() -> u64) -> Result<(), LocalFault> {
        if self.is_cancelled() {
            return Err(LocalFault::Cancelled);
        }
        let deadline = self.deadline();
        if deadline != NEVER && now() >= deadline { Err(LocalFault::Deadline) } else { Ok(()) }
    }

    /// Whether [`Watch::check`] would pass without the clock.
    #[inline(always)]
    pub fn is_calm(&self) -> bool {
        self.deadline() == NEVER && !self.is_cancelled()
    }

    #[inline(always)]
    fn is_cancelled(&self) -> bool {
        self.next_call.is_cancelled() || self.lasting.is_cancelled()
    }

    #[inline(always)]
    fn deadline(&self) -> u64 {
        self.next_call.deadline.min(self.lasting.deadline)
    }

    /// What is left of it once a call has ended.
    pub fn after_call(self) -> Option<Watch> {
        let lasts = self.lasting.deadline != NEVER || self.lasting.canceller.is_some();
        lasts.then(|| Watch { next_call: Guard::default(), ..self })
    }

    /// What is left of it once its store is reset.
    pub fn after_reset(self) -> Option<Watch> {
        let lasting = Guard { canceller: None, ..self.lasting };
        Watch { lasting, ..self }.after_call()
    }
}
