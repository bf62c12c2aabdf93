//! Wasm in, machine code out. This crate is a part of `tierce`, and makes no promise of its own.
//!
//! Bytes become a [`module::ModuleInfo`] through [`validate`]. [`analysis`] turns each function into a
//! [`body::Body`] that carries its fuel and stack costs, and every back end reads that.

#![forbid(unsafe_code)]

pub mod abi;
pub mod analysis;
pub mod artifact;
pub mod baseline;
pub mod body;
mod document;
pub mod error;
pub mod features;
pub mod instrument;
mod late_nans;
mod ledger;
pub mod limits;
pub mod listing;
pub mod machine;
pub mod module;
pub mod names;
pub mod opcode;
#[cfg(all(feature = "cranelift", target_os = "linux", target_arch = "x86_64"))]
pub mod optimized;
pub mod outline;
pub mod parse;
pub mod rules;
pub mod schedule;
pub mod shape;
pub mod target;
pub mod trap;
pub mod types;
mod typing;
pub mod validate;

/// Names the compiler that made an artifact. The manifest pins Cranelift to the version given here.
pub const BUILD_ID: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("TIERCE_SOURCE_HASH"), ".cranelift-0.135.11");
