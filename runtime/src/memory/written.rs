//! Which pages of a memory may have been written. Isolation between instances rests on this.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::image::Image;
use super::kept::{KeptPages, SMALL_BYTES};
use super::mirror::Mirror;
use super::ranges;
use crate::sys::clock;
use crate::sys::mapping::SYSTEM_PAGE;
use crate::sys::memory_file::MemoryFile;
use crate::sys::page_map::PageMap;

/// In a mirrored memory each gap costs a call to the system, and so does each run that is listed.
const MAX_GAPS: usize = 8;
const MAX_LISTED_RUNS: usize = 64;
/// More are noted more coarsely.
const MAX_STRAYS: usize = 256;
/// Reading a frozen hole of a file makes its page exist. A memory is looked at for that this often, so it holds no
/// more of such pages than can be faulted in meanwhile.
const WEIGHING_INTERVAL: Duration = Duration::from_micros(100);
/// So many are not worth freeing.
const SLACK_BYTES: usize = 256 << 10;
/// While instances touch pages that are not worth keeping, the kernel is not asked for them: for up to this many resets.
const MAX_PAUSE: u32 = 15;

/// The pages that a reset must restore, unless they are frozen.
///
/// **Invariant.** After [`WrittenPages::update`], every page that is not kept reads as a new instance must find it.
///
/// **Why it holds.** An instance can reach only the pages within its final size. Each of those is one of four:
///
/// - It is kept.
/// - It is still frozen. Nothing is frozen while an instance lives, so the page was write-protected in every slice
///   throughout, and by mprotect(2) a write would have faulted.
/// - It is discarded. By fallocate(2) and madvise(2) it then reads as zeros, or as the image that is mapped there.
///   Pages that hold data which is not mapped are always kept.
/// - It is in a private memory, and an exact [`PageMap`] says that the process has no copy of it. A write makes a copy,
///   which stays in the page table, present or swapped, until it is discarded.
///
/// What the kernel says of a file only decides which pages are worth keeping, and may be wrong. `st_blocks` falls
/// when a page that was only read is reclaimed (`mm/shmem.c`), so it can stay the same across a write. `SEEK_DATA`
/// takes a page for a hole while it is being migrated (`folio_seek_hole_data` in `mm/filemap.c`).
pub(super) struct WrittenPages {
    pub kept: KeptPages,
    /// How much may be kept beside the data.
    keep_bytes: usize,
    /// Only a private memory has one.
    page_map: Option<Arc<PageMap>>,
    /// Where pages were touched and not kept, since this was last taken.
    pub strays: Vec<Range<usize>>,
    /// How many ticks of [`KeptPages`] the present instance counts for.
    pub ticks: u16,
    /// Whether it is the first of its module here.
    pub is_first: bool,
    /// Whether the instance before it was of the same module, so that the gaps are most likely its own.
    pub is_alone: bool,
    /// What the file weighed after the last discard.
    weight: i64,
    /// A time on the clock.
    next_weighing: u64,
    pause: u32,
    pause_left: u32,
}

impl WrittenPages {
    /// For a memory with no page yet.
    pub fn new(keep_bytes: usize, page_map: Option<Arc<PageMap>>) -> WrittenPages {
        let (kept, strays) = Default::default();
        WrittenPages {
            kept,
            keep_bytes,
            page_map,
            strays,
            ticks: 1,
            is_first: true,
            is_alone: true,
            weight: 0,
            next_weighing: 0,
            pause: 0,
            pause_left: 0,
        }
    }

    /// Whether this process can still ask what the memory holds.
    #[inline]
    pub fn is_at_home(&self) -> bool {
        self.page_map.as_ref().is_none_or(|map| map.is_of_this_process())
    }

    /// Takes in what an instance has done.
    #[inline]
    pub fn update(&mut self, mirror: &mut Mirror, image: &Image) -> io::Result<()> {
        if self.exposed(mirror).next().is_some() {
            self.close_gaps(mirror, image)?;
        }
        let Some(file) = mirror.file().filter(|_| mirror.bytes() > SLACK_BYTES && !mirror.frozen().is_empty()) else {
            return Ok(());
        };
        // The quick clock lags by milliseconds, which matters only where a memory could hold more than it may keep.
        let now = if mirror.bytes() <= self.keep_bytes { clock::roughly_now() } else { clock::now() };
        if now < self.next_weighing { Ok(()) } else { self.free_what_was_read(file, mirror.frozen()) }
    }

    /// The highest kept pages, as far as more are kept than may be.
    #[inline]
    pub fn surplus(&self, image: &Image) -> Vec<Range<usize>> {
        let mut excess = self.kept.bytes().saturating_sub(self.limit(image)).next_multiple_of(SYSTEM_PAGE);
        if excess == 0 {
            return Vec::new();
        }
        let spare: Vec<_> =
            self.kept.runs().iter().flat_map(|run| ranges::outside(run.clone(), &image.copied)).collect();
        let top_of = |run: &Range<usize>| {
            let len = run.len().min(excess);
            excess -= len;
            run.end - len..run.end
        };
        ranges::union(spare.iter().rev().map(top_of).collect())
    }

