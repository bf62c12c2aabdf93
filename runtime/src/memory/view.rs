//! Checked access to a guest's memory.

use std::ops::Range;

use super::data::MemoryData;
use crate::base::bounds::{OutOfBounds, PAST_THE_END, span};

/// A guest's memory. It borrows the store, so it cannot be kept across a call or a grow.
///
/// ```
/// # let mut config = tierce::Config::default();
/// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
/// # let engine = tierce::Engine::new(config)?;
/// let mut store = tierce::Store::new(&engine, ());
/// let memory = tierce::Memory::new(&mut store, tierce::MemoryType::new(1, None))?;
/// let mut view = memory.view(&mut store)?;
/// view.write(8, b"abc")?;
/// assert_eq!(view.get(9, 2)?, b"bc");
/// assert!(view.read::<4>(65_533).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Growing may move the memory, so this is refused:
///
/// ```compile_fail,E0499
/// # let mut config = tierce::Config::default();
/// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
/// # let engine = tierce::Engine::new(config)?;
/// # let mut store = tierce::Store::new(&engine, ());
/// # let memory = tierce::Memory::new(&mut store, tierce::MemoryType::new(1, None))?;
/// let view = memory.view(&mut store)?;
/// memory.grow(&mut store, 1)?;
/// view.get(0, 1)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// And so is this:
///
/// ```compile_fail,E0499
/// fn peek(mut caller: tierce::Caller<'_, ()>, callback: tierce::TypedFunc<(), ()>) -> u8 {
///     let view = caller.memory();
///     _ = callback.call(&mut caller, ());
///     view.as_bytes()[0]
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct MemoryView<'a>(pub(crate) Option<&'a mut MemoryData>);

impl<'a> MemoryView<'a> {
    /// The whole memory.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |memory| memory.contents())
    }

    /// The whole memory, to change. A pool must then take all of it as written, so [`MemoryView::get_mut`] is cheaper.
    #[inline]
    pub fn as_bytes_mut(&mut self) -> Result<&mut [u8], OutOfBounds> {
        self.open(0..self.as_bytes().len())
    }

    /// The `len` bytes at `address`.
    #[inline]
    pub fn get(&self, address: u32, len: u32) -> Result<&[u8], OutOfBounds> {
        self.as_bytes().get(span(address, len)).ok_or_else(|| self.miss())
    }

    /// The `len` bytes at `address`, to change.
    #[inline(always)]
    pub fn get_mut(&mut self, address: u32, len: u32) -> Result<&mut [u8], OutOfBounds> {
        let range = span(address, len);
        Ok(&mut self.open(range.clone())?[range])
    }

    /// The `N` bytes at `address`.
    #[inline]
    pub fn read<const N: usize>(&self, address: u32) -> Result<[u8; N], OutOfBounds> {
        self.as_bytes().get(address as usize..).and_then(<[u8]>::first_chunk).copied().ok_or_else(|| self.miss())
    }

    /// Writes all of `bytes` at `address`, or nothing.
    #[inline(always)]
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<(), OutOfBounds> {
        self.get_mut(address, bytes.len().try_into().map_err(|_| PAST_THE_END)?)?.copy_from_slice(bytes);
        Ok(())
    }

    /// Copies `len` bytes. The ranges may overlap.
    #[inline]
    pub fn copy_within(&mut self, from: u32, to: u32, len: u32) -> Result<(), OutOfBounds> {
        self.get(from, len)?;
        self.open(span(to, len))?.copy_within(span(from, len), to as usize);
        Ok(())
    }

    /// The whole memory, and the ranges of it that must be thawed before they are written.
    #[inline]
    pub(crate) fn into_contents_and_frozen(self) -> (&'a mut [u8], &'a [Range<usize>]) {
        self.0.map(MemoryData::contents_and_frozen).unwrap_or_default()
    }

    #[cold]
    fn miss(&self) -> OutOfBounds {
        self.0.as_ref().map_or(PAST_THE_END, |memory| memory.miss())
    }

    /// The whole memory, of which `range` may be written.
    #[inline(always)]
    fn open(&mut self, range: Range<usize>) -> Result<&mut [u8], OutOfBounds> {
        match &mut self.0 {
            Some(memory) => memory.contents_to_write(range),
            None if range.end == 0 => Ok(&mut []),
            None => Err(PAST_THE_END),
        }
    }
}

impl std::fmt::Debug for MemoryView<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MemoryView").field("bytes", &self.as_bytes().len()).finish()
    }
}
