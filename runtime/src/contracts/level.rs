//! One level of calls between contracts. A callee runs in its caller's store, and so on the same fuel, stack and
//! deadline, while the caller's instances are set aside. Neither can reach the other's.

use std::cell::Cell;
use std::mem::swap;

use super::handles::Handles;
use super::values::Bytes;
use crate::config::Tier;
use crate::instance::InstanceData;
use crate::memory::MemoryData;
use crate::store::{StoreCore, StoreId};
use crate::table::TableData;

#[derive(Default)]
pub(crate) struct Level {
    /// By instance. Those past the end have no handles.
    pub(super) handles: Vec<Handles>,
    /// What the first instance was called with.
    pub(super) argument: Option<Bytes>,
    /// How many contracts are waiting for this one.
    pub(super) depth: u32,
    /// The tier that this callee alone is pinned to.
    pub tier: Option<Tier>,
}

/// Holds the caller's part of a store, and puts it back when dropped. Only the vectors move, and not what is in them,
/// so every address that the waiting code holds stays good.
pub(super) struct Nested<'a> {
    pub core: &'a mut StoreCore,
    id: StoreId,
    instances: Vec<InstanceData>,
    memories: Vec<MemoryData>,
    tables: Vec<TableData>,
    host_globals: Vec<Vec<Cell<u64>>>,
    level: Level,
    last_tier: Option<Tier>,
}

impl<'a> Nested<'a> {
    /// The store gets another id, so a handle on a part of one level does not work in another.
    pub fn begin(core: &'a mut StoreCore, tier: Option<Tier>) -> Nested<'a> {
        let mut nested = Nested {
            id: StoreId::fresh(),
            instances: Vec::new(),
            memories: Vec::new(),
            tables: Vec::new(),
            host_globals: Vec::new(),
            level: Level { depth: core.level.depth + 1, tier, ..Level::default() },
            last_tier: None,
            core,
        };
        nested.exchange();
        nested
    }

    fn exchange(&mut self) {
        swap(&mut self.id, &mut self.core.id);
        swap(&mut self.instances, &mut self.core.instances);
        swap(&mut self.memories, &mut self.core.memories);
        swap(&mut self.tables, &mut self.core.tables);
        swap(&mut self.host_globals, &mut self.core.host_globals);
        swap(&mut self.level, &mut self.core.level);
        swap(&mut self.last_tier, &mut self.core.last_tier);
    }
}

impl Drop for Nested<'_> {
    fn drop(&mut self) {
        /// Releasing may drop the host's closures, which may panic.
        struct PutBack<'b, 'a>(&'b mut Nested<'a>);

        impl Drop for PutBack<'_, '_> {
            fn drop(&mut self) {
                self.0.exchange();
            }
        }

        let nested = PutBack(self);
        nested.0.core.check_memories();
        nested.0.core.release_instances();
    }
}
