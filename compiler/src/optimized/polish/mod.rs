//! Rewrites Cranelift's machine code: it puts the payments in, drops needless moves, and encodes the rest shortly.
//!
//! Each pass takes linear time and adds no work to any path.

mod assemble;
mod dead_moves;
mod effects;
mod jumps;
mod known_moves;
mod listing;
mod merge;
mod shorten;

use std::ops::Range;

pub(super) use self::listing::{Kind, Listing};
use crate::machine::{CompiledFunction, InlinedCallees};

/// `origins` has the offsets in Cranelift's code that are of other functions, in order.
pub(super) fn polish(
    mut listing: Listing,
    origins: &[(Range<u32>, InlinedCallees)],
) -> Result<CompiledFunction, &'static str> {
    known_moves::remove(&mut listing);
    dead_moves::remove(&mut listing);
    jumps::straighten(&mut listing);
    shorten::run(&mut listing);
    assemble::assemble(&listing, origins)
}
