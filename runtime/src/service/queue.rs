//! The modules that wait for a worker: each at most once, the most urgent first.

use std::sync::{Arc, Weak};

use tierce_compiler::body::LoopHead;

use crate::code::module::ModuleData;
use crate::sys::clock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// It runs on the baseline meanwhile.
    Background,
    /// A thread is waiting for it, or is held in a loop.
    Awaited,
    Trusted,
}

pub(super) struct Job {
    /// A module that everyone has dropped is not compiled.
    pub module: Weak<ModuleData>,
    /// If it is for the code that takes over at a loop. Such a job is tried once, and leaves the module's state alone.
    pub from_loop: Option<LoopHead>,
    pub priority: Priority,
    pub failed_attempts: u32,
    /// A time on the clock.
    pub not_before: u64,
}

impl Job {
    pub fn new(module: &Arc<ModuleData>, from_loop: Option<LoopHead>, priority: Priority) -> Job {
        Job { module: Arc::downgrade(module), from_loop, priority, failed_attempts: 0, not_before: clock::now() }
    }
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
    pub fn pop(&mut self, now: u64) -> Option<Job> {
        let due = self.jobs.iter().enumerate().filter(|(_, job)| job.not_before <= now);
        let (position, _) = due.min_by_key(|(_, job)| std::cmp::Reverse(job.priority))?;
        Some(self.jobs.remove(position))
    }

    pub fn next_due(&self) -> Option<u64> {
        self.jobs.iter().map(|job| job.not_before).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_urgent_job_that_is_due_goes_first_and_equals_keep_their_order() {
        use Priority::{Awaited, Background, Trusted};
        let (mut queue, now) = (Queue::default(), 100);
        for (number, (priority, delay)) in
            (0..).zip([(Background, 0), (Trusted, 9), (Awaited, 0), (Background, 0), (Trusted, 0)])
        {
            let not_before = now + delay;
            queue.push(Job { module: Weak::new(), from_loop: None, priority, failed_attempts: number, not_before });
        }
        let order: Vec<u32> = std::iter::from_fn(|| queue.pop(now)).map(|job| job.failed_attempts).collect();
        assert_eq!((order, queue.next_due()), (vec![4, 2, 0, 3], Some(now + 9)));
    }
}
