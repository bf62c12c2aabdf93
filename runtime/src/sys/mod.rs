//! Every call to the operating system, and what depends on the CPU, behind small types.

pub(crate) mod clock;
pub(crate) mod code_file;
mod descriptor;
pub(crate) mod environment;
pub(crate) mod fork;
pub(crate) mod guest;
pub(crate) mod installation;
#[cfg(tierce_optimizer)]
pub(crate) mod jit;
#[cfg_attr(tierce_portable, path = "portable/mapping.rs")]
pub(crate) mod mapping;
#[cfg_attr(tierce_portable, path = "portable/memory_file.rs")]
pub(crate) mod memory_file;
#[cfg_attr(tierce_portable, path = "portable/page_map.rs")]
pub(crate) mod page_map;
pub(crate) mod perf_file;
pub(crate) mod plain_memory;
pub(crate) mod platform;
#[cfg(not(tierce_portable))]
pub(crate) mod process;
pub(crate) mod program;
pub(crate) mod resources;
#[cfg(tierce_optimizer)]
pub(crate) mod sandbox;
pub(crate) mod slot_stack;
pub(crate) mod thread;
#[cfg(tierce_optimizer)]
pub(crate) mod thread_pool;
