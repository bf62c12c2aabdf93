//! The `tierce` command, as scripts and people use it.

// Tests that need machine code are compiled out of a portable build, which leaves their helpers unused.
#![cfg_attr(tierce_portable, allow(dead_code, unused_imports))]

mod antelope;
mod basics;
#[cfg(not(tierce_portable))]
mod cache;
mod desk;
mod files;
mod help;
mod layout;
mod messages;
mod metering;
mod polkadot;
mod refused;
mod rules;
#[cfg(all(feature = "s3", not(tierce_portable)))]
mod shared_cache;
