//! Gives each instance a slot with its context, tables and memory: from a pool, or made on demand.
//!
//! Guest stacks belong to threads and not to slots, since only a running call needs one.

pub(crate) mod budget;
mod on_demand;
mod plain;
mod pooled;
mod shelves;
pub(crate) mod slot;

use std::sync::Arc;

use tierce_compiler::module::ModuleInfo;
use tierce_compiler::target::FULL_ADDRESS_SPACE;
use tierce_compiler::types::{MemoryType, PAGE_BYTES};

use self::budget::Budget;
use self::on_demand::OnDemand;
use self::pooled::Pool;
use self::slot::{Request, Slot};
use crate::base::allocation::{Allocation, Pooling};
use crate::base::config::Config;
use crate::base::error::{Error, LocalFault};
use crate::base::monitor::Monitor;
use crate::memory::archive::Archive;
use crate::memory::data::MemoryData;
use crate::memory::image::Image;
use crate::memory::mirror::MirrorSettings;
use crate::sys::memory_file::MemoryFile;
use crate::sys::platform;

const DEFAULT_INSTANCES: u64 = 1024;

pub(crate) trait InstanceAllocator: Send + Sync {
    /// Whether instances of such a module can be had at all.
    fn check_module(&self, _: &ModuleInfo) -> Result<(), LocalFault> {
        Ok(())
    }

    fn check_memory(&self, _pages: u32) -> Result<(), LocalFault> {
        Ok(())
    }

    fn check_table(&self, _elements: u32) -> Result<(), LocalFault> {
        Ok(())
    }

    /// Where images go, if its memories start from images.
    fn archive(&self) -> Option<&Archive> {
        None
    }

    /// Every slot must be released.
    fn acquire(&self, request: Request) -> Result<Box<Slot>, LocalFault>;

    fn release(&self, slot: Box<Slot>);

    /// The memory of the instance in `slot`, and whether it holds `image` already.
    fn instance_memory(
        &self,
        _slot: &mut Slot,
        _image: Option<&Arc<Image>>,
        ty: MemoryType,
    ) -> Result<(MemoryData, bool), LocalFault> {
        Ok((self.new_memory(ty)?, false))
    }

    /// A memory that belongs to no instance.
    fn new_memory(&self, ty: MemoryType) -> Result<MemoryData, LocalFault>;
}

/// How much of each memory's address space faults past its end. The host's own memories have none.
pub(crate) fn guarded_bytes(config: &Config) -> u64 {
    if matches!(config.allocation, Allocation::OnDemandWith(_)) { 0 } else { config.address_space_bytes }
}

pub(crate) fn build(config: &Config, monitor: &Arc<Monitor>) -> Result<Box<dyn InstanceAllocator>, Error> {
    let slice_bytes = config.address_space_bytes;
    if !(PAGE_BYTES..=FULL_ADDRESS_SPACE).contains(&slice_bytes) || !slice_bytes.is_multiple_of(PAGE_BYTES) {
        let cause = format!("`address_space_bytes` is {slice_bytes}, but must be a multiple of 64 KiB, up to 8 GiB");
        return Err(Error::Usage(cause));
    }
    if !platform::IS_NATIVE {
        return plain::build(config, monitor);
    }
    let budget = Budget::measure();
    let fit = budget.slots(slice_bytes, 0);
    let settings_for = |slots: u32| {
        if u64::from(slots) > fit {
            return Err(LocalFault::Budget(budget.shortfall(slots, slice_bytes)));
        }
        // Half of what is left over, so that another engine finds room too.
        let max_fixed_slices = (budget.slices(slice_bytes) - u64::from(slots)) / 2;
        Ok(MirrorSettings { slice_bytes, threshold_pages: config.mirror_pages, max_fixed_slices })
    };
    Ok(match &config.allocation {
        Allocation::OnDemandWith(creator) => Box::new(OnDemand::Custom(Arc::clone(creator))),
        Allocation::OnDemand => Box::new(OnDemand::Mirrored(settings_for(1)?)),
        Allocation::Pooling(_) if let Some(cause) = obstacle_to_pooling()? => {
            monitor.notice("instances are not pooled", cause);
            Box::new(OnDemand::Mirrored(settings_for(1)?))
        }
        Allocation::Pooling(pooling) => {
            let capacity = capacity(pooling, fit)?;
            Box::new(Pool::new(*pooling, capacity, settings_for(capacity)?, monitor))
        }
    })
}

fn capacity(pooling: &Pooling, fit: u64) -> Result<u32, Error> {
    match pooling.instances.unwrap_or(fit.clamp(1, DEFAULT_INSTANCES) as u32) {
        0 => Err(Error::Usage("a pool needs room for at least 1 instance".into())),
        capacity => Ok(capacity),
    }
}

fn obstacle_to_pooling() -> Result<Option<String>, LocalFault> {
    use std::io::ErrorKind::{FileTooLarge, PermissionDenied, Unsupported};
    match MemoryFile::can_be_punched() {
        Ok(true) => Ok(None),
        Ok(false) => Ok(Some("the kernel cannot free the pages of a file in memory".into())),
        Err(error) if matches!(error.kind(), FileTooLarge | PermissionDenied | Unsupported) => {
            Ok(Some(format!("files in memory cannot be used: {error}")))
        }
        Err(error) => Err(LocalFault::system("make a file in memory")(error)),
    }
}
