//! The `tierce` command, as scripts and people use it.

mod antelope;
mod basics;
mod cache;
mod desk;
mod layout;
mod metering;
mod polkadot;
