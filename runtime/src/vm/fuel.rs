//! Taking fuel from a store, and asking its host for more.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::host_call::panic_as_fault;
use super::outcome::Halt;
use super::store::{Spoiled, StoreCore};
use crate::sys::clock;

impl StoreCore {
    /// Takes the size charge of an operator that is about to work.
    #[inline]
    pub(crate) fn charge_size(&mut self, amount: u64) -> Result<(), Halt> {
        if self.tank.is_metered {
            return self.charge(amount);
        }
        self.tank.portion -= amount.min(self.tank.portion_size).cast_signed();
        self.may_go_on()
    }

    /// Takes fuel for work that is about to be done.
    #[inline]
    pub(crate) fn charge(&mut self, amount: u64) -> Result<(), Halt> {
        while !self.tank.take(amount) {
            self.ask_for_fuel()?;
        }
        self.may_go_on()
    }

    /// Whether all that was spent is covered, and nothing has ended the call.
    #[inline]
    pub(crate) fn may_go_on(&mut self) -> Result<(), Halt> {
        if self.may_plainly_go_on() { Ok(()) } else { self.next_portion() }
    }

    #[inline(always)]
    pub(super) fn may_plainly_go_on(&self) -> bool {
        self.tank.portion >= 0 && self.spoiled.is_none()
    }

    #[cold]
    fn next_portion(&mut self) -> Result<(), Halt> {
        while self.spoiled.is_some() || !self.tank.refill() {
            self.ask_for_fuel()?;
        }
        if self.activity.is_running() {
            self.promote_running();
        }
        self.keep_watch(clock::now)
    }

    /// The host is asked only while the fuel is short, so every tier asks equally often, however late it notices.
    #[cold]
    fn ask_for_fuel(&mut self) -> Result<(), Halt> {
        let data = self.activity.data;
        let granted = match (&self.spoiled, &mut self.refueller) {
            (None, Some(refueller)) if data.is_lent() => catch_unwind(AssertUnwindSafe(|| refueller(data))),
            _ => Ok(0),
        };
        match granted {
            Ok(amount) if self.tank.add(amount) => self.keep_watch(clock::now),
            Ok(_) => Err(self.spoil(Spoiled::OutOfFuel)),
            Err(panic) => Err(self.spoil(Spoiled::Fault(panic_as_fault(panic)))),
        }
    }
}