    fn limit(&self, image: &Image) -> usize {
        self.keep_bytes.saturating_add(ranges::total(&image.copied))
    }

    /// The pages that the last instance could write unnoticed.
    #[inline]
    fn exposed(&self, mirror: &Mirror) -> impl Iterator<Item = Range<usize>> {
        ranges::outside(0..mirror.bytes(), self.kept.runs()).flat_map(|gap| ranges::outside(gap, mirror.frozen()))
    }

    #[cold]
    fn free_what_was_read(&mut self, file: &MemoryFile, frozen: &[Range<usize>]) -> io::Result<()> {
        self.next_weighing = clock::after(WEIGHING_INTERVAL);
        // The weight counts blocks of 512 bytes.
        if file.weight()? as usize * 512 > self.kept.bytes() + SLACK_BYTES {
            let mut holes = frozen.iter().flat_map(|range| ranges::outside(range.clone(), self.kept.runs()));
            holes.try_for_each(|hole| file.punch(hole))?;
        }
        Ok(())
    }

    fn close_gaps(&mut self, mirror: &mut Mirror, image: &Image) -> io::Result<()> {
        let mut gaps: Vec<_> = self.exposed(mirror).collect();
        if let Some(left) = self.pause_left.checked_sub(1) {
            self.pause_left = left;
            return gaps.into_iter().try_for_each(|gap| mirror.discard(gap));
        }
        let (touched, is_exact) = (self.list(mirror, &gaps)?, self.page_map.as_ref().is_some_and(|map| map.is_exact()));
        let (limit, kept_before) = (self.limit(image), self.kept.bytes());
        self.kept.begin_listing(self.ticks);
        if !touched.is_empty() {
            self.kept.admit(
                &touched,
                limit.saturating_sub(kept_before),
                self.ticks,
                std::mem::take(&mut self.is_first),
            );
        }
        if mirror.file().is_some() {
            image.note_instance(touched.len() > MAX_GAPS / 2 || gaps.len() > MAX_GAPS && self.is_alone);
        }
        // Discarding unasked would also drop the pages of an image that were only read.
        let is_futile = touched.len() >= MAX_GAPS / 2 && self.kept.bytes() == kept_before && gaps.len() <= MAX_GAPS;
        self.pause = if is_futile && image.mapped().is_none() { (2 * self.pause + 1).min(MAX_PAUSE) } else { 0 };
        self.pause_left = self.pause;
        if is_exact && touched.is_empty() {
            return Ok(());
        }

        if !is_exact {
            let narrow: Vec<_> = self.exposed(mirror).filter(|gap| gap.len() <= SMALL_BYTES).collect();
            if self.kept.bytes() + ranges::total(&narrow) <= limit {
                self.kept.add(&narrow);
            }
        }
        if self.kept.bytes() != kept_before {
            gaps = self.exposed(mirror).collect();
        }
        for gap in gaps {
            let inside = &touched[touched.partition_point(|run| run.end <= gap.start)..];
            let inside = &inside[..inside.partition_point(|run| run.start < gap.end)];
            let stray = inside
                .first()
                .zip(inside.last())
                .map(|(first, last)| first.start.max(gap.start)..last.end.min(gap.end));
            self.strays.extend(stray.clone());
            // One call for each gap, since each interrupts the process's other threads.
            if let Some(range) = if is_exact { stray } else { Some(gap) } {
                mirror.discard(range)?;
            }
        }
        self.strays = ranges::union(std::mem::take(&mut self.strays));
        if self.strays.len() > MAX_STRAYS {
            self.strays = self.strays.chunks(2).map(|pair| pair[0].start..pair[pair.len() - 1].end).collect();
        }
        if let Some(file) = mirror.file().filter(|_| !touched.is_empty()) {
            self.weight = file.weight()?;
        }
        Ok(())
    }

    /// The pages of the gaps that the kernel says exist.
    fn list(&mut self, mirror: &Mirror, gaps: &[Range<usize>]) -> io::Result<Vec<Range<usize>>> {
        let (mut touched, base) = (Vec::new(), mirror.base());
        let mut note = |run: Range<usize>| {
            let in_gaps = ranges::split(run, gaps).filter(|(_, gap)| gap.is_some());
            in_gaps.for_each(|(piece, _)| ranges::append(&mut touched, piece));
        };
        let all = gaps[0].start..gaps[gaps.len() - 1].end;
        if let Some(map) = &self.page_map {
            map.list_copies(base + all.start..base + all.end, |run| note(run.start - base..run.end - base))?;
        } else if let Some(file) = mirror.file()
            && let weight = file.weight()?
            && weight != std::mem::replace(&mut self.weight, weight)
        {
            let mut from = all.start;
            for _ in 0..MAX_LISTED_RUNS {
                let Some(run) = file.next_run(from)?.filter(|run| run.start < all.end) else { break };
                from = run.end;
                note(run);
            }
        }
        Ok(touched)
    }
}
