//! Linear memory as one file that is mapped many times: slice *k* shows *k* pages and then guard space.
//!
//! Growing moves the base to another slice, and once that slice exists it takes no system call. Slices are mapped
//! when first needed. Past the threshold, or with no room for another, one flexible slice is resized by `mprotect`.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use tierce_compiler::types::PAGE_BYTES;

use super::mapping::{Access, Mapping, memory_file};

const MAX_MEMORY_BYTES: u64 = 1 << 32;

/// Each slice has page tables of its own, and faults its pages in anew, so a memory keeps only so many.
const MAX_FIXED_SLICES: usize = 64;

/// Fixed slices only save time, so all of them together may take no more than this of the process's address space.
const FIXED_SLICES_BYTES: u64 = 32 << 40;
static FIXED_BYTES_IN_USE: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug)]
pub(crate) struct MirrorSettings {
    pub slice_bytes: u64,
    pub threshold_pages: u32,
}

/// The first `pages` of the mapping can be read and written, and the rest faults.
struct Slice {
    mapping: Mapping,
    pages: u32,
}

impl Slice {
    fn new(file: &File, bytes: u64) -> io::Result<Slice> {
        Ok(Slice { mapping: Mapping::reserve(file, bytes as usize)?, pages: 0 })
    }

    fn show(&mut self, pages: u32) -> io::Result<()> {
        let (low, high) = (self.pages.min(pages), self.pages.max(pages));
        let access = if pages > self.pages { Access::ReadWrite } else { Access::None };
        self.mapping.protect(bytes_in(low)..bytes_in(high), access)?;
        self.pages = pages;
        Ok(())
    }
}

fn bytes_in(pages: u32) -> usize {
    pages as usize * PAGE_BYTES as usize
}

pub(crate) struct Mirror {
    file: File,
    settings: MirrorSettings,
    flexible: Slice,
    fixed: Vec<Slice>,
    base: usize,
    pages: u32,
}

impl Mirror {
    /// A memory of no pages.
    pub fn new(settings: MirrorSettings) -> io::Result<Mirror> {
        let file = memory_file("tierce-memory", settings.slice_bytes.min(MAX_MEMORY_BYTES))?;
        let flexible = Slice::new(&file, settings.slice_bytes)?;
        Ok(Mirror { file, settings, base: flexible.mapping.start(), flexible, fixed: Vec::new(), pages: 0 })
    }

    #[inline]
    pub fn base(&self) -> usize {
        self.base
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        bytes_in(self.pages)
    }

    /// Shows the first `pages` of the file. After a failure the memory is as it was.
    #[inline]
    pub fn resize(&mut self, pages: u32) -> io::Result<()> {
        let existing = self.fixed.iter().chain([&self.flexible]).find(|slice| slice.pages == pages);
        self.base = match existing {
            Some(slice) => slice.mapping.start(),
            None => self.make_slice(pages)?,
        };
        self.pages = pages;
        Ok(())
    }

    #[cold]
    fn make_slice(&mut self, pages: u32) -> io::Result<usize> {
        if bytes_in(pages) as u64 > self.settings.slice_bytes {
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, "it would not fit in its address space"));
        }
        // The first size needs no mapping beyond the one that is there.
        let is_first = self.flexible.pages == 0;
        if !is_first && let Some(slice) = self.fixed_slice(pages) {
            let start = slice.mapping.start();
            self.fixed.push(slice);
            return Ok(start);
        }
        self.flexible.show(pages)?;
        Ok(self.flexible.mapping.start())
    }

    fn fixed_slice(&self, pages: u32) -> Option<Slice> {
        let MirrorSettings { slice_bytes, threshold_pages } = self.settings;
        if pages > threshold_pages || self.fixed.len() >= MAX_FIXED_SLICES {
            return None;
        }
        let claim = |used: u64| Some(used + slice_bytes).filter(|used| *used <= FIXED_SLICES_BYTES);
        FIXED_BYTES_IN_USE.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim).ok()?;
        let slice = Slice::new(&self.file, slice_bytes).and_then(|mut slice| slice.show(pages).map(|()| slice));
        slice.inspect_err(|_| _ = FIXED_BYTES_IN_USE.fetch_sub(slice_bytes, Ordering::Relaxed)).ok()
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        FIXED_BYTES_IN_USE.fetch_sub(self.fixed.len() as u64 * self.settings.slice_bytes, Ordering::Relaxed);
    }
}
