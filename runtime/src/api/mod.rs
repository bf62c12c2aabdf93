//! The public handles. Each checks what the host gives it, and leaves the work to the layers beneath.

pub(crate) mod borrowing;
pub(crate) mod caller;
pub(crate) mod closures;
pub(crate) mod disk_cache;
pub(crate) mod engine;
pub(crate) mod func;
pub(crate) mod global;
mod installed_worker;
pub(crate) mod instance;
pub(crate) mod instance_pre;
pub(crate) mod linker;
pub(crate) mod memory;
pub(crate) mod module;
pub(crate) mod rewrite;
pub(crate) mod store;
pub(crate) mod table;
#[cfg(feature = "s3")]
pub(crate) mod transfer;
pub(crate) mod typed;
pub(crate) mod value;
mod words;
