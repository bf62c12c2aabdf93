//! Asks the kernel which pages of a private mapping are the process's own copies, as every written one is.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

use linux_raw_sys::general::{PAGE_IS_FILE, PAGE_IS_PRESENT, PAGE_IS_SWAPPED, page_region, pm_scan_arg};
use nix::errno::Errno;

use super::descriptor::above_standard;
use super::fork::Origin;
use super::mapping::{Access, Mapping, SYSTEM_PAGE};

const PAGEMAP_SCAN: libc::Ioctl = libc::_IOWR::<pm_scan_arg>(b'f' as u32, 16);
/// Reading entries costs time for every page, written or not.
const MAX_READ_BYTES: usize = 16 << 20;

pub(crate) struct PageMap {
    file: File,
    origin: Origin,
    can_scan: bool,
}

impl PageMap {
    pub fn open() -> io::Result<PageMap> {
        let (origin, file) = (Origin::here(), above_standard(File::open("/proc/self/pagemap")?)?);
        let map = PageMap { file, origin, can_scan: false };
        Ok(PageMap { can_scan: map.scan_sees_a_write().unwrap_or(false), ..map })
    }

    /// In a forked child it still describes the parent.
    #[inline]
    pub fn is_of_this_process(&self) -> bool {
        self.origin.is_this_process()
    }

    /// Whether a list has every copy. That takes `PAGEMAP_SCAN`, of Linux 6.7. Otherwise it is only a hint.
    pub fn is_exact(&self) -> bool {
        self.can_scan
    }

    /// Gives `found` the copies among these addresses, in order.
    pub fn list_copies(&self, addresses: Range<usize>, found: impl FnMut(Range<usize>)) -> io::Result<()> {
        if self.can_scan { self.scan(addresses, found) } else { self.read(addresses, found) }
    }

    fn scan_sees_a_write(&self) -> io::Result<bool> {
        let mut probe = Mapping::reserve(None, 3 * SYSTEM_PAGE)?;
        probe.protect(0..probe.bytes(), Access::ReadWrite)?;
        let (written, mut listed) = (probe.start() + SYSTEM_PAGE, Vec::new());
        // SAFETY: the page is ours, and can be written.
        unsafe { (written as *mut u8).write_volatile(1) };
        self.scan(probe.start()..probe.start() + probe.bytes(), |run| listed.push(run))?;
        Ok(listed.iter().any(|run| run.contains(&written)))
    }

    fn scan(&self, mut addresses: Range<usize>, mut found: impl FnMut(Range<usize>)) -> io::Result<()> {
        // With more than the 512 of its inner buffer, some kernels give a stale `walk_end`.
        let mut regions = [page_region { start: 0, end: 0, categories: 0 }; 128];
        // A page that is being moved counts as swapped. The page of zeros counts as a copy, since KSM can put it in the
        // place of one.
        let (shared, anywhere) = (PAGE_IS_FILE, PAGE_IS_PRESENT | PAGE_IS_SWAPPED);
        while !addresses.is_empty() {
            let mut request = pm_scan_arg {
                size: size_of::<pm_scan_arg>() as u64,
                flags: 0,
                start: addresses.start as u64,
                end: addresses.end as u64,
                walk_end: 0,
                vec: regions.as_mut_ptr() as u64,
                vec_len: regions.len() as u64,
                max_pages: 0,
                category_inverted: shared.into(),
                category_mask: shared.into(),
                category_anyof_mask: anywhere.into(),
                return_mask: 0,
            };
            // SAFETY: the kernel writes only the request and the regions, whose number it is told.
            let count = Errno::result(unsafe { libc::ioctl(self.file.as_raw_fd(), PAGEMAP_SCAN, &raw mut request) })?;
            regions[..count as usize].iter().for_each(|region| found(region.start as usize..region.end as usize));
            if request.walk_end as usize <= addresses.start {
                return Err(io::Error::other("the kernel's scan of pages does not advance"));
            }
            addresses.start = request.walk_end as usize;
        }
        Ok(())
    }

    fn read(&self, addresses: Range<usize>, mut found: impl FnMut(Range<usize>)) -> io::Result<()> {
        const PRESENT_AND_EXCLUSIVE: u64 = 1 << 63 | 1 << 56;
        const OF_A_FILE: u64 = 1 << 61;
        let mut entries = vec![[0; 8]; addresses.len().min(MAX_READ_BYTES) / SYSTEM_PAGE];
        self.file.read_exact_at(entries.as_flattened_mut(), (addresses.start / SYSTEM_PAGE * 8) as u64)?;
        for (page, entry) in addresses.step_by(SYSTEM_PAGE).zip(entries) {
            if u64::from_ne_bytes(entry) & (PRESENT_AND_EXCLUSIVE | OF_A_FILE) == PRESENT_AND_EXCLUSIVE {
                found(page..page + SYSTEM_PAGE);
            }
        }
        Ok(())
    }
}
