//! How far a module is on its way to optimised code.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::base::lock;
use crate::sys::clock;
use crate::sys::fork::HomeProcess;

/// How long a module whose compile failed stays on the baseline before a call queues it again.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
const AT_ONCE: u64 = 0;
const NEVER: u64 = u64::MAX;

pub(crate) const FORKED: &str =
    "this process was forked after the engine began to compile, so it needs an engine of its own";

/// How far a module is on its way to optimised code. No state changes a result.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModuleState {
    /// Nothing has asked for optimised code yet.
    #[default]
    Loaded,
    /// It waits for a worker.
    Queued,
    /// A worker is compiling it.
    Compiling,
    /// Its optimised code is there.
    Optimized,
    /// Compiling it passes a limit, or the verifier refuses its code, for this reason. It is not tried again, unless it is trusted.
    Refused(String),
    /// Compiling failed through no fault of the module's, for this reason. It is tried again later.
    Failed(String),
}

#[derive(Debug, Default)]
pub(crate) struct Progress {
    state: Mutex<ModuleState>,
    changed: Condvar,
    /// Where it was queued. No thread of another process will ever finish it.
    home: HomeProcess,
    trusted: AtomicBool,
    /// From which time on the clock a call should queue the module. Calls read this, and take no lock.
    due: AtomicU64,
    baseline_fuel: AtomicU64,
}

impl Progress {
    pub fn get(&self) -> ModuleState {
        if !self.home.is_elsewhere() {
            return lock(&self.state).clone();
        }
        match self.state.try_lock().as_deref() {
            Ok(ModuleState::Queued | ModuleState::Compiling) | Err(_) => ModuleState::Failed(FORKED.into()),
            Ok(state) => state.clone(),
        }
    }

    pub fn set(&self, state: ModuleState) {
        if state == ModuleState::Queued {
            self.home.claim();
        }
        let mut current = lock(&self.state);
        match state {
            ModuleState::Loaded | ModuleState::Failed(_) => self.postpone(PAUSE_AFTER_FAILURE),
            _ => self.due.store(NEVER, Ordering::Relaxed),
        }
        *current = state;
        self.changed.notify_all();
    }

    pub fn postpone(&self, pause: Duration) {
        self.due.store(clock::after(pause), Ordering::Relaxed);
    }

    /// Counts `fuel`, and says whether the module should be queued now.
    #[inline]
    pub fn is_due_after(&self, fuel: u64, threshold: u64) -> bool {
        let add = |spent: u64| (spent < threshold).then(|| spent.saturating_add(fuel));
        let is_hot = || match self.baseline_fuel.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add) {
            Ok(before) => before.saturating_add(fuel) >= threshold,
            Err(_) => true,
        };
        match self.due.load(Ordering::Relaxed) {
            NEVER => false,
            AT_ONCE => is_hot(),
            due => clock::now() >= due && is_hot(),
        }
    }

    /// Waits until the module is neither queued nor being compiled. A supervisor settles every job that it takes.
    pub fn wait(&self) -> ModuleState {
        let busy = |state: &mut ModuleState| matches!(state, ModuleState::Queued | ModuleState::Compiling);
        self.changed.wait_while(lock(&self.state), busy).unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn trust(&self) {
        self.trusted.store(true, Ordering::Relaxed);
    }

    pub fn is_trusted(&self) -> bool {
        self.trusted.load(Ordering::Relaxed)
    }
}
