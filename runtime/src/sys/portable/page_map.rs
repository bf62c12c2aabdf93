//! A portable build does not ask the kernel about pages.

use std::io;
use std::ops::Range;

pub(crate) enum PageMap {}

impl PageMap {
    pub fn open() -> io::Result<PageMap> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_of_this_process(&self) -> bool {
        match *self {}
    }

    pub fn is_exact(&self) -> bool {
        match *self {}
    }

    pub fn list_copies(&self, _: Range<usize>, _: impl FnMut(Range<usize>)) -> io::Result<()> {
        match *self {}
    }
}
