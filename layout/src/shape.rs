//! An instantiated layout: every offset and tag bit is known.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::bits::{Field, Values};
use crate::cases::{Arrangement, Cases};
use crate::kind::{FIRST_HANDLE, HANDLE_BYTES, Kind};

#[derive(Debug)]
pub struct Shape {
    /// Without padding at its end, where a later field may lie.
    pub size: usize,
    pub alignment: usize,
    pub structure: Structure,
    /// Patterns that are no value of this type, and so can be the cases of an enum around it.
    pub extra_inhabitants: Values,
    pub(crate) parts: usize,
    /// Equal for equal structures, whatever names they were made through.
    pub(crate) digest: [u8; 32],
}

#[derive(Debug)]
pub enum Structure {
    Plain,
    Handle {
        kind: Kind,
        may_be_zero: bool,
    },
    /// The host's own type, with the number that it was given.
    Opaque(u16),
    /// Each field with its offset.
    Group(Vec<(usize, Arc<Shape>)>),
    Enum(Vec<Arc<Shape>>, Box<Cases>),
}

impl Shape {
    pub(crate) fn new(size: usize, alignment: usize, structure: Structure, extra_inhabitants: Values) -> Arc<Shape> {
        let mut digest = Digest::default();
        (size, alignment, std::mem::discriminant(&structure)).hash(&mut digest);
        let mut parts = 1;
        let mut include = |part: &Shape, digest: &mut Digest| {
            parts += part.parts;
            part.digest.hash(digest);
        };
        match &structure {
            Structure::Plain => {}
            Structure::Handle { kind, may_be_zero } => (kind, may_be_zero).hash(&mut digest),
            Structure::Opaque(id) => id.hash(&mut digest),
            Structure::Group(fields) => fields.iter().for_each(|(offset, field)| {
                offset.hash(&mut digest);
                include(field, &mut digest);
            }),
            Structure::Enum(payloads, cases) => {
                cases.hash(&mut digest);
                payloads.iter().for_each(|payload| include(payload, &mut digest));
            }
        }
        let digest = blake3::hash(&digest.0).into();
        Arc::new(Shape { size, alignment, structure, extra_inhabitants, parts, digest })
    }

    pub(crate) fn plain(bytes: usize) -> Arc<Shape> {
        Shape::new(bytes, bytes, Structure::Plain, Values::default())
    }

    pub(crate) fn handle(kind: Kind, may_be_zero: bool) -> Arc<Shape> {
        let first = u64::from(may_be_zero);
        let unused = Values { field: Field::word(0), first, count: (FIRST_HANDLE - first) as u32 };
        Shape::new(HANDLE_BYTES, HANDLE_BYTES, Structure::Handle { kind, may_be_zero }, unused)
    }

    /// Each field comes with its declared alignment. `None` if the size would be above `limit`.
    pub(crate) fn group(fields: Vec<(u8, Arc<Shape>)>, limit: usize) -> Option<Arc<Shape>> {
        let (mut size, mut alignment, mut extra_inhabitants) = (0usize, 1, Values::default());
        let mut placed = Vec::with_capacity(fields.len());
        for (declared, field) in fields {
            let field_alignment = field.alignment.max(declared.into());
            let offset = size.next_multiple_of(field_alignment);
            (size, alignment) =
                (Some(offset + field.size).filter(|end| *end <= limit)?, alignment.max(field_alignment));
            if field.extra_inhabitants.count > extra_inhabitants.count {
                extra_inhabitants = field.extra_inhabitants.moved(offset);
            }
            placed.push((offset, field));
        }
        Some(Shape::new(size, alignment, Structure::Group(placed), extra_inhabitants))
    }

    pub(crate) fn enumeration(payloads: Vec<Arc<Shape>>, empty_cases: u32, is_fixed: bool) -> Arc<Shape> {
        let Arrangement { cases, size, extra_inhabitants } = match &payloads[..] {
            [only] => Cases::of_one_payload(only, empty_cases),
            several => Cases::of_several_payloads(several, empty_cases, is_fixed),
        };
        let alignment = payloads.iter().map(|payload| payload.alignment).fold(1, usize::max);
        Shape::new(size, alignment, Structure::Enum(payloads, Box::new(cases)), extra_inhabitants)
    }

    /// The distance between two in an array.
    pub fn stride(&self) -> usize {
        self.size.next_multiple_of(self.alignment).max(1)
    }

    pub fn cases(&self) -> Option<&Cases> {
        match &self.structure {
            Structure::Enum(_, cases) => Some(cases),
            _ => None,
        }
    }

    /// A mask of the bits that no value uses.
    pub fn spare_bits(&self) -> Vec<u8> {
        let mut occupied = vec![0; self.size];
        self.mark_occupied(&mut occupied);
        occupied.into_iter().map(|byte| !byte).collect()
    }

    pub(crate) fn mark_occupied(&self, mask: &mut [u8]) {
        match &self.structure {
            Structure::Plain | Structure::Opaque(_) => mask[..self.size].fill(0xff),
            Structure::Handle { .. } => mask[..HANDLE_BYTES - 1].fill(0xff),
            Structure::Group(fields) => fields.iter().for_each(|(at, field)| field.mark_occupied(&mut mask[*at..])),
            Structure::Enum(payloads, cases) => {
                match &payloads[..] {
                    // Its extra inhabitants may lie in the payload's spare bits.
                    [only] => mask[..only.size].fill(0xff),
                    several => several.iter().for_each(|payload| payload.mark_occupied(mask)),
                }
                cases.tag.write(mask, u64::MAX);
                cases.tagged.field.write(mask, u64::MAX);
            }
        }
    }
}

/// Collects the bytes to hash.
#[derive(Default)]
struct Digest(Vec<u8>);

impl Hasher for Digest {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("`Hash` only writes")
    }
}
