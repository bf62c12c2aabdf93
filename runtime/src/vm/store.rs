//! What a store holds, and whether it may still be read.

use std::sync::Arc;

use super::activity::{Activity, HostData};
use super::engine::EngineData;
use super::gas::GasAccount;
use super::outcome::{Cause, Halt};
use super::profile::Profiler;
use super::scope::Scope;
use super::tank::Tank;
use super::watch::Watch;
use crate::base::config::Tier;
use crate::base::error::{Error, LocalFault};
use crate::base::ids::StoreId;
use crate::memory::data::MemoryData;

/// Gives more fuel, or zero. It is called with the host's state.
pub(crate) type Refueller = Box<dyn FnMut(HostData) -> u64 + Send>;

/// Why nothing in a store may be read. A tier may notice late that a call is over, so what it wrote differs by tier.
#[derive(Clone, Debug)]
pub(crate) enum Spoiled {
    OutOfFuel,
    Fault(LocalFault),
}

/// What a store has in place of the rules' limits of the same names. Neither is above its rule.
pub(crate) struct Caps {
    pub memory_pages: u32,
    pub stack_slots: u32,
}

/// All of a store but the host's state.
pub struct StoreCore {
    pub(crate) scope: Scope,
    pub(crate) tank: Tank,
    pub(crate) refueller: Option<Refueller>,
    pub(crate) gas: Option<GasAccount>,
    pub(crate) profiler: Option<Box<Profiler>>,
    pub(crate) watch: Option<Watch>,
    pub(crate) spoiled: Option<Spoiled>,
    pub(crate) activity: Activity,
    pub(crate) pinned_tier: Option<Tier>,
    /// How much fuel had been used when the baseline's share was last counted.
    pub(crate) fuel_counted: u64,
    /// For tests of a change of tier: for how many more portions of fuel optimised code is left unused.
    pub(crate) rehearsal: Option<u64>,
    pub(crate) caps: Caps,
    pub(crate) engine: Arc<EngineData>,
}

impl StoreCore {
    #[inline]
    pub(crate) fn new(engine: Arc<EngineData>) -> StoreCore {
        StoreCore {
            scope: Scope::new(None, None),
            tank: Tank::new(u64::MAX, &engine),
            refueller: None,
            gas: None,
            profiler: None,
            watch: None,
            spoiled: None,
            activity: Activity::default(),
            pinned_tier: engine.config.tier,
            fuel_counted: 0,
            rehearsal: None,
            caps: Caps { memory_pages: engine.rules().limits.memory_pages, stack_slots: engine.rules().stack_slots },
            engine,
        }
    }

    /// Drops all but the refuelling, the tier, the caps and a lasting deadline.
    pub(crate) fn reset(&mut self) {
        // The handles go first, since dropping a host's closure or object may panic.
        (self.scope.id, self.tank) = (StoreId::fresh(), Tank::new(u64::MAX, &self.engine));
        (self.gas, self.profiler) = (None, None);
        (self.spoiled, self.scope.last_tier) = (None, None);
        self.watch = self.watch.take().and_then(Watch::after_reset);
        let _objects = self.scope.attachment.take();
        self.release_instances();
        self.scope.memories.clear();
        self.scope.tables.clear();
        self.scope.host_globals.clear();
        self.scope.host_funcs.clear();
    }

    #[inline]
    pub(crate) fn owns(&self, handle: StoreId) -> Result<(), Error> {
        if handle == self.scope.id { Ok(()) } else { Err(foreign_handle(handle)) }
    }

    /// Whether the state behind a handle may be read or written.
    #[inline]
    pub(crate) fn admits(&self, handle: StoreId) -> Result<(), Error> {
        self.owns(handle)?;
        let is_whole = self.spoiled.is_none() && !self.scope.memories.iter().any(MemoryData::is_broken);
        if is_whole { Ok(()) } else { Err(Error::NeedsReset) }
    }

    /// Ends the call if its deadline has passed, or it was cancelled.
    #[inline]
    pub(crate) fn keep_watch(&mut self, now: impl FnOnce() -> u64) -> Result<(), Halt> {
        let Some(watch) = &self.watch else { return Ok(()) };
        watch.check(now).map_err(|fault| self.spoil(Spoiled::Fault(fault)))
    }

    /// The first reason stands, whatever a host function makes of it.
    #[cold]
    pub(crate) fn spoil(&mut self, reason: Spoiled) -> Halt {
        match self.spoiled.get_or_insert(reason) {
            Spoiled::Fault(fault) => fault.clone().into(),
            Spoiled::OutOfFuel => {
                self.tank.drain();
                Halt::new(Cause::OutOfFuel)
            }
        }
    }

    /// A local fault that a host function meets ends the call, even if the function swallows the error.
    pub(crate) fn spoil_if_calling(&mut self, fault: LocalFault) -> Error {
        if self.activity.is_running() {
            self.spoil(Spoiled::Fault(fault.clone()));
        }
        fault.into()
    }
}

impl Drop for StoreCore {
    #[inline]
    fn drop(&mut self) {
        self.release_instances();
    }
}

#[cold]
fn foreign_handle(handle: StoreId) -> Error {
    Error::Usage(match handle {
        StoreId::NONE => "there is no calling instance: the function was called by the host or through a table".into(),
        _ => "the handle belongs to another store, or the store was reset".into(),
    })
}
