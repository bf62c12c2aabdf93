//! A memory that one instance after another finds as new, at a cost that follows what instances lately touch.
//!
//! A mirrored one serves any module with little data, which is copied in. A private one maps its module's data.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::image::Image;
use super::kept::{Page, SMALL_BYTES};
use super::mirror::Mirror;
use super::ranges;
use super::written::WrittenPages;
use crate::sys::mapping::SYSTEM_PAGE;
use crate::sys::page_map::PageMap;

/// Every so many ticks, a page that was written last time is compared too, and stale pages are given up.
const COMPARE_EVERY: u32 = 8;
const PRUNE_EVERY: u32 = 16;
/// What a use counts for when the memory has most likely left the CPU's cache.
const COLD_TICKS: u16 = 32;
/// Otherwise it counts for one in a mirrored memory. A private one is shared by fewer calls, and discards more cheaply.
const PRIVATE_TICKS: u16 = 4;
/// An audit freezes what no instance has written since the one before. They grow rarer while that proves wrong.
const MIN_AUDIT_INTERVAL: u32 = 32;
const MAX_AUDIT_INTERVAL: u32 = 1 << 14;
/// What the kernel's tables take for one slice, beside a 512th of its size.
const TABLE_BYTES: usize = 3 * SYSTEM_PAGE;
const MAX_IMAGES_MAPPED: u32 = 16;

static ZEROS: [u8; SYSTEM_PAGE] = [0; SYSTEM_PAGE];

pub(crate) struct Reusable {
    pub mirror: Mirror,
    image: Arc<Image>,
    written: WrittenPages,
    ticks: u32,
    audit: Audit,
    /// The largest size that it has had.
    most_bytes: usize,
    images_mapped: u32,
}

struct Audit {
    interval: u32,
    uses_left: u32,
    /// How many ranges it froze.
    frozen: usize,
    /// The largest size since then.
    most_bytes: usize,
}

impl Reusable {
    /// `mirror` is new, and has its first size. If the image is mapped, it is private.
    pub fn new(
        mirror: Mirror,
        image: &Arc<Image>,
        page_map: Option<Arc<PageMap>>,
        keep_bytes: usize,
    ) -> io::Result<Reusable> {
        let written = WrittenPages::new(keep_bytes, page_map.filter(|_| mirror.file().is_none()));
        let (audit, most_bytes) = (Audit::every(MIN_AUDIT_INTERVAL, 0), mirror.bytes());
        let mut memory =
            Reusable { mirror, image: Arc::clone(image), written, ticks: 0, audit, most_bytes, images_mapped: 0 };
        memory.write_image().map(|()| memory)
    }

    #[inline]
    pub fn is_mirrored(&self) -> bool {
        self.mirror.file().is_some()
    }

    /// Whether no other process shares its pages, and this one can tell which are written.
    #[inline]
    pub fn is_at_home(&self) -> bool {
        !self.mirror.is_shared() && self.written.is_at_home()
    }

    /// Whether its module is gone, or it has mapped so many images that the kernel may hold it in many pieces.
    pub fn is_spent(&self) -> bool {
        self.images_mapped >= MAX_IMAGES_MAPPED || self.image.is_orphaned()
    }

    /// About what it holds while it is idle.
    #[inline]
    pub fn idle_bytes(&self) -> usize {
        self.written.kept.bytes()
            + self.mirror.slice_count() * TABLE_BYTES
            + (self.most_bytes + self.mirror.fixed_bytes()) / 512
    }

    /// Makes a memory that was put away as new again, with this image and size.
    #[inline]
    pub fn reset(&mut self, image: &Arc<Image>, pages: u32, is_cold: bool) -> io::Result<()> {
        let warm_ticks = if self.is_mirrored() { 1 } else { PRIVATE_TICKS };
        self.written.ticks = if is_cold { COLD_TICKS } else { warm_ticks };
        self.ticks = self.ticks.wrapping_add(self.written.ticks.into());
        self.written.is_alone = Arc::ptr_eq(&self.image, image);
        if self.written.is_alone {
            self.restore(&[]);
            self.mirror.restart(pages)?;
        } else {
            self.change_image(image, pages)?;
        }
        if self.is_time_for(PRUNE_EVERY) {
            self.prune()?;
        }
        self.audit.uses_left -= 1;
        if self.audit.uses_left == 0 { self.audit() } else { Ok(()) }
    }

    /// Notes the pages that an instance has added, and frees those that are not worth keeping.
    #[inline]
    pub fn put_away(&mut self) -> io::Result<()> {
        self.audit.most_bytes = self.audit.most_bytes.max(self.mirror.bytes());
        self.most_bytes = self.most_bytes.max(self.mirror.bytes());
        self.written.update(&mut self.mirror, &self.image)
    }

    #[inline]
    fn is_time_for(&self, period: u32) -> bool {
        self.ticks % period < self.written.ticks.into()
    }

