//! A store's state, and what runs in it: instances, calls, fuel and the interpreter's loop.

pub(crate) mod activity;
mod bulk;
mod call;
pub(crate) mod engine;
mod fuel;
pub(crate) mod gas;
pub(crate) mod host;
pub(crate) mod host_call;
pub(crate) mod instance;
mod interpreter;
pub(crate) mod linked;
mod memories;
pub(crate) mod native;
pub(crate) mod outcome;
pub(crate) mod profile;
pub(crate) mod scope;
pub(crate) mod store;
pub(crate) mod table;
pub(crate) mod tank;
mod tiering;
pub(crate) mod watch;
