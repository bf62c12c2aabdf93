//! A store's fuel. Guest code gets it in portions, so that it reports back now and then.

use super::engine::EngineData;

#[derive(Debug)]
pub(crate) struct Tank {
    limit: u64,
    /// What has not been handed out.
    reserve: u64,
    /// What is left of the portion in use: the fuel register. It is negative when more is needed.
    pub portion: i64,
    pub(super) portion_size: u64,
    /// If not, portions are only ticks, and come from nowhere.
    pub(super) is_metered: bool,
}

impl Tank {
    #[inline]
    pub fn new(limit: u64, engine: &EngineData) -> Tank {
        let (portion_size, is_metered) = (engine.fuel_portion, engine.config.rules.metered);
        let mut tank = Tank { limit, reserve: limit, portion: 0, portion_size, is_metered };
        tank.refill();
        tank
    }

    #[inline]
    pub fn remaining(&self) -> u64 {
        self.reserve.saturating_add_signed(if self.is_metered { self.portion } else { 0 })
    }

    #[inline]
    pub fn used(&self) -> u64 {
        self.limit.saturating_sub(self.remaining())
    }

    /// Hands out the next portion, and says whether that covers what was spent.
    #[inline]
    pub(super) fn refill(&mut self) -> bool {
        let mut wanted = self.portion_size.saturating_add_signed(self.portion.saturating_neg());
        if self.is_metered {
            wanted = wanted.min(self.reserve);
            self.reserve -= wanted;
        }
        self.portion = self.portion.saturating_add_unsigned(wanted);
        self.portion >= 0
    }

    /// Takes `amount`, and says whether it was there. The portion may be left negative.
    #[inline]
    pub(super) fn take(&mut self, amount: u64) -> bool {
        if self.is_metered && amount <= self.portion_size {
            self.portion = self.portion.saturating_sub_unsigned(amount);
            return true;
        }
        let Some(left) = self.remaining().checked_sub(amount) else { return false };
        self.reserve = left;
        if self.is_metered {
            // An empty portion makes the guest report back at its next check.
            self.portion = 0;
        }
        true
    }

    /// Says whether any of it fitted.
    pub(super) fn add(&mut self, amount: u64) -> bool {
        let amount = amount.min(u64::MAX - self.limit);
        (self.limit, self.reserve) = (self.limit + amount, self.reserve + amount);
        amount > 0
    }

    #[cfg(feature = "fuzzing")]
    pub fn set_portion_size(&mut self, size: u64) {
        (self.reserve, self.portion, self.portion_size) = (self.remaining(), 0, size);
    }

    pub fn drain(&mut self) {
        (self.reserve, self.portion) = (0, 0);
    }
}