    /// Restores the kept pages, but for `skipped`. Those past the last instance's size were out of its reach.
    #[inline]
    fn restore(&mut self, mut skipped: &[Range<usize>]) {
        let (compares_all, ticks) = (self.is_time_for(COMPARE_EVERY), self.written.ticks);
        let (contents, mut frozen) = self.mirror.contents_and_frozen();
        for page in self.written.kept.pages() {
            let place = page.bytes();
            let Some(found) = contents.get_mut(place.clone()) else { break };
            if ranges::advance_to(&mut frozen, place.start) || ranges::advance_to(&mut skipped, place.start) {
                continue;
            }
            let wanted = self.image.page(place);
            if page.clean_for > 0 || compares_all {
                if found == wanted.unwrap_or(&ZEROS) {
                    page.clean_for = page.clean_for.saturating_add(ticks);
                    continue;
                }
                note_write(page);
            }
            match wanted {
                Some(wanted) => found.copy_from_slice(wanted),
                None => found.fill(0),
            }
        }
    }

    fn change_image(&mut self, image: &Arc<Image>, pages: u32) -> io::Result<()> {
        let old = std::mem::replace(&mut self.image, Arc::clone(image));
        let mapped: Vec<_> = [&old, image].into_iter().filter_map(|image| Some(image.mapped()?.0)).collect();
        for range in old.copied.iter().chain(&image.copied).chain(&mapped) {
            self.mirror.thaw(range)?;
        }
        if !mapped.is_empty() {
            // What the last module left alone says nothing of this one.
            self.mirror.freeze(&[])?;
            self.audit = Audit::every(MIN_AUDIT_INTERVAL, 0);
            self.written.kept.remove(&ranges::union(mapped));
            (self.written.is_first, self.written.strays) = (true, Vec::new());
        }
        let covered = image.mapped().map(|(range, _)| range);
        if let Some((range, _)) = old.mapped() {
            ranges::outside(range, covered.as_slice()).try_for_each(|rest| self.mirror.replace(rest, None))?;
        }
        old.copied.iter().for_each(|run| self.written.kept.within(run).iter_mut().for_each(note_write));
        self.restore(&image.copied);
        self.mirror.restart(pages)?;
        self.write_image()?;
        image.copied.iter().for_each(|run| self.written.kept.within(run).iter_mut().for_each(note_write));
        Ok(())
    }

    fn write_image(&mut self) -> io::Result<()> {
        if let Some((range, source)) = self.image.mapped() {
            self.images_mapped += 1;
            self.mirror.replace(range, Some(source))?;
        }
        let mut has_new_pages = false;
        for (part, run) in self.image.copied.iter().flat_map(|run| ranges::split(run.clone(), self.written.kept.runs()))
        {
            has_new_pages |= run.is_none();
            let data = self.image.data(part.clone());
            match self.mirror.file().filter(|_| run.is_none()) {
                // One call takes less time than a fault for each page.
                Some(file) => file.write_at(data, part.start)?,
                None => self.mirror.contents_and_frozen().0[part].copy_from_slice(data),
            }
        }
        if has_new_pages {
            self.written.kept.add(&self.image.copied);
        }
        // The data of earlier modules counts toward what may be kept.
        let surplus = self.written.surplus(&self.image);
        self.give_up(&surplus)
    }

    #[inline(never)]
    fn prune(&mut self) -> io::Result<()> {
        self.written.kept.age_from(self.mirror.bytes());
        let stale = self.written.kept.stale(&self.image.copied);
        self.give_up(&stale)
    }

    fn give_up(&mut self, pages: &[Range<usize>]) -> io::Result<()> {
        if !pages.is_empty() {
            self.written.kept.remove(pages);
        }
        pages.iter().try_for_each(|run| self.mirror.discard(run.clone()))
    }

    /// Freezes the largest stretches that no instance has written since the last audit. All pages are as new now.
    #[cold]
    fn audit(&mut self) -> io::Result<()> {
        let (strays, extent) = (std::mem::take(&mut self.written.strays), 0..self.audit.most_bytes);
        let mut busy = Vec::new();
        for page in self.written.kept.pages() {
            let is_data = ranges::outside(page.bytes(), &self.image.copied).next().is_none();
            if std::mem::take(&mut page.was_written) || !is_data {
                ranges::append(&mut busy, page.bytes());
            }
        }
        // A stretch is frozen whole or not at all, since what was left of it would cost as much as all of it does.
        let is_quiet =
            |stretch: &Range<usize>| ranges::split(stretch.clone(), &strays).all(|(_, stray)| stray.is_none());
        let is_worth_it = |stretch: &Range<usize>| {
            stretch.len() > SMALL_BYTES || ranges::outside(stretch.clone(), self.written.kept.runs()).next().is_some()
        };
        let mut quiet: Vec<_> = ranges::outside(extent, &busy).filter(is_quiet).filter(is_worth_it).collect();
        quiet.sort_by_key(|stretch| std::cmp::Reverse(stretch.len()));
        quiet.truncate(self.mirror.room_to_freeze(quiet.len()));
        quiet.sort_by_key(|stretch| stretch.start);

        let was_wrong = self.mirror.frozen().len() < self.audit.frozen;
        let growth = if was_wrong { 4 } else { 2 };
        self.audit = Audit::every((self.audit.interval * growth).min(MAX_AUDIT_INTERVAL), quiet.len());
        self.mirror.thin_out();
        self.mirror.freeze(&quiet)
    }
}

impl Audit {
    fn every(interval: u32, frozen: usize) -> Audit {
        Audit { interval, uses_left: interval, frozen, most_bytes: 0 }
    }
}

#[inline]
fn note_write(page: &mut Page) {
    (page.clean_for, page.was_written) = (0, true);
}
