//! What an engine tells its operator: counters, and notices that are given once.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::lock;

const MAX_NOTICES: usize = 32;

/// What an engine has done since it was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Modules that were parsed and validated.
    pub modules_validated: u64,
    /// Loads that found the module in memory.
    pub memory_cache_hits: u64,
    /// Modules whose optimised code was found on disk.
    pub disk_cache_hits: u64,
    /// Modules that were compiled to optimised code.
    pub compiles: u64,
    /// Attempts to compile that failed or were refused.
    pub compile_failures: u64,
    /// Worker processes that were started.
    pub workers_started: u64,
    /// Modules that are waiting for a worker now.
    pub queue_length: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn increment(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Monitor {
    pub modules_validated: Counter,
    pub memory_cache_hits: Counter,
    pub disk_cache_hits: Counter,
    pub compiles: Counter,
    pub compile_failures: Counter,
    pub workers_started: Counter,
    notices: Mutex<Vec<(&'static str, String)>>,
}

impl Monitor {
    pub fn counters(&self, queue_length: usize) -> Counters {
        Counters {
            modules_validated: self.modules_validated.get(),
            memory_cache_hits: self.memory_cache_hits.get(),
            disk_cache_hits: self.disk_cache_hits.get(),
            compiles: self.compiles.get(),
            compile_failures: self.compile_failures.get(),
            workers_started: self.workers_started.get(),
            queue_length: queue_length as u64,
        }
    }

    /// Says that the engine works less well than it could. Each `consequence` is said once.
    pub fn notice(&self, consequence: &'static str, cause: impl std::fmt::Display) {
        let mut notices = lock(&self.notices);
        if notices.len() < MAX_NOTICES && notices.iter().all(|(said, _)| *said != consequence) {
            let text = format!("{consequence}: {cause}");
            notices.push((consequence, text.clone()));
            drop(notices);
            tracing::warn!("{text}");
        }
    }

    pub fn notices(&self) -> Vec<String> {
        lock(&self.notices).iter().map(|(_, text)| text.clone()).collect()
    }
}
