//! The `tierce` command, as scripts and people use it.

mod antelope;
mod basics;
mod cache;
mod desk;
mod help;
mod layout;
mod metering;
mod polkadot;
