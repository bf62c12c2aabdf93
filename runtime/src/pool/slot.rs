//! What an instance takes from an allocator, and gives back.

use std::cell::Cell;

use crate::base::config::Tier;
use crate::base::ids::InstanceId;
use crate::memory::reusable::Reusable;

/// An idle slot keeps its context and tables only if together they have no more words than this.
pub(crate) const MAX_IDLE_WORDS: usize = 1 << 18;

/// What an instance wants of a slot.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// The module's id.
    pub module: u64,
    /// Whether any mirrored memory will do for it.
    pub wants_mirror: bool,
}

/// The parts of an instance that outlive it. While it lives, its store has them.
#[derive(Default)]
pub(crate) struct Slot {
    /// The id of the module that it last ran.
    pub(super) module: u64,
    /// Whether many other slots were used after its memory last was.
    pub(super) is_cold: bool,
    pub context: Vec<Cell<u64>>,
    pub tables: Vec<Vec<Cell<u64>>>,
    pub memory: Option<Box<Reusable>>,
    /// Whom the context's function records and `first_elements` are right for.
    pub prepared_for: Option<Tenant>,
    /// What each table held after instantiation.
    pub first_elements: Vec<Vec<Cell<u64>>>,
    /// Whether the slot will be used again, so that `first_elements` is worth keeping.
    pub is_pooled: bool,
}

impl Slot {
    #[inline]
    pub(super) fn words(&self) -> usize {
        self.tables.iter().chain(&self.first_elements).chain([&self.context]).map(Vec::capacity).sum()
    }
}

/// All that an instance's function records depend on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Tenant {
    pub linked: u64,
    pub instance: InstanceId,
    pub tier: Tier,
}
