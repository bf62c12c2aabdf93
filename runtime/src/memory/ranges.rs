//! Sets of byte ranges, each ascending and disjoint.

use std::ops::Range;

/// Cuts `range` at the edges of `set`, and gives each piece with the position of the member that holds it, if any.
#[inline]
pub(super) fn split(range: Range<usize>, set: &[Range<usize>]) -> impl Iterator<Item = (Range<usize>, Option<usize>)> {
    let (mut start, mut next) = (range.start, set.partition_point(|member| member.end <= range.start));
    std::iter::from_fn(move || {
        if start >= range.end {
            return None;
        }
        let (end, holder) = match set.get(next) {
            Some(member) if member.start <= start => (member.end, Some(next)),
            Some(member) => (member.start, None),
            None => (range.end, None),
        };
        next += usize::from(holder.is_some());
        Some((std::mem::replace(&mut start, end)..end.min(range.end), holder))
    })
}

/// The pieces of `range` that are not in `set`.
#[inline]
pub(super) fn outside(range: Range<usize>, set: &[Range<usize>]) -> impl Iterator<Item = Range<usize>> {
    split(range, set).filter_map(|(piece, holder)| holder.is_none().then_some(piece))
}

/// Drops the members that end by `address`, and says whether the next one holds it.
#[inline]
pub(super) fn advance_to(set: &mut &[Range<usize>], address: usize) -> bool {
    while let [first, rest @ ..] = set {
        if address < first.end {
            return first.start <= address;
        }
        *set = rest;
    }
    false
}

/// Adds a range that starts no lower than any in `set`.
pub(super) fn append(set: &mut Vec<Range<usize>>, range: Range<usize>) {
    match set.last_mut() {
        Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
        _ => set.push(range),
    }
}

/// The set that covers these ranges, which may overlap and come in any order.
pub(super) fn union(mut ranges: Vec<Range<usize>>) -> Vec<Range<usize>> {
    ranges.sort_by_key(|range| range.start);
    let mut set = Vec::with_capacity(ranges.len());
    ranges.into_iter().filter(|range| !range.is_empty()).for_each(|range| append(&mut set, range));
    set
}

pub(super) fn total(set: &[Range<usize>]) -> usize {
    set.iter().map(Range::len).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_cut_at_every_edge() {
        let set = [0..2, 4..6, 6..7, 9..20];
        let pieces = [(1..2, Some(0)), (2..4, None), (4..6, Some(1)), (6..7, Some(2)), (7..9, None), (9..10, Some(3))];
        assert_eq!(split(1..10, &set).collect::<Vec<_>>(), pieces);
        assert_eq!(outside(2..25, &set).collect::<Vec<_>>(), [2..4, 7..9, 20..25]);
    }
}
