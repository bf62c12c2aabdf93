//! How far a module is on its way to optimised code.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

use crate::lock;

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
    /// Compiling it passes a limit, for this reason. It is not tried again, unless it is trusted.
    Refused(String),
    /// Compiling failed through no fault of the module's, for this reason. It is tried again later.
    Failed(String),
}

#[derive(Debug, Default)]
pub(crate) struct Progress {
    state: Mutex<ModuleState>,
    changed: Condvar,
    trusted: AtomicBool,
}

impl Progress {
    pub fn get(&self) -> ModuleState {
        lock(&self.state).clone()
    }

    pub fn set(&self, state: ModuleState) {
        *lock(&self.state) = state;
        self.changed.notify_all();
    }

    /// Waits until the module is neither queued nor being compiled.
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
