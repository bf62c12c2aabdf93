//! The system calls behind linear memory, each behind a type that owns what it made.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::{Resource, getrlimit};

/// A file in memory, whose pages exist once they are touched.
pub(crate) fn memory_file(name: &str, bytes: u64) -> io::Result<File> {
    require_file_size(bytes)?;
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC)?);
    file.set_len(bytes)?;
    Ok(file)
}

/// A process that makes a file larger than `ulimit -f` is killed, even if the file is in memory.
pub(crate) fn require_file_size(bytes: u64) -> io::Result<()> {
    let (limit, _) = getrlimit(Resource::RLIMIT_FSIZE)?;
    if bytes <= limit { Ok(()) } else { Err(io::Error::new(io::ErrorKind::FileTooLarge, "it is above `ulimit -f`")) }
}

#[derive(Clone, Copy)]
pub(crate) enum Access {
    None = libc::PROT_NONE as isize,
    Read = libc::PROT_READ as isize,
    ReadWrite = (libc::PROT_READ | libc::PROT_WRITE) as isize,
}

/// Owns a range of address space that shows a file.
pub(crate) struct Mapping {
    start: usize,
    bytes: usize,
}

impl Mapping {
    /// Maps `file` from its start, with no access allowed.
    pub fn reserve(file: &File, bytes: usize) -> io::Result<Mapping> {
        let flags = libc::MAP_SHARED | libc::MAP_NORESERVE;
        // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), bytes, libc::PROT_NONE, flags, file.as_raw_fd(), 0) };
        Ok(Mapping { start: Errno::result(start)? as usize, bytes })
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

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and whatever borrowed from it has ended.
        unsafe { libc::munmap(self.start as *mut _, self.bytes) };
    }
}
