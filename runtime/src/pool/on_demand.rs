//! The allocator that makes everything anew for each instance.

use std::sync::Arc;

use tierce_compiler::types::MemoryType;

use super::InstanceAllocator;
use super::slot::{Request, Slot};
use crate::base::allocation::MemoryCreator;
use crate::base::error::LocalFault;
use crate::memory::data::MemoryData;
use crate::memory::mirror::MirrorSettings;

pub(super) enum OnDemand {
    Mirrored(MirrorSettings),
    Custom(Arc<dyn MemoryCreator>),
}

impl InstanceAllocator for OnDemand {
    fn acquire(&self, _: Request) -> Result<Box<Slot>, LocalFault> {
        Ok(Box::default())
    }

    fn release(&self, _: Box<Slot>) {}

    fn new_memory(&self, ty: MemoryType) -> Result<MemoryData, LocalFault> {
        let memory = match self {
            OnDemand::Mirrored(settings) => MemoryData::unpooled(ty, *settings),
            OnDemand::Custom(creator) => MemoryData::custom(ty, &**creator),
        };
        memory.map_err(LocalFault::system("map a linear memory"))
    }
}
