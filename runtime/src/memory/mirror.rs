//! Linear memory as one file that is mapped many times: slice *k* shows *k* pages and then guard space.
//!
//! Growing moves the base to another slice, and once that slice exists it takes no system call. Slices are mapped
//! when first needed. Past the threshold, or with no room for another, one flexible slice is resized by `mprotect`.
//! A private memory has no file and only that slice. In return it can map an image, and copy only what is written.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use tierce_compiler::types::PAGE_BYTES;

use super::frozen;
use super::ranges;
use crate::sys::mapping::{Access, Mapping};
use crate::sys::memory_file::MemoryFile;

pub(super) const MAX_MEMORY_BYTES: u64 = 1 << 32;

/// Each new slice faults its pages in anew, so one instance adds only so many.
const NEW_SLICES_PER_INSTANCE: u32 = 16;
/// Freeing or protecting a page takes time for each slice.
const MAX_FIXED_SLICES_EACH: usize = 32;
const MAX_PRIVATE_FROZEN: usize = 256;

/// Of every engine in the process, since they share its address space.
static FIXED_SLICES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug)]
pub(crate) struct MirrorSettings {
    pub slice_bytes: u64,
    pub threshold_pages: u32,
    /// Fixed slices only save time, so the process makes no more of them than this.
    pub max_fixed_slices: u64,
}

/// The first `pages` of the mapping can be read, and written unless they are frozen. The rest faults.
struct Slice {
    mapping: Mapping,
    pages: u32,
    /// Since the slices were last thinned out.
    was_used: bool,
}

impl Slice {
    fn new(mapping: Mapping) -> Slice {
        Slice { mapping, pages: 0, was_used: true }
    }

    fn show(&mut self, pages: u32, frozen: &[Range<usize>]) -> io::Result<()> {
        let (low, high) = (bytes_in(self.pages.min(pages)), bytes_in(self.pages.max(pages)));
        let access = if pages > self.pages { Access::ReadWrite } else { Access::None };
        self.mapping.protect(low..high, access)?;
        self.pages = pages;
        frozen.iter().try_for_each(|range| self.protect(range.start.max(low)..range.end, Access::Read))
    }

    /// Only as far as this slice shows the range.
    fn protect(&mut self, range: Range<usize>, access: Access) -> io::Result<()> {
        let end = range.end.min(bytes_in(self.pages));
        self.mapping.protect(range.start.min(end)..end, access)
    }
}

#[inline]
fn bytes_in(pages: u32) -> usize {
    pages as usize * PAGE_BYTES as usize
}

pub(crate) struct Mirror {
    file: Option<MemoryFile>,
    settings: MirrorSettings,
    flexible: Slice,
    /// By size.
    fixed: Vec<Slice>,
    new_slices_left: u32,
    frozen: Vec<Range<usize>>,
    /// How many fixed slices it counts for, because of the mappings that its frozen ranges take.
    claimed_for_frozen: u64,
    base: usize,
    pages: u32,
    /// A change of protection failed halfway, so the memory must not be used again.
    is_broken: bool,
}

impl Mirror {
    /// The file for a mirrored memory, unless the process cannot spare one.
    pub fn new_file(settings: MirrorSettings) -> io::Result<MemoryFile> {
        MemoryFile::if_spare("tierce-memory", settings.slice_bytes.min(MAX_MEMORY_BYTES))
    }

    /// A memory of no pages. It is private unless it is given a file.
    pub fn new(settings: MirrorSettings, file: Option<MemoryFile>) -> io::Result<Mirror> {
        let mapping = Mapping::reserve(file.as_ref(), settings.slice_bytes as usize)?;
        if file.is_none() {
            mapping.forbid_huge_pages()?;
        }
        Ok(Mirror {
            file,
            settings,
            base: mapping.start(),
            flexible: Slice::new(mapping),
            fixed: Vec::new(),
            new_slices_left: NEW_SLICES_PER_INSTANCE,
            frozen: Vec::new(),
            claimed_for_frozen: 0,
            pages: 0,
            is_broken: false,
        })
    }

    #[inline]
    pub fn base(&self) -> usize {
        self.base
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        bytes_in(self.pages)
    }

    #[inline]
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    #[inline]
    pub fn file(&self) -> Option<&MemoryFile> {
        self.file.as_ref()
    }

