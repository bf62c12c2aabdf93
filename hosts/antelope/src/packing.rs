//! Antelope's packed encoding.

use crate::error::{Stop, fail, require};
use crate::name::Name;

const MAX_ELEMENTS: u32 = 1 << 20;
pub(crate) const MAX_BYTES: u32 = 20 << 20;

pub(crate) struct Reader<'a>(pub &'a [u8]);

/// A value with a packed form.
pub(crate) trait Packed: Sized {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Stop>;
    fn write(&self, packed: &mut Vec<u8>);

    /// Bytes after the value are ignored, as Leap ignores them.
    fn from_packed(packed: &[u8]) -> Result<Self, Stop> {
        Reader(packed).read()
    }

    fn to_packed(&self) -> Vec<u8> {
        let mut packed = Vec::new();
        self.write(&mut packed);
        packed
    }
}

impl<'a> Reader<'a> {
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Stop> {
        self.0.split_off(..len).ok_or_else(|| fail("out_of_range_exception", "packed data ends too soon"))
    }

    pub fn read<T: Packed>(&mut self) -> Result<T, Stop> {
        T::read(self)
    }

    /// Seven bits in each of at most five bytes.
    pub fn length(&mut self) -> Result<u32, Stop> {
        let mut value = 0u64;
        for shift in [0, 7, 14, 21, 28] {
            let [byte] = self.read()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Ok(value as u32)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], Stop> {
        let len = self.length()?;
        require!(len <= MAX_BYTES, "assert_exception", "{len} bytes are more than packed data may hold");
        self.take(len as usize)
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T, Stop>) -> Result<Vec<T>, Stop> {
        let count = self.length()?;
        require!(count <= MAX_ELEMENTS, "assert_exception", "{count} elements are more than packed data may hold");
        (0..count).map(|_| item(self)).collect()
    }
}

#[inline]
pub(crate) fn pack_length(mut len: usize, packed: &mut Vec<u8>) {
    while len >= 0x80 {
        packed.push(len as u8 | 0x80);
        len >>= 7;
    }
    packed.push(len as u8);
}

#[inline]
pub(crate) fn pack_bytes(bytes: &[u8], packed: &mut Vec<u8>) {
    pack_length(bytes.len(), packed);
    packed.extend_from_slice(bytes);
}

impl<const N: usize> Packed for [u8; N] {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Stop> {
        reader.take(N).map(|bytes| std::array::from_fn(|at| bytes[at]))
    }

    #[inline]
    fn write(&self, packed: &mut Vec<u8>) {
        packed.extend_from_slice(self);
    }
}

macro_rules! packed_integers {
    ($($integer:ty),*) => {$(
        impl Packed for $integer {
            fn read(reader: &mut Reader<'_>) -> Result<Self, Stop> {
                reader.read().map(<$integer>::from_le_bytes)
            }

            #[inline]
            fn write(&self, packed: &mut Vec<u8>) {
                self.to_le_bytes().write(packed);
            }
        }
    )*};
}
packed_integers!(u8, u16, u32, u64, i64, u128);

impl Packed for Name {
    fn read(reader: &mut Reader<'_>) -> Result<Name, Stop> {
        reader.read().map(Name)
    }

    #[inline]
    fn write(&self, packed: &mut Vec<u8>) {
        self.0.write(packed);
    }
}

impl<T: Packed> Packed for Vec<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Stop> {
        reader.list(T::read)
    }

    #[inline]
    fn write(&self, packed: &mut Vec<u8>) {
        pack_length(self.len(), packed);
        self.iter().for_each(|item| item.write(packed));
    }
}

impl<A: Packed, B: Packed> Packed for (A, B) {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Stop> {
        Ok((reader.read()?, reader.read()?))
    }

    fn write(&self, packed: &mut Vec<u8>) {
        self.0.write(packed);
        self.1.write(packed);
    }
}

/// Packs a struct as these fields, in this order.
macro_rules! packed_fields {
    ($type:ident: $($field:ident),*) => {
        impl $crate::packing::Packed for $type {
            fn read(reader: &mut $crate::packing::Reader<'_>) -> Result<Self, $crate::error::Stop> {
                Ok($type { $($field: reader.read()?),* })
            }

            #[inline]
            fn write(&self, packed: &mut Vec<u8>) {
                $($crate::packing::Packed::write(&self.$field, packed);)*
            }
        }
    };
}
pub(crate) use packed_fields;
