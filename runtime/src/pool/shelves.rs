//! A pool's idle slots. Each thread has a shelf of its own, and looks at the others only when that has nothing apt.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::slot::{Request, Slot};
use crate::base::allocation::SlotChoice;
use crate::base::lock;
use crate::base::shards::Sharded;

/// A shelf has the pool swept after this many releases.
const RELEASES_PER_SWEEP: u32 = 512;
/// A slot beyond the warm ones, or with a mirrored memory, is given up once this many sweeps have found it idle.
const IDLE_SWEEPS: u32 = 4;
/// Giving a slot up takes tens of microseconds, and one call pays for the sweep.
const MOST_GIVEN_UP: usize = 64;
/// The memories of about this many slots fit in a CPU's cache.
const WARM_NEIGHBOURS: usize = 8;

/// A slot, beside what a search looks at.
struct Idle {
    module: u64,
    has_mirror: bool,
    /// Of its memory, and of its context and tables.
    bytes: [usize; 2],
    sweeps: u32,
    slot: Box<Slot>,
}

#[derive(Default)]
struct Shelf {
    /// The slot that was released last comes last.
    slots: Vec<Idle>,
    releases: u32,
    /// What the slots hold.
    bytes: usize,
    /// How much of the pool's budget this shelf has claimed. It is never less than `bytes`.
    claimed: usize,
}

impl Shelf {
    /// A module with little data takes the mirrored memory that was used last, whose pages are still in the cache.
    #[inline]
    fn take(&mut self, position: usize, request: Request) -> Box<Slot> {
        let Idle { mut slot, has_mirror, bytes, .. } = self.slots.remove(position);
        self.bytes -= bytes[0] + bytes[1];
        slot.is_cold = self.slots.len() - position >= WARM_NEIGHBOURS;
        if request.wants_mirror && !has_mirror {
            self.lend_mirror(&mut slot);
        }
        slot
    }

    fn lend_mirror(&mut self, slot: &mut Slot) {
        if let Some(lender) = self.slots.iter_mut().rfind(|idle| idle.has_mirror) {
            self.bytes -= std::mem::take(&mut lender.bytes[0]);
            (lender.has_mirror, slot.is_cold, slot.memory) = (false, false, lender.slot.memory.take());
        }
    }
}

pub(super) struct Shelves {
    shelves: Sharded<Mutex<Shelf>>,
    /// How many slots may still be made. Whoever holds this may lock every shelf.
    unmade: Mutex<u32>,
    /// A shelf with this many slots reuses its oldest for a new module, without a look at the others.
    fair_share: AtomicUsize,
    /// The sum of the shelves' claims.
    claimed: AtomicUsize,
    /// Descriptors have run short, so a shelf keeps only one mirrored memory.
    is_short: AtomicBool,
    warm_slots: usize,
    idle_bytes: usize,
    choice: SlotChoice,
}

impl Shelves {
    pub fn new(capacity: u32, warm_slots: u32, idle_bytes: usize, choice: SlotChoice) -> Shelves {
        let (shelves, claimed, is_short) = Default::default();
        let (unmade, warm_slots) = (Mutex::new(capacity), warm_slots.max(1) as usize);
        Shelves { shelves, unmade, fair_share: usize::MAX.into(), claimed, is_short, warm_slots, idle_bytes, choice }
    }

    /// `None` means that every slot is in use.
    #[inline]
    pub fn take(&self, request: Request) -> Option<Box<Slot>> {
        if self.choice == SlotChoice::NextAvailable {
            let mut own = lock(self.shelves.own());
            let oldest = || (own.slots.len() >= self.fair_share.load(Ordering::Relaxed)).then_some(0);
            if let Some(position) = own.slots.iter().rposition(|idle| idle.module == request.module).or_else(oldest) {
                return Some(own.take(position, request));
            }
        }
        self.take_from_any(request)
    }