    /// Whether its file was made before a `fork`, so that another process may be using it.
    #[inline]
    pub fn is_shared(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.origin().has_forked_since())
    }

    /// The contents, and the ranges of them that fault if they are written.
    #[inline]
    pub(super) fn contents_and_frozen(&mut self) -> (&mut [u8], &[Range<usize>]) {
        // SAFETY: that many bytes are mapped at the base, and `&mut self` keeps the other slices out of reach.
        (unsafe { std::slice::from_raw_parts_mut(self.base as *mut u8, self.bytes()) }, &self.frozen)
    }

    /// Takes the first size of the next instance.
    #[inline]
    pub(super) fn restart(&mut self, pages: u32) -> io::Result<()> {
        self.new_slices_left = NEW_SLICES_PER_INSTANCE;
        self.resize(pages)
    }

    /// Shows the first `pages` of the file.
    #[inline]
    pub fn resize(&mut self, pages: u32) -> io::Result<()> {
        self.base = match self.fixed.binary_search_by_key(&pages, |slice| slice.pages) {
            Ok(position) => {
                self.fixed[position].was_used = true;
                self.fixed[position].mapping.start()
            }
            Err(_) if self.flexible.pages == pages => self.flexible.mapping.start(),
            Err(position) => self.make_slice(pages, position)?,
        };
        self.pages = pages;
        Ok(())
    }

    #[cold]
    fn make_slice(&mut self, pages: u32, position: usize) -> io::Result<usize> {
        if bytes_in(pages) as u64 > self.settings.slice_bytes {
            let cause = format!("{pages} pages do not fit in its {} bytes of address space", self.settings.slice_bytes);
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        // The first size needs no mapping beyond the one that is there.
        let is_first = self.flexible.pages == 0;
        if !is_first && let Some(slice) = self.fixed_slice(pages) {
            self.new_slices_left -= 1;
            return Ok(self.fixed.insert_mut(position, slice).mapping.start());
        }
        self.flexible.show(pages, &self.frozen).inspect_err(|_| self.break_down())?;
        Ok(self.flexible.mapping.start())
    }

    fn fixed_slice(&self, pages: u32) -> Option<Slice> {
        let file = self.file.as_ref().filter(|_| self.fixed.len() < MAX_FIXED_SLICES_EACH)?;
        if pages > self.settings.threshold_pages || self.new_slices_left == 0 {
            return None;
        }
        self.claim_slices(1)?;
        let map = || {
            let mut slice = Slice::new(Mapping::reserve(Some(file), self.settings.slice_bytes as usize)?);
            slice.show(pages, &self.frozen).map(|()| slice)
        };
        map().inspect_err(|_| _ = FIXED_SLICES.fetch_sub(1, Ordering::Relaxed)).ok()
    }

    fn claim_slices(&self, count: u64) -> Option<u64> {
        let claim = |used: u64| Some(used + count).filter(|total| *total <= self.settings.max_fixed_slices);
        FIXED_SLICES.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim).ok().map(|_| count)
    }

    /// How many of `wanted` ranges it can have frozen from now on.
    pub(super) fn room_to_freeze(&mut self, wanted: usize) -> usize {
        FIXED_SLICES.fetch_sub(std::mem::take(&mut self.claimed_for_frozen), Ordering::Relaxed);
        if self.file.is_none() && wanted > frozen::MAX_RANGES {
            self.claimed_for_frozen =
                self.claim_slices((wanted.min(MAX_PRIVATE_FROZEN) / frozen::MAX_RANGES) as u64).unwrap_or(0);
        }
        frozen::MAX_RANGES * (1 + self.claimed_for_frozen as usize)
    }

    /// The sizes of the fixed slices together, or somewhat more.
    #[inline]
    pub(super) fn fixed_bytes(&self) -> usize {
        self.fixed.last().map_or(0, |largest| self.fixed.len() * bytes_in(largest.pages))
    }

    pub(super) fn slice_count(&self) -> usize {
        self.fixed.len() + 1
    }

    /// Unmaps the slices that no instance has used since the last time.
    pub(super) fn thin_out(&mut self) {
        let (before, pages) = (self.fixed.len(), self.pages);
        self.fixed.retain_mut(|slice| std::mem::take(&mut slice.was_used) || slice.pages == pages);
        FIXED_SLICES.fetch_sub((before - self.fixed.len()) as u64, Ordering::Relaxed);
    }

    /// Frees the pages of a range. They then read as zeros, or as the image that is mapped there.
    pub(super) fn discard(&mut self, range: Range<usize>) -> io::Result<()> {
        match &self.file {
            Some(file) => file.punch(range),
            None => self.flexible.mapping.discard(range),
        }
    }

    /// Makes a range of a private memory a copy of a file, or zeros. It lies within the size, and is not frozen.
    pub(super) fn replace(&mut self, range: Range<usize>, source: Option<(&MemoryFile, usize)>) -> io::Result<()> {
        assert!(self.file.is_none() && range.end <= self.bytes() && !self.has_frozen(&range));
        self.flexible.mapping.replace(range, source).inspect_err(|_| self.break_down())
    }

    /// Write-protects these ranges, and no others.
    pub(super) fn freeze(&mut self, ranges: &[Range<usize>]) -> io::Result<()> {
        let old = std::mem::replace(&mut self.frozen, ranges.to_vec());
        let mut thawed = old.iter().flat_map(|range| ranges::outside(range.clone(), ranges));
        thawed.try_for_each(|range| self.protect(range, Access::ReadWrite))?;
        let mut added = ranges.iter().flat_map(|range| ranges::outside(range.clone(), &old));
        added.try_for_each(|range| self.protect(range, Access::Read))
    }

    #[inline]
    pub(super) fn frozen(&self) -> &[Range<usize>] {
        &self.frozen
    }

    #[inline]
    pub fn has_frozen(&self, range: &Range<usize>) -> bool {
        frozen::first_to_meet(&self.frozen, range).is_some()
    }

    /// Makes `range` writable, and says whether any of it was not. A signal handler may call this.
    pub fn thaw(&mut self, range: &Range<usize>) -> io::Result<bool> {
        let mut thawed = false;
        while let Some(position) = frozen::first_to_meet(&self.frozen, range) {
            let piece = self.frozen.remove(position);
            self.protect(piece, Access::ReadWrite)?;
            thawed = true;
        }
        Ok(thawed)
    }

    #[cold]
    fn protect(&mut self, range: Range<usize>, access: Access) -> io::Result<()> {
        let protect = |slice: &mut Slice| slice.protect(range.clone(), access);
        let protected = self.fixed.iter_mut().chain([&mut self.flexible]).try_for_each(protect);
        protected.inspect_err(|_| self.break_down())
    }

    /// With no pages it lends none, whatever their protection now is.
    fn break_down(&mut self) {
        (self.is_broken, self.pages) = (true, 0);
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        FIXED_SLICES.fetch_sub(self.fixed.len() as u64 + self.claimed_for_frozen, Ordering::Relaxed);
    }
}
