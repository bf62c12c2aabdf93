//! Reads Antelope's packed encoding.

use crate::error::{Stop, fail};
use crate::name::Name;

pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Stop> {
        self.0.split_off(..len).ok_or_else(|| fail("out_of_range_exception", "packed data ends too soon"))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Stop> {
        self.take(N).map(|bytes| std::array::from_fn(|at| bytes[at]))
    }

    pub fn name(&mut self) -> Result<Name, Stop> {
        self.array().map(u64::from_le_bytes).map(Name)
    }

    /// Seven bits in each of at most five bytes.
    pub fn length(&mut self) -> Result<u32, Stop> {
        let mut value = 0u64;
        for shift in [0, 7, 14, 21, 28] {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Ok(value as u32)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], Stop> {
        let len = self.length()?;
        self.take(len as usize)
    }
}

pub(crate) fn pack_bytes(bytes: &[u8], packed: &mut Vec<u8>) {
    let mut len = bytes.len();
    while len >= 0x80 {
        packed.push(len as u8 | 0x80);
        len >>= 7;
    }
    packed.push(len as u8);
    packed.extend_from_slice(bytes);
}
