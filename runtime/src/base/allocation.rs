//! Where instances get their memories, tables and contexts.

use std::fmt::Debug;
use std::io;
use std::sync::Arc;

use tierce_compiler::limits::Limits;
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::types::MemoryType;

use super::error::LocalFault;

/// Where instances get their memories, tables and contexts. It never changes a result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Allocation {
    /// From slots that are reset and used again. This is the default.
    Pooling(Pooling),
    /// From the system, for each instance.
    OnDemand,
    /// Likewise, but linear memories come from the host. Every access is then checked.
    OnDemandWith(Arc<dyn MemoryCreator>),
}

impl Default for Allocation {
    fn default() -> Allocation {
        Allocation::Pooling(Pooling::default())
    }
}

/// The settings of a pool. A slot is made when it is first needed.
///
/// ```
/// let (mut config, mut pool) = (tierce::Config::default(), tierce::Pooling::default());
/// # config.cache_dir = tierce::CacheDir::None;
/// (pool.instances, pool.warm_slots) = (Some(2000), 1000);
/// config.allocation = tierce::Allocation::Pooling(pool);
/// tierce::Engine::new(config)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pooling {
    /// How many instances may live at once. Default `None`: 1,024, or as many as fit in the process.
    pub instances: Option<u32>,
    /// While fewer slots than this are idle, a module gets a new one before it takes another module's. Default 256.
    pub warm_slots: u32,
    /// Which of the suitable slots is taken.
    pub slot_choice: SlotChoice,
    /// How much linear memory an idle slot keeps, beside its module's data. Default 16 MiB.
    pub keep_resident_bytes: usize,
    /// How much all idle slots keep together. Default `None`: 32 MiB for each core, and 64 MiB at least.
    pub idle_bytes: Option<usize>,
    /// What a module may ask of a slot.
    pub module_limits: ModuleLimits,
    /// It has no effect: large data is always mapped, and copied only where it is written.
    pub userfault: bool,
}

impl Default for Pooling {
    fn default() -> Pooling {
        Pooling {
            instances: None,
            warm_slots: 256,
            slot_choice: SlotChoice::default(),
            keep_resident_bytes: 16 << 20,
            idle_bytes: None,
            module_limits: ModuleLimits::default(),
            userfault: false,
        }
    }
}

/// Which slot an instance gets. Either way, one that last ran the same module comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SlotChoice {
    /// The one nearest at hand, which this thread has most likely just used.
    #[default]
    NextAvailable,
    /// Any one at random, which makes addresses harder to guess. Threads then share one lock.
    Random,
}

macro_rules! module_limits {
    ($limits:ident $info:ident; $($field:ident $doc:literal $default:expr, $found:expr;)*) => {
        /// What a module may ask of a pool's slot. It is checked before anything is compiled.
        ///
        /// These are this host's own, so passing one is a local fault: `memory.grow` never gives −1 for them.
        /// The defaults admit every module that the default [`Limits`] do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct ModuleLimits {
            $(#[doc = $doc] pub $field: u32,)*
        }

        impl Default for ModuleLimits {
            fn default() -> ModuleLimits {
                let $limits = Limits::default();
                ModuleLimits { $($field: $default,)* }
            }
        }

        impl ModuleLimits {
            pub(crate) fn check(&self, $info: &ModuleInfo) -> Result<(), LocalFault> {
                $(within(stringify!($field), $found, self.$field)?;)*
                Ok(())
            }
        }
    };
}

module_limits! {
    limits info;
    imported_functions "Imported functions." limits.imports, info.imported_functions;
    imported_tables "Imported tables." limits.tables, info.imported_tables;
    imported_memories "Imported memories." 1, info.imports_memory.into();
    imported_globals "Imported globals." limits.imports, info.imported_globals;
    types "Function types." limits.types, info.types.len() as u32;
    functions "Functions that it defines." limits.functions, info.bodies.len() as u32;
    tables "Tables that it defines." limits.tables, info.tables.len() as u32 - info.imported_tables;
    memories "Memories that it defines." 1, (info.memory.is_some() && !info.imports_memory).into();
    globals "Globals that it defines." limits.globals, info.global_values.len() as u32;
    table_elements "Elements in a table, at first or by growing." limits.table_elements,
        info.tables.iter().map(|table| table.minimum).max().unwrap_or(0);
    memory_pages "Pages of memory, at first or by growing." limits.memory_pages,
        info.memory.map_or(0, |memory| memory.minimum);
}

#[inline]
pub(crate) fn within(limit: &'static str, needed: u32, allowed: u32) -> Result<(), LocalFault> {
    if needed <= allowed { Ok(()) } else { Err(LocalFault::PoolLimit { limit, needed, allowed }) }
}

/// Makes the storage of every linear memory, for [`Allocation::OnDemandWith`](crate::Allocation::OnDemandWith).
pub trait MemoryCreator: Debug + Send + Sync {
    /// Storage of no bytes yet, for a memory of this type. An error is a local fault.
    fn create(&self, ty: MemoryType) -> io::Result<Box<dyn LinearMemory>>;
}

/// The storage of one linear memory. It needs no guard pages, because every access to it is checked.
pub trait LinearMemory: Send {
    /// Grows to exactly `bytes` bytes and lends them all, until the next call. They may move.
    ///
    /// What was there must stay, and the rest must be zeros. An error is a local fault.
    fn grow_to(&mut self, bytes: usize) -> io::Result<&mut [u8]>;
}
