//! Which pages of a memory are kept from one instance to the next. It decides only speed, and never what a page holds.
//!
//! A kept page is looked at in every reset. Any other costs a page fault when it is touched, and discarding it again
//! interrupts the process's other threads, which together take a hundred times as long or more. So a page is kept while
//! about one instance in a hundred touches it. Looking at a memory that has left the CPU's cache takes far longer, so for
//! such a memory time passes faster.

use std::ops::Range;

use super::ranges;
use crate::sys::mapping::SYSTEM_PAGE;

/// A page is kept once it is touched twice within this many ticks, or within a few listings. One with no neighbour would
/// make a gap more, and needs three touches in half the time.
const WINDOW: u32 = 96;
const WINDOW_LISTINGS: u32 = 6;
/// It is given up once it has been found unchanged for this many ticks.
const PATIENCE: u16 = 256;
/// That doubles, up to this many times, for a page that comes straight back. It is being read, or written as it was.
const MAX_DOUBLINGS: u8 = 7;
/// Keeping this many bytes costs less than one call to the system.
pub(super) const SMALL_BYTES: usize = 16 << 10;
/// Up to this many of the pages that a module's first instance touches are kept at once.
const FIRST_PAGES: usize = 24;
/// Pages that are this many apart share their history.
const HISTORIES: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Page {
    number: u32,
    /// For how many ticks it has been found unchanged.
    pub clean_for: u16,
    doublings: u8,
    /// Whether it has been found changed since the last audit.
    pub was_written: bool,
}

impl Page {
    #[inline]
    pub fn bytes(&self) -> Range<usize> {
        self.number as usize * SYSTEM_PAGE..(self.number as usize + 1) * SYSTEM_PAGE
    }
}

/// Of a page that is not kept. Times count the ticks of listings, from long ago.
#[derive(Clone, Copy, Default)]
struct History {
    /// The latest comes first.
    touches: [u32; 2],
    given_up: u32,
    doublings: u8,
}

pub(super) struct KeptPages {
    /// In order.
    pages: Vec<Page>,
    /// The same pages.
    runs: Vec<Range<usize>>,
    histories: Vec<History>,
    listings: u32,
}

impl Default for KeptPages {
    fn default() -> KeptPages {
        KeptPages { pages: Vec::new(), runs: Vec::new(), histories: Vec::new(), listings: 1 << 16 }
    }
}

impl KeptPages {
    #[inline]
    pub fn runs(&self) -> &[Range<usize>] {
        &self.runs
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.pages.len() * SYSTEM_PAGE
    }

    #[inline]
    pub fn within(&mut self, range: &Range<usize>) -> &mut [Page] {
        let [start, end] =
            [range.start, range.end].map(|edge| self.pages.partition_point(|it| it.bytes().start < edge));
        &mut self.pages[start..end]
    }

    #[inline]
    pub fn pages(&mut self) -> &mut [Page] {
        &mut self.pages
    }

    /// Lets time pass for the histories.
    pub fn begin_listing(&mut self, ticks: u16) {
        self.listings = self.listings.wrapping_add(ticks.into());
    }

    /// Takes in pages that an instance touched, and keeps those that are worth it, up to `room` bytes.
    ///
    /// With `is_eager` the first few pages need not prove themselves.
    pub fn admit(&mut self, touched: &[Range<usize>], mut room: usize, ticks: u16, is_eager: bool) {
        let (mut admitted, now) = (Vec::new(), self.listings);
        let mut free = if is_eager { FIRST_PAGES } else { 0 };
        for run in touched {
            let near = run.start.saturating_sub(SMALL_BYTES + 1)..run.end + SMALL_BYTES + 1;
            let has_neighbour = run.len() >= SMALL_BYTES || !self.within(&near).is_empty();
            let window = (WINDOW >> u8::from(!has_neighbour)).max(WINDOW_LISTINGS * u32::from(ticks));
            for start in run.clone().step_by(SYSTEM_PAGE).take(HISTORIES.max(room / SYSTEM_PAGE)) {
                let history = self.history(start / SYSTEM_PAGE);
                let is_worth_it = now.wrapping_sub(history.touches[usize::from(!has_neighbour)]) <= window;
                history.touches = [now, history.touches[0]];
                if (is_worth_it || free > 0) && room >= SYSTEM_PAGE {
                    (room, free) = (room - SYSTEM_PAGE, free.saturating_sub(1));
                    ranges::append(&mut admitted, start..start + SYSTEM_PAGE);
                }
            }
        }
        self.add(&admitted);
    }

    /// `added` may have pages that are kept already.
    pub fn add(&mut self, added: &[Range<usize>]) {
        let new: Vec<_> = added.iter().flat_map(|run| ranges::outside(run.clone(), &self.runs)).collect();
        if new.is_empty() {
            return;
        }
        for number in new.iter().flat_map(|run| run.start / SYSTEM_PAGE..run.end / SYSTEM_PAGE) {
            let (now, history) = (self.listings, *self.history(number));
            let came_straight_back = now.wrapping_sub(history.given_up) <= 3;
            let doublings = if came_straight_back { (history.doublings + 1).min(MAX_DOUBLINGS) } else { 0 };
            self.pages.push(Page { number: number as u32, clean_for: 0, doublings, was_written: false });
        }
        self.pages.sort_by_key(|page| page.number);
        self.runs = ranges::union(self.runs.iter().cloned().chain(new).collect());
    }

    pub fn remove(&mut self, removed: &[Range<usize>]) {
        let mut pages = std::mem::take(&mut self.pages);
        for page in pages.extract_if(.., |page| ranges::outside(page.bytes(), removed).next().is_none()) {
            let now = self.listings;
            let history = self.history(page.number as usize);
            (history.given_up, history.doublings) = (now, page.doublings);
        }
        self.pages = pages;
        self.runs = self.runs.iter().flat_map(|run| ranges::outside(run.clone(), removed)).collect();
    }

    /// Lets time pass for the pages from `address` on, which no reset looks at.
    pub fn age_from(&mut self, address: usize) {
        self.within(&(address..usize::MAX))
            .iter_mut()
            .for_each(|page| page.clean_for = page.clean_for.saturating_add(1));
    }

    /// The pages that have long been kept for nothing, apart from `needed`.
    pub fn stale(&self, needed: &[Range<usize>]) -> Vec<Range<usize>> {
        let mut stale = Vec::new();
        let idle = self.pages.iter().filter(|page| page.clean_for >= PATIENCE << page.doublings);
        idle.flat_map(|page| ranges::outside(page.bytes(), needed)).for_each(|page| ranges::append(&mut stale, page));
        // A few pages in the middle of a run would leave a gap that costs more than they do.
        let is_inside = |part: &Range<usize>| {
            let run = &self.runs[self.runs.partition_point(|run| run.end <= part.start)];
            run.start < part.start && part.end < run.end
        };
        stale.retain(|part| part.len() > SMALL_BYTES || !is_inside(part));
        stale
    }

    fn history(&mut self, page: usize) -> &mut History {
        let place = page % HISTORIES;
        self.histories.resize(self.histories.len().max(place + 1), History::default());
        &mut self.histories[place]
    }
}
