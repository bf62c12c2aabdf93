//! The ranges of a memory that are write-protected because they are as a new instance must find them.
//!
//! A reset skips them. The first write to one faults, and thaws all of it. The fault handler does that, so thawing
//! allocates nothing.

use std::ops::Range;

/// Each costs two mappings in every slice. A private memory can have more, as far as the process has room.
pub(crate) const MAX_RANGES: usize = 4;

/// The position of the first of these ranges that meets `wanted`. They are ascending and disjoint.
#[inline]
pub(crate) fn first_to_meet(frozen: &[Range<usize>], wanted: &Range<usize>) -> Option<usize> {
    let position = frozen.partition_point(|range| range.end <= wanted.start);
    frozen.get(position).filter(|range| range.start.max(wanted.start) < wanted.end).map(|_| position)
}
