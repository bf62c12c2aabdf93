//! What a module's memory holds after instantiation: its data segments, laid out in whole pages.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use super::archive::{Archive, Archived};
use super::ranges;
use crate::sys::mapping::SYSTEM_PAGE;
use crate::sys::memory_file::MemoryFile;

/// Less data than this is copied in less time than it takes to map it and fault a few pages in.
const MIN_MAPPED_BYTES: usize = 128 << 10;
/// Runs are mapped as one across gaps up to this size, as long as at least half of the whole is data.
const MAX_MAPPED_GAP_BYTES: usize = 64 << 10;
/// After this many scattered instances in a row, a module gets memories of its own.
const SCATTERED_STREAK: u8 = 8;

/// The default is all zeros.
#[derive(Default)]
pub(crate) struct Image {
    /// The pages that hold data.
    runs: Vec<Range<usize>>,
    /// Where each run starts in `bytes`. The mapped one takes no room there.
    starts: Vec<usize>,
    bytes: Vec<u8>,
    /// The position of the run that memories map, and its contents.
    mapped: Option<(usize, Archived)>,
    /// The other runs.
    pub(super) copied: Vec<Range<usize>>,
    scattered_streak: AtomicU8,
    /// Whether it stands for the data of every module that has no image.
    is_common: bool,
    is_orphaned: AtomicBool,
}

/// A module's own hold on its image. When that ends, idle memories let go of a large one.
pub(crate) struct OwnedImage(pub Arc<Image>);

impl Drop for OwnedImage {
    fn drop(&mut self) {
        self.0.is_orphaned.store(self.0.mapped.is_some(), Ordering::Relaxed);
    }
}

/// The stretch of runs that has the most data.
fn largest_cluster(runs: &[Range<usize>]) -> Option<Range<usize>> {
    let clusters = runs.chunk_by(|low, high| high.start - low.end <= MAX_MAPPED_GAP_BYTES);
    let extents = clusters.map(|cluster| (ranges::total(cluster), cluster[0].start..cluster[cluster.len() - 1].end));
    let dense = extents.filter(|(data, extent)| *data >= MIN_MAPPED_BYTES && extent.len() <= 2 * data);
    dense.max_by_key(|(data, _)| *data).map(|(_, extent)| extent)
}

impl Image {
    /// The zeros that all modules without an image start from.
    pub fn common() -> Image {
        Image { is_common: true, ..Image::default() }
    }

    /// Lays out these contents at these addresses, in order. There is none if that takes more than `max_bytes`.
    pub fn new(mut segments: Vec<(usize, &[u8])>, max_bytes: usize, archive: &Archive) -> Option<Image> {
        segments.retain(|(_, contents)| !contents.is_empty());
        let pages_of = |(start, contents): &(usize, &[u8])| {
            start / SYSTEM_PAGE * SYSTEM_PAGE..(start + contents.len()).next_multiple_of(SYSTEM_PAGE)
        };
        let runs = Some(ranges::union(segments.iter().map(pages_of).collect()))
            .filter(|runs| ranges::total(runs) <= max_bytes)?;
        // If the system has no room for it in a file, it is copied like a small one.
        let (extent, archived) = largest_cluster(&runs)
            .and_then(|extent| {
                let inside = segments.iter().filter(|(start, _)| extent.contains(start));
                let archived = archive.store(extent.len(), inside.map(|(start, bytes)| (start - extent.start, *bytes)));
                Some((extent.clone(), Some(archived.ok()?)))
            })
            .unwrap_or_default();

        let copied: Vec<_> = runs.into_iter().filter(|run| !extent.contains(&run.start)).collect();
        let runs = ranges::union(copied.iter().chain([&extent]).cloned().collect());
        let room = |run: &Range<usize>| if *run == extent { 0 } else { run.len() };
        let starts = runs.iter().scan(0, |next, run| Some(std::mem::replace(next, *next + room(run)))).collect();
        let mapped = runs.iter().position(|run| *run == extent).zip(archived);
        let mut image = Image { runs, starts, mapped, copied, ..Image::default() };
        image.bytes.try_reserve_exact(ranges::total(&image.copied)).ok()?;
        image.bytes.resize(ranges::total(&image.copied), 0);
        for (start, contents) in segments.into_iter().filter(|(start, _)| !extent.contains(start)) {
            let run = image.runs.partition_point(|run| run.end <= start);
            image.bytes[image.starts[run] + (start - image.runs[run].start)..][..contents.len()]
                .copy_from_slice(contents);
        }
        Some(image)
    }

    /// The contents of a part of one run.
    pub(super) fn data(&self, part: Range<usize>) -> &[u8] {
        self.contents(self.runs.partition_point(|run| run.end <= part.start), part)
    }

    /// The contents of one page, or `None` for zeros.
    #[inline]
    pub(super) fn page(&self, page: Range<usize>) -> Option<&[u8]> {
        let run = self.runs.partition_point(|run| run.end <= page.start);
        (self.runs.get(run)?.start <= page.start).then(|| self.contents(run, page))
    }

    #[inline]
    fn contents(&self, run: usize, part: Range<usize>) -> &[u8] {
        let from_start = match &self.mapped {
            Some((mapped, archived)) if *mapped == run => archived.bytes(),
            _ => &self.bytes[self.starts[run]..],
        };
        &from_start[part.start - self.runs[run].start..][..part.len()]
    }

    /// The addresses that a memory maps, and the file and offset that it maps them from.
    pub(super) fn mapped(&self) -> Option<(Range<usize>, (&MemoryFile, usize))> {
        self.mapped.as_ref().map(|(run, archived)| (self.runs[*run].clone(), archived.source()))
    }

    /// Whether its instances are better off with private memories than with a mirrored one that modules share.
    #[inline]
    pub fn wants_private_memory(&self) -> bool {
        self.mapped.is_some() || self.scattered_streak.load(Ordering::Relaxed) >= SCATTERED_STREAK
    }

    pub(super) fn is_orphaned(&self) -> bool {
        self.is_orphaned.load(Ordering::Relaxed)
    }

    /// Takes note of whether an instance wrote in more places than a mirrored memory can reset cheaply.
    pub(super) fn note_instance(&self, was_scattered: bool) {
        let next = |streak| match (streak, was_scattered) {
            (SCATTERED_STREAK.., _) | (0, false) => None,
            (_, false) => Some(0),
            (_, true) => (!self.is_common).then_some(streak + 1),
        };
        _ = self.scattered_streak.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next);
    }
}
