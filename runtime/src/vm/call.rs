//! A call from the host into a guest: its stack, its tier, and what its end means for the store.

use tierce_compiler::abi::stack_need_bytes;
use tierce_compiler::rules::REENTRY_SLOTS;
use tierce_compiler::trap::TrapKind;

use super::activity::{Activity, HostData};
use super::outcome::{Cause, Halt};
use super::store::{Spoiled, StoreCore};
use super::watch::Watch;
use crate::base::config::Tier;
use crate::base::error::{Error, LocalFault};
use crate::base::ids::FuncId;
use crate::sys::clock;
use crate::sys::guest::Needs;

impl StoreCore {
    /// Calls a function of this store. `arguments` are words of its parameter types and then one spare, and
    /// `results` has a word for each of its results.
    #[inline]
    pub(crate) fn call(
        &mut self,
        func: FuncId,
        data: HostData,
        arguments: &mut [u64],
        results: &mut [u64],
    ) -> Result<(), Halt> {
        let ended = self.call_under_watch(func, data, arguments, results);
        if self.watch.is_some() && !self.activity.is_running() {
            self.watch = self.watch.take().and_then(Watch::after_call);
        }
        ended
    }

    /// Like [`StoreCore::call`], but the deadline and the canceller stay for the next call.
    pub(crate) fn call_under_watch(
        &mut self,
        func: FuncId,
        data: HostData,
        arguments: &mut [u64],
        results: &mut [u64],
    ) -> Result<(), Halt> {
        self.require_unspoiled()?;
        self.check_memories();
        self.may_go_on()?;
        self.keep_watch(clock::now)?;
        if !self.activity.is_running() {
            self.update_tiers()?;
            self.fuel_counted = self.tank.used();
        }
        if func.is_made_in_store() {
            // It is host code, which no tier needs to compile.
            return self.run(func, Tier::Interpreter, data, arguments, results);
        }
        let tier = self.instance(func.instance).tier;
        self.scope.last_tier = Some(tier);
        self.engine.monitor.count_call(tier);
        if tier == Tier::Baseline {
            self.note_baseline_use();
        }
        let ended = self.run(func, tier, data, arguments, results);
        if tier == Tier::Baseline && !self.activity.is_running() {
            self.note_baseline_use();
        }
        ended
    }

    #[inline(always)]
    fn run(
        &mut self,
        func: FuncId,
        tier: Tier,
        data: HostData,
        arguments: &mut [u64],
        results: &mut [u64],
    ) -> Result<(), Halt> {
        let engine = &*self.engine;
        let stack_left = match self.activity.is_running() {
            false => self.caps.stack_slots,
            true => self.activity.stack_left.checked_sub(REENTRY_SLOTS).ok_or(TrapKind::StackOverflow)?,
        };
        let thread_bytes = engine.config.host_stack.thread_bytes();
        let (free_bytes, takes_faults) = (stack_need_bytes(stack_left), tier != Tier::Interpreter);
        let needs = Needs { stack_bytes: engine.stack_bytes, free_bytes, thread_bytes, takes_faults };
        let outer = std::mem::replace(&mut self.activity, Activity { data, ..Activity::default() });
        let work = |crossing| {
            self.activity.crossing = crossing;
            match tier {
                Tier::Interpreter => self.interpret(func, stack_left, arguments, results),
                Tier::Baseline | Tier::Optimized => self.run_native(func, stack_left, arguments, results),
            }
        };
        // SAFETY: only a host function of the outer call can reach a store in which that call is running.
        let ended = unsafe { outer.crossing.into_guest(needs, work) };
        self.check_memories();
        let ended = ended.unwrap_or_else(|error| Err(LocalFault::system("ready the thread for a call")(error).into()));
        let verdict = self.may_go_on().and_then(|()| ended.as_ref().err().map_or(Ok(()), |halt| self.spoil_for(halt)));
        // Before a host's error is dropped, which may panic.
        self.activity = outer;
        // A call that has spent more than it had is out of fuel, however it seemed to end.
        verdict.and(ended)
    }

    #[cold]
    fn spoil_for(&mut self, halt: &Halt) -> Result<(), Halt> {
        match &*halt.0 {
            Cause::OutOfFuel => Err(self.spoil(Spoiled::OutOfFuel)),
            Cause::Error(Error::Local(fault)) => Err(self.spoil(Spoiled::Fault(fault.clone()))),
            _ => Ok(()),
        }
    }

    /// A host function that calls into a spoiled store gets what spoiled it, and anyone else is told to reset it.
    #[inline]
    pub(crate) fn require_unspoiled(&mut self) -> Result<(), Halt> {
        match (&self.spoiled, self.activity.is_running()) {
            (None, _) => Ok(()),
            (Some(_), true) => self.may_go_on(),
            (Some(_), false) => Err(Error::NeedsReset.into()),
        }
    }
}
