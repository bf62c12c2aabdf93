//! A module's description, and its code on each tier. No page of code is ever writable and executable at once.

#[macro_use]
pub(crate) mod interpreted;

pub(crate) mod backend;
pub(crate) mod baseline;
mod interface;
pub(crate) mod loops;
pub(crate) mod module;
pub(crate) mod optimized;
pub(crate) mod progress;
pub(crate) mod registry;
pub(crate) mod text;
pub(crate) mod verify;
