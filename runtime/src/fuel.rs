//! A store's fuel. Guest code gets it in portions, so that it reports back now and then.

#[derive(Debug)]
pub(crate) struct Tank {
    limit: u64,
    /// What has not been handed out.
    reserve: u64,
    /// What is left of the portion in use: the fuel register. It is negative when more is needed.
    pub portion: i64,
    portion_size: u64,
}

impl Tank {
    #[inline]
    pub fn new(limit: u64, portion_size: u64) -> Tank {
        let portion = limit.min(portion_size);
        Tank { limit, reserve: limit - portion, portion: portion.cast_signed(), portion_size }
    }

    #[inline]
    pub fn remaining(&self) -> u64 {
        self.reserve.saturating_add_signed(self.portion)
    }

    pub fn used(&self) -> u64 {
        self.limit - self.remaining()
    }

    /// Hands out the next portion, and says whether that covers what was spent.
    pub fn refill(&mut self) -> bool {
        let wanted = self.portion_size.saturating_add_signed(-self.portion).min(self.reserve);
        self.reserve -= wanted;
        self.portion += wanted.cast_signed();
        self.portion >= 0
    }

    /// Takes `amount`, and says whether it was there. The portion may be left negative.
    #[inline]
    pub fn take(&mut self, amount: u64) -> bool {
        if amount <= self.portion_size {
            self.portion -= amount.cast_signed();
            return true;
        }
        let Some(left) = self.remaining().checked_sub(amount) else { return false };
        // An empty portion makes the guest report back at its next check.
        (self.reserve, self.portion) = (left, 0);
        true
    }

    pub fn drain(&mut self) {
        (self.reserve, self.portion) = (0, 0);
    }
}
