//! Optimised code that takes over a running baseline function at one of its loops.
//!
//! Only a call that began before its module was optimised can need any. So it is compiled on demand, for a few loops,
//! and kept only in memory.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};

use tierce_compiler::body::LoopHead;
use tierce_compiler::machine::InlinedCallees;
use tierce_compiler::trap::TrapCause;

use super::optimized::OptimizedCode;
use crate::base::lock;

/// Each costs the worker a validation and one function.
const MAX_LOOPS: usize = 16;

#[derive(Default)]
pub(crate) struct LoopCode {
    /// They are set in order. One has no code if its compile failed.
    settled: [OnceLock<(LoopHead, Option<OptimizedCode>)>; MAX_LOOPS],
    demand: Mutex<Demand>,
    changed: Condvar,
}

#[derive(Default)]
struct Demand {
    reports: HashMap<LoopHead, u32>,
    /// One is compiled at a time, since that may be all that the call needs.
    is_compiling: bool,
}

impl LoopCode {
    fn all_settled(&self) -> impl Iterator<Item = &(LoopHead, Option<OptimizedCode>)> {
        self.settled.iter().map_while(OnceLock::get)
    }

    pub fn entry(&self, head: LoopHead) -> Option<usize> {
        Some(self.all_settled().find(|(at, _)| *at == head)?.1.as_ref()?.entries()(0))
    }

    /// Counts a report from the loop, and says whether it is now to be compiled. If so, [`LoopCode::settle`] must follow.
    pub fn is_due_after(&self, head: LoopHead, reports: u32) -> bool {
        // Another thread's report is as good, and a process that was forked may find the lock held.
        let Ok(mut demand) = self.demand.try_lock() else { return false };
        // After a failure, which may have taken the worker's whole time, the module gets no more.
        let is_barred = self.all_settled().any(|(at, code)| *at == head || code.is_none());
        if demand.is_compiling || is_barred || self.all_settled().count() == MAX_LOOPS {
            return false;
        }
        let count = demand.reports.entry(head).or_default();
        *count += 1;
        demand.is_compiling = *count >= reports;
        demand.is_compiling
    }

    pub fn settle(&self, head: LoopHead, code: Option<OptimizedCode>) {
        let mut demand = lock(&self.demand);
        if let Some(place) = self.settled.iter().find(|place| place.get().is_none()) {
            place.get_or_init(|| (head, code));
        }
        *demand = Demand::default();
        self.changed.notify_all();
    }

    pub fn wait(&self) {
        let settled = self.changed.wait_while(lock(&self.demand), |demand| demand.is_compiling);
        drop(settled.unwrap_or_else(PoisonError::into_inner));
    }

    pub fn inlined_at(&self, pc: usize) -> Option<InlinedCallees> {
        self.all_settled().find_map(|(_, code)| code.as_ref()?.inlined_at(pc))
    }

    /// It takes no lock, so a signal handler can ask.
    pub fn trap_at(&self, pc: usize) -> Option<TrapCause> {
        self.all_settled().find_map(|(_, code)| code.as_ref()?.trap_at(pc))
    }
}