    #[inline]
    pub fn put(&self, mut slot: Box<Slot>) {
        // It would push out every other slot, and then itself.
        slot.memory.take_if(|memory| memory.idle_bytes() > self.idle_bytes);
        let has_mirror = slot.memory.as_ref().is_some_and(|memory| memory.is_mirrored());
        let bytes = [slot.memory.as_ref().map_or(0, |memory| memory.idle_bytes()), 8 * slot.words()];
        let mut own = lock(self.shelves.own());
        if self.is_short() && has_mirror && own.slots.iter().any(|idle| idle.has_mirror) {
            drop((own, slot));
            *lock(&self.unmade) += 1;
            return;
        }
        own.slots.push(Idle { module: slot.module, has_mirror, bytes, sweeps: 0, slot });
        own.bytes += bytes[0] + bytes[1];
        own.releases = (own.releases + 1) % RELEASES_PER_SWEEP;
        // A claim is not handed back when a slot is taken, so that threads do not fight over the sum.
        let more = own.bytes.saturating_sub(own.claimed);
        own.claimed += more;
        let is_over = more > 0 && self.claimed.fetch_add(more, Ordering::Relaxed) + more > self.idle_bytes;
        if own.releases == 0 || is_over {
            drop(own);
            self.sweep(!is_over);
        }
    }

    pub fn is_short(&self) -> bool {
        self.is_short.load(Ordering::Relaxed)
    }

    pub fn note_shortage(&self) {
        self.is_short.store(true, Ordering::Relaxed);
    }

    /// Gives up the slots that are over the budget. With `is_due` it also gives up those that only a burst needed.
    #[cold]
    fn sweep(&self, is_due: bool) {
        let mut unmade = lock(&self.unmade);
        let mut shelves: Vec<_> = self.shelves.iter().map(lock).collect();
        let mut given_up = Vec::new();
        let is_spent = |idle: &Idle| idle.bytes[0] > 0 && idle.slot.memory.as_ref().is_some_and(|it| it.is_spent());
        if is_due {
            self.is_short.store(false, Ordering::Relaxed);
            self.fair_share.store(usize::MAX, Ordering::Relaxed);
            let idle: usize = shelves.iter().map(|shelf| shelf.slots.len()).sum();
            let mut surplus = idle.saturating_sub(self.warm_slots);
            for Shelf { slots, bytes, .. } in shelves.iter_mut().map(|shelf| &mut **shelf) {
                let is_stale = |idle: &mut Idle| {
                    idle.sweeps = idle.sweeps.saturating_add(1);
                    // A mirrored memory that is needed moves on to the slots that are in use.
                    let is_stale = idle.sweeps >= IDLE_SWEEPS && (surplus > 0 || idle.has_mirror || is_spent(idle));
                    surplus = surplus.saturating_sub(is_stale.into());
                    is_stale
                };
                let stale =
                    slots.extract_if(..slots.len().saturating_sub(1), is_stale).take(MOST_GIVEN_UP - given_up.len());
                given_up.extend(stale.inspect(|idle| *bytes -= idle.bytes[0] + idle.bytes[1]));
            }
        }
        while shelves.iter().map(|shelf| shelf.bytes).sum::<usize>() > self.idle_bytes
            && let Some(heaviest) = shelves.iter_mut().max_by_key(|shelf| shelf.bytes)
        {
            let oldest = heaviest.slots.remove(0);
            heaviest.bytes -= oldest.bytes[0] + oldest.bytes[1];
            given_up.push(oldest);
        }
        shelves.iter_mut().for_each(|shelf| shelf.claimed = shelf.bytes);
        self.claimed.store(shelves.iter().map(|shelf| shelf.claimed).sum(), Ordering::Relaxed);
        *unmade += given_up.len() as u32;
        // They are unmapped outside the locks.
        drop((shelves, unmade));
    }

