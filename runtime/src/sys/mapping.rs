//! Address space, behind a type that owns it.

use std::io;
use std::ops::Range;

use nix::errno::Errno;

use super::memory_file::MemoryFile;

/// The page of the operating system, which is what exists or is protected as a whole.
pub(crate) const SYSTEM_PAGE: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Access {
    None = libc::PROT_NONE as isize,
    Read = libc::PROT_READ as isize,
    ReadWrite = (libc::PROT_READ | libc::PROT_WRITE) as isize,
}

/// Owns a range of address space. It is left out of core dumps, which would fill in every hole of it.
pub(crate) struct Mapping {
    start: usize,
    bytes: usize,
}

impl Mapping {
    /// Maps `file` from its start, or without one plain zeros, with no access allowed.
    pub fn reserve(file: Option<&MemoryFile>, bytes: usize) -> io::Result<Mapping> {
        Mapping::new(file, 0..bytes, libc::PROT_NONE)
    }

    /// Maps a range of `file` so that it can be executed, and not written.
    pub fn executable(file: &MemoryFile, range: Range<usize>) -> io::Result<Mapping> {
        Mapping::new(Some(file), range, libc::PROT_READ | libc::PROT_EXEC)
    }

    /// Maps the start of `file` so that it can only be read.
    pub fn readable(file: &MemoryFile, bytes: usize) -> io::Result<Mapping> {
        Mapping::new(Some(file), 0..bytes, libc::PROT_READ)
    }

    fn new(file: Option<&MemoryFile>, range: Range<usize>, access: libc::c_int) -> io::Result<Mapping> {
        let (flags, descriptor) = match file {
            Some(file) => (libc::MAP_NORESERVE | libc::MAP_SHARED, file.descriptor()),
            None => (libc::MAP_NORESERVE | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1),
        };
        // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
        let start =
            unsafe { libc::mmap(std::ptr::null_mut(), range.len(), access, flags, descriptor, range.start as i64) };
        let mapping = Mapping { start: Errno::result(start)? as usize, bytes: range.len() };
        mapping.advise(libc::MADV_DONTDUMP).map(|()| mapping)
    }

    /// Keeps the kernel from filling in the holes around a page that is touched.
    pub fn forbid_huge_pages(&self) -> io::Result<()> {
        // A kernel that has no huge pages does not know the advice.
        self.advise(libc::MADV_NOHUGEPAGE)
            .or_else(|error| if error.raw_os_error() == Some(libc::EINVAL) { Ok(()) } else { Err(error) })
    }

    fn advise(&self, advice: libc::c_int) -> io::Result<()> {
        // SAFETY: the range is ours, and no advice that is given here changes what it holds.
        Ok(Errno::result(unsafe { libc::madvise(self.start as *mut _, self.bytes, advice) }).map(drop)?)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn start(&self) -> usize {
        self.start
    }

    pub fn protect(&mut self, range: Range<usize>, access: Access) -> io::Result<()> {
        assert!(range.start <= range.end && range.end <= self.bytes);
        if range.is_empty() {
            return Ok(());
        }
        // SAFETY: the range is ours, and `&mut self` shows that nothing in it is borrowed.
        let status = unsafe { libc::mprotect((self.start + range.start) as *mut _, range.len(), access as i32) };
        Ok(Errno::result(status).map(drop)?)
    }
}

/// For a mapping that shares no file.
impl Mapping {
    /// Frees the private pages of a range, which then reads as it did when it was mapped.
    pub fn discard(&mut self, range: Range<usize>) -> io::Result<()> {
        assert!(range.start <= range.end && range.end <= self.bytes);
        // SAFETY: the range is ours, and `&mut self` shows that nothing in it is borrowed.
        let status = unsafe { libc::madvise((self.start + range.start) as *mut _, range.len(), libc::MADV_DONTNEED) };
        Ok(Errno::result(status).map(drop)?)
    }

    /// Makes a range a writable copy of a file from an offset on, or without one plain zeros.
    ///
    /// A failure may leave a hole that another mapping takes, so this then unmaps all but that range, and is left
    /// with no space.
    pub fn replace(&mut self, range: Range<usize>, source: Option<(&MemoryFile, usize)>) -> io::Result<()> {
        assert!(range.start < range.end && range.end <= self.bytes);
        let (kind, descriptor, offset) =
            source.map_or((libc::MAP_ANONYMOUS, -1, 0), |(file, offset)| (0, file.descriptor(), offset as i64));
        let flags = kind | libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_NORESERVE;
        let start = (self.start + range.start) as *mut _;
        // SAFETY: as in `discard`.
        let mapped = unsafe { libc::mmap(start, range.len(), Access::ReadWrite as i32, flags, descriptor, offset) };
        if let Err(error) = Errno::result(mapped) {
            let above = Mapping { start: self.start + range.end, bytes: std::mem::take(&mut self.bytes) - range.end };
            drop((Mapping { start: self.start, bytes: range.start }, above));
            return Err(error.into());
        }
        let part = std::mem::ManuallyDrop::new(Mapping { start: start as usize, bytes: range.len() });
        part.advise(libc::MADV_DONTDUMP)?;
        if source.is_none() { part.forbid_huge_pages() } else { Ok(()) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and whatever borrowed from it has ended.
        unsafe { libc::munmap(self.start as *mut _, self.bytes) };
    }
}
