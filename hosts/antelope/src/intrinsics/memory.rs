//! Access to a contract's memory, and the functions that work on it alone.

use tierce::{MemoryView, OutOfBounds};

use crate::error::{Stop, fail, require};

/// All the memory that Leap allows. A longer span is refused even where the rules allow more.
pub const MAX_SPAN_BYTES: u32 = 528 << 16;

/// A contract's memory, on any engine.
pub trait Memory {
    fn all(&self) -> &[u8];
    fn span_mut(&mut self, address: u32, len: u32) -> Result<&mut [u8], Stop>;
    fn shift(&mut self, from: u32, to: u32, len: u32) -> Result<(), Stop>;

    /// In a contract with no memory, Leap refuses even an empty span.
    #[inline]
    fn exists(&self) -> bool {
        true
    }

    #[inline]
    fn span(&self, address: u32, len: u32) -> Result<&[u8], Stop> {
        let span = self.all().get(address as usize..address as usize + bounded(len)? as usize);
        span.filter(|_| self.exists()).ok_or_else(access_violation)
    }

    /// The bytes of one value. Leap refuses a null pointer to one.
    #[inline]
    fn value_bytes(&self, address: u32, len: u32) -> Result<&[u8], Stop> {
        if address == 0 { Err(access_violation()) } else { self.span(address, len) }
    }

    #[inline]
    fn value<const N: usize>(&self, address: u32) -> Result<[u8; N], Stop> {
        self.value_bytes(address, N as u32).map(|bytes| std::array::from_fn(|at| bytes[at]))
    }

    #[inline]
    fn set_value(&mut self, address: u32, bytes: &[u8]) -> Result<(), Stop> {
        self.value_bytes(address, 0)?;
        self.span_mut(address, bytes.len() as u32).map(|place| place.copy_from_slice(bytes))
    }

    /// Fills a buffer with as much of `bytes` as fits, and gives how much that is.
    #[inline]
    fn fill_buffer(&mut self, address: u32, len: u32, bytes: &[u8]) -> Result<u32, Stop> {
        let copied = self.span(address, len)?.len().min(bytes.len());
        self.span_mut(address, copied as u32)?.copy_from_slice(&bytes[..copied]);
        Ok(copied as u32)
    }

    /// Fills a buffer only if all of `bytes` fit, and gives their size.
    fn fill_if_room(&mut self, address: u32, len: u32, bytes: &[u8]) -> Result<u32, Stop> {
        self.fill_buffer(address, len, if bytes.len() <= len as usize { bytes } else { &[] })?;
        Ok(bytes.len() as u32)
    }

    /// Up to a zero byte.
    #[inline]
    fn string(&self, address: u32) -> Result<&[u8], Stop> {
        let rest = self.all().get(address as usize..).unwrap_or_default();
        std::ffi::CStr::from_bytes_until_nul(rest).map(|string| string.to_bytes()).map_err(|_| access_violation())
    }
}

/// The spans, each an address and a length, of one of Leap's newer functions. No two may overlap.
pub fn require_apart<const N: usize>(memory: &impl Memory, spans: [[u32; 2]; N]) -> Result<[&[u8]; N], Stop> {
    let mut bytes = [&[][..]; N];
    for (place, [address, len]) in bytes.iter_mut().zip(spans) {
        *place = memory.span(address, len)?;
    }
    let end = |[address, len]: [u32; 2]| u64::from(address) + u64::from(len);
    let overlap = |a: [u32; 2], b: [u32; 2]| u64::from(a[0].max(b[0])) < end(a).min(end(b));
    let are_apart = (0..N).all(|first| spans[..first].iter().all(|other| !overlap(spans[first], *other)));
    require!(are_apart, "wasm_exception", "two arguments overlap");
    Ok(bytes)
}

#[cold]
pub fn access_violation() -> Stop {
    fail("wasm_execution_error", "access violation")
}

/// A contract's memory on Tierce.
pub(crate) struct Viewed<'a> {
    pub view: MemoryView<'a>,
    pub exists: bool,
}

impl Memory for Viewed<'_> {
    #[inline]
    fn exists(&self) -> bool {
        self.exists
    }

    #[inline]
    fn all(&self) -> &[u8] {
        self.view.as_bytes()
    }

    #[inline]
    fn span_mut(&mut self, address: u32, len: u32) -> Result<&mut [u8], Stop> {
        self.view.get_mut(address, bounded(len)?).map_err(missed)
    }

    #[inline]
    fn shift(&mut self, from: u32, to: u32, len: u32) -> Result<(), Stop> {
        self.view.copy_within(from, to, bounded(len)?).map_err(missed)
    }
}

#[inline]
fn bounded(len: u32) -> Result<u32, Stop> {
    if len <= MAX_SPAN_BYTES { Ok(len) } else { Err(access_violation()) }
}

fn missed(miss: OutOfBounds) -> Stop {
    miss.local_fault().map_or_else(access_violation, |fault| tierce::Error::from(fault).into())
}

#[inline]
pub fn memcpy(memory: &mut impl Memory, to: u32, from: u32, len: u32) -> Result<u32, Stop> {
    memory.span(to.max(from), len)?;
    require!(to.abs_diff(from) >= len, "overlapping_memory_error", "memcpy was given ranges that overlap");
    memmove(memory, to, from, len)
}

#[inline]
pub fn memmove(memory: &mut impl Memory, to: u32, from: u32, len: u32) -> Result<u32, Stop> {
    memory.span(to, 1)?;
    memory.shift(from, to, len).map(|()| to)
}

#[inline]
pub fn memcmp(memory: &impl Memory, left: u32, right: u32, len: u32) -> Result<i32, Stop> {
    Ok(memory.span(left, len)?.cmp(memory.span(right, len)?) as i32)
}

#[inline]
pub fn memset(memory: &mut impl Memory, to: u32, byte: u32, len: u32) -> Result<u32, Stop> {
    memory.span(to, 1)?;
    memory.span_mut(to, len)?.fill(byte as u8);
    Ok(to)
}
