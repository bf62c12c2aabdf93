//! The allocators of a portable build. A pool keeps its slots and limits, and each memory is a new, plain one.

use std::io;
use std::sync::Arc;

use tierce_compiler::module::ModuleInfo;
use tierce_compiler::types::{MemoryType, PAGE_BYTES};

use super::on_demand::OnDemand;
use super::pooled::Pool;
use super::slot::{Request, Slot};
use super::{InstanceAllocator, capacity};
use crate::base::allocation::Allocation;
use crate::base::config::Config;
use crate::base::error::{Error, LocalFault};
use crate::base::monitor::Monitor;
use crate::memory::data::MemoryData;
use crate::memory::mirror::MirrorSettings;
use crate::sys::plain_memory::PlainMemories;

pub(super) fn build(config: &Config, monitor: &Arc<Monitor>) -> Result<Box<dyn InstanceAllocator>, Error> {
    let memories = || OnDemand::Custom(Arc::new(PlainMemories));
    let slots: Box<dyn InstanceAllocator> = match &config.allocation {
        Allocation::OnDemandWith(creator) => return Ok(Box::new(OnDemand::Custom(Arc::clone(creator)))),
        Allocation::OnDemand => Box::new(memories()),
        Allocation::Pooling(pooling) => {
            let no_mirrors = MirrorSettings { slice_bytes: 0, threshold_pages: 0, max_fixed_slices: 0 };
            Box::new(Pool::new(*pooling, capacity(pooling, u64::MAX)?, no_mirrors, monitor))
        }
    };
    Ok(Box::new(Plain { slots, memories: memories(), max_bytes: config.address_space_bytes }))
}

struct Plain {
    slots: Box<dyn InstanceAllocator>,
    memories: OnDemand,
    max_bytes: u64,
}

impl InstanceAllocator for Plain {
    fn check_module(&self, info: &ModuleInfo) -> Result<(), LocalFault> {
        self.slots.check_module(info)
    }

    fn check_memory(&self, pages: u32) -> Result<(), LocalFault> {
        self.slots.check_memory(pages)?;
        if u64::from(pages) * PAGE_BYTES <= self.max_bytes {
            return Ok(());
        }
        let cause = format!("{pages} pages do not fit in its {} bytes of address space", self.max_bytes);
        Err(LocalFault::system("grow a linear memory")(io::Error::new(io::ErrorKind::OutOfMemory, cause)))
    }

    fn check_table(&self, elements: u32) -> Result<(), LocalFault> {
        self.slots.check_table(elements)
    }

    fn acquire(&self, request: Request) -> Result<Box<Slot>, LocalFault> {
        self.slots.acquire(request)
    }

    fn release(&self, slot: Box<Slot>) {
        self.slots.release(slot);
    }

    fn new_memory(&self, ty: MemoryType) -> Result<MemoryData, LocalFault> {
        self.check_memory(ty.minimum)?;
        self.memories.new_memory(ty)
    }
}