    /// With every shelf locked at once, so that no idle slot can be missed.
    #[cold]
    fn take_from_any(&self, request: Request) -> Option<Box<Slot>> {
        let mut unmade = lock(&self.unmade);
        let mut shelves: Vec<_> = self.shelves.iter().map(lock).collect();
        let own = self.shelves.iter().position(|shelf| std::ptr::eq(shelf, self.shelves.own()))?;
        let (idle, bytes) = shelves.iter().fold((0, 0), |sum, shelf| (sum.0 + shelf.slots.len(), sum.1 + shelf.bytes));
        let may_make =
            *unmade > 0 && (idle == 0 || idle < self.warm_slots && bytes < self.idle_bytes - self.idle_bytes / 8);
        let places =
            || shelves.iter().enumerate().flat_map(|(shelf, on_it)| (0..on_it.slots.len()).map(move |at| (shelf, at)));
        // A thread that is at work would only take the module's slot back, so one that has slots of its own leaves it.
        let may_steal = shelves[own].slots.is_empty() || self.choice == SlotChoice::Random;
        let is_the_modules =
            |(shelf, at): &(usize, usize)| may_steal && shelves[*shelf].slots[*at].module == request.module;
        let has_own = places().any(|place| is_the_modules(&place));
        if !has_own && may_make {
            *unmade -= 1;
            let mut slot = Box::new(Slot { is_pooled: true, ..Slot::default() });
            if request.wants_mirror {
                shelves[own].lend_mirror(&mut slot);
            }
            return Some(slot);
        }
        let candidates = places().filter(|place| !has_own || is_the_modules(place));
        let (shelf, position) = match self.choice {
            // The oldest on the fullest shelf.
            SlotChoice::NextAvailable => candidates.max_by_key(|(shelf, at)| shelves[*shelf].slots.len() - at),
            SlotChoice::Random => fastrand::choice(candidates.collect::<Vec<_>>()),
        }?;
        if !has_own {
            self.fair_share.store((shelves[shelf].slots.len() * 3 / 4).max(1), Ordering::Relaxed);
        }
        let mut slot = shelves[shelf].take(position, Request { wants_mirror: false, ..request });
        if request.wants_mirror && !slot.memory.as_ref().is_some_and(|memory| memory.is_mirrored()) {
            shelves[own].lend_mirror(&mut slot);
        }
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// Takes a slot for each module, and gives the module that each ran before.
    fn run_together<const N: usize>(shelves: &Shelves, modules: [u64; N]) -> [u64; N] {
        let slots = modules.map(|module| (module, shelves.take(Request { module, wants_mirror: false }).unwrap()));
        slots.map(|(module, mut slot)| {
            let before = std::mem::replace(&mut slot.module, module);
            shelves.put(slot);
            before
        })
    }

    #[test]
    fn a_module_gets_its_own_slot_then_a_new_one_then_the_oldest() {
        let shelves = Shelves::new(4, 3, usize::MAX, SlotChoice::NextAvailable);
        assert_eq!([1, 2, 1, 3, 4, 2].map(|module| run_together(&shelves, [module])[0]), [0, 0, 1, 0, 2, 1]);
        assert_eq!(std::thread::scope(|scope| scope.spawn(|| run_together(&shelves, [4])).join().unwrap()), [4]);
        let all: Vec<_> = (0..5).map(|_| shelves.take(Request { module: 9, wants_mirror: false }).is_some()).collect();
        assert_eq!(all, [true, true, true, true, false]);
    }

    #[test]
    fn a_random_choice_reaches_every_slot_and_still_prefers_the_module() {
        let first_victim = |_| {
            let shelves = Shelves::new(3, 3, usize::MAX, SlotChoice::Random);
            assert_eq!((run_together(&shelves, [1, 2, 3]), run_together(&shelves, [2])), ([0; 3], [2]));
            run_together(&shelves, [7])[0]
        };
        assert_eq!((0..200).map(first_victim).collect::<HashSet<_>>(), [1, 2, 3].into());
    }
}
