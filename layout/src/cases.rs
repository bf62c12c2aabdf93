//! Where an enum keeps its case: in its payload's extra inhabitants, in spare bits, or in bytes of its own.

use std::sync::Arc;

use crate::bits::{Field, Values};
use crate::layout::MAX_EMPTY_CASES;
use crate::shape::Shape;

/// The bits of a payload that number the cases without one, at most; and the bits of a tag with those that are spare.
const MAX_FIELD_BITS: usize = 32;

/// Cases with a payload come first, then those in `borrowed`, then those in `tagged`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cases {
    pub payloads: u32,
    /// The number of the payload. A higher one is for cases without. It may have no bits.
    pub tag: Field,
    /// Spare bits that are zero in every case, so that an enum around this one can use the other values.
    pub reserved: Field,
    /// Cases that are extra inhabitants of the one payload.
    pub borrowed: Values,
    /// Cases under a higher tag. The field is an index in the payload's bits, and then the tag.
    pub tagged: Values,
}

pub(crate) struct Arrangement {
    pub cases: Cases,
    pub size: usize,
    pub extra_inhabitants: Values,
}

/// The bits that number `count` things.
fn bits_for(count: u64) -> usize {
    count.next_power_of_two().ilog2() as usize
}

fn tag_bytes(bits: usize) -> usize {
    if bits == 0 { 0 } else { bits.div_ceil(8).next_power_of_two() }
}

impl Cases {
    pub(crate) fn of_one_payload(payload: &Shape, empty_cases: u32) -> Arrangement {
        let (borrowed, left) = payload.extra_inhabitants.split(empty_cases);
        let index: Vec<usize> = (0..8 * payload.size).take(MAX_FIELD_BITS).collect();
        let mut arranged = arrange(1, empty_cases - borrowed.count, payload.size, &index, &[]);
        arranged.extra_inhabitants = if arranged.size == payload.size { left } else { Values::default() };
        arranged.cases.reserved = Field::default();
        if borrowed.count > 0 {
            arranged.cases.borrowed = borrowed;
        }
        arranged
    }

    /// Spare bits serve only if no payload depends on a name or a generic argument.
    pub(crate) fn of_several_payloads(payloads: &[Arc<Shape>], empty_cases: u32, is_fixed: bool) -> Arrangement {
        let size = payloads.iter().map(|payload| payload.size).fold(0, usize::max);
        let mut occupied = if is_fixed { vec![0; size] } else { vec![0xff; size.min(MAX_FIELD_BITS / 8)] };
        if is_fixed {
            payloads.iter().for_each(|payload| payload.mark_occupied(&mut occupied));
        }
        let (bits, is_occupied) = (0..8 * occupied.len(), |bit: &usize| occupied[bit / 8] >> (bit % 8) & 1 == 1);
        let index: Vec<usize> = bits.clone().filter(is_occupied).take(MAX_FIELD_BITS).collect();
        let spare: Vec<usize> = bits.rev().filter(|bit| !is_occupied(bit)).take(MAX_FIELD_BITS).collect();
        arrange(payloads.len() as u32, empty_cases, size, &index, &spare)
    }

    pub fn count(&self) -> u32 {
        self.payloads + self.borrowed.count + self.tagged.count
    }

    /// `None` if the value holds no case.
    #[inline]
    pub fn get(&self, value: &[u8]) -> Option<u32> {
        match self.tag.read(value) as u32 {
            tag if tag >= self.payloads => Some(self.payloads + self.borrowed.count + self.tagged.position_in(value)?),
            tag => Some(self.borrowed.position_in(value).map_or(tag, |position| self.payloads + position)),
        }
    }

    /// For a case with a payload, that must be in place already. For another, the whole value is written.
    #[inline]
    pub fn set(&self, value: &mut [u8], case: u32) {
        let Some(empty) = case.checked_sub(self.payloads) else {
            self.reserved.write(value, 0);
            return self.tag.write(value, case.into());
        };
        let (values, position) = match empty.checked_sub(self.borrowed.count) {
            None => (&self.borrowed, empty),
            Some(position) => (&self.tagged, position),
        };
        value.fill(0);
        values.field.write(value, values.first + u64::from(position));
    }

    pub(crate) fn bytes(&self) -> usize {
        let fields = [&self.tag, &self.reserved, &self.borrowed.field, &self.tagged.field];
        size_of::<Cases>() + fields.into_iter().map(Field::heap_bytes).sum::<usize>()
    }
}

/// The tag takes the highest of `spare`, which is in falling order, and then bytes after the payloads.
fn arrange(payloads: u32, empty_cases: u32, payload_size: usize, index: &[usize], spare: &[usize]) -> Arrangement {
    let tags = u64::from(payloads) + u64::from(empty_cases).div_ceil(1 << index.len());
    let (taken, still_spare) = spare.split_at(bits_for(tags).min(spare.len()));
    let extra_bits = bits_for(tags) - taken.len();
    let size = payload_size + tag_bytes(extra_bits);
    let tag_end = 8 * payload_size + extra_bits;
    let tag: Vec<usize> = taken.iter().rev().copied().chain(8 * payload_size..tag_end).collect();

    let still_spare = &still_spare[..still_spare.len().min(MAX_FIELD_BITS - tag.len())];
    let reserved: Vec<usize> = still_spare.iter().rev().copied().chain(tag_end..8 * size).collect();
    let reserved = &reserved[..reserved.len().min(MAX_FIELD_BITS - tag.len())];
    let unused_tags = ((1 << (tag.len() + reserved.len())) - tags).min(MAX_EMPTY_CASES.into()) as u32;
    let field = |low: &[usize], high: &[usize]| low.iter().chain(high).copied().collect();
    let tagged = match empty_cases {
        0 => Values::default(),
        count => Values { field: field(index, &tag), first: u64::from(payloads) << index.len(), count },
    };
    Arrangement {
        size,
        extra_inhabitants: Values { field: field(&tag, reserved), first: tags, count: unused_tags },
        cases: Cases {
            payloads,
            tag: field(&tag, &[]),
            reserved: field(reserved, &[]),
            borrowed: Values::default(),
            tagged,
        },
    }
}
