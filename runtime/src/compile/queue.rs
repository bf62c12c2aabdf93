//! The modules that wait for a worker: each at most once, the most urgent first.

use std::sync::{Arc, Weak};
use std::time::Instant;

use crate::module::ModuleData;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// It runs on the baseline meanwhile.
    Background,
    /// A thread is waiting for it.
    Awaited,
    Trusted,
}

pub(super) struct Job {
    /// A module that everyone has dropped is not compiled.
    pub module: Weak<ModuleData>,
    pub priority: Priority,
    pub failed_attempts: u32,
    pub not_before: Instant,
}

/// In order of arrival.
#[derive(Default)]
pub(super) struct Queue {
    jobs: Vec<Job>,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.jobs.len()
    }

    pub fn push(&mut self, job: Job) {
        self.jobs.push(job);
    }

    pub fn raise(&mut self, module: &Arc<ModuleData>, priority: Priority) {
        for job in self.jobs.iter_mut().filter(|job| job.module.as_ptr() == Arc::as_ptr(module)) {
            job.priority = job.priority.max(priority);
        }
    }

    pub fn forget_dropped_modules(&mut self) {
        self.jobs.retain(|job| job.module.strong_count() > 0);
    }

    /// The oldest of the most urgent jobs that are due.
    pub fn pop(&mut self, now: Instant) -> Option<Job> {
        let due = self.jobs.iter().enumerate().filter(|(_, job)| job.not_before <= now);
        let (position, _) = due.min_by_key(|(_, job)| std::cmp::Reverse(job.priority))?;
        Some(self.jobs.remove(position))
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.jobs.iter().map(|job| job.not_before).min()
    }
}
