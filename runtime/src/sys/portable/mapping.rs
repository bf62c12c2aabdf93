//! A portable build has no guarded or executable mapping, so none can be made.

use std::io;
use std::ops::Range;

use super::memory_file::MemoryFile;

/// Only the unit in which data is laid out. Nothing is mapped or protected by it.
pub(crate) const SYSTEM_PAGE: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Access {
    None,
    Read,
    ReadWrite,
}

pub(crate) struct Mapping(std::convert::Infallible);

impl Mapping {
    pub fn reserve(_: Option<&MemoryFile>, _: usize) -> io::Result<Mapping> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn executable(_: &MemoryFile, _: Range<usize>) -> io::Result<Mapping> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn readable(_: &MemoryFile, _: usize) -> io::Result<Mapping> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn forbid_huge_pages(&self) -> io::Result<()> {
        match self.0 {}
    }

    pub fn discard(&mut self, _: Range<usize>) -> io::Result<()> {
        match self.0 {}
    }

    pub fn replace(&mut self, _: Range<usize>, _: Option<(&MemoryFile, usize)>) -> io::Result<()> {
        match self.0 {}
    }

    pub fn bytes(&self) -> usize {
        match self.0 {}
    }

    pub fn start(&self) -> usize {
        match self.0 {}
    }

    pub fn protect(&mut self, _: Range<usize>, _: Access) -> io::Result<()> {
        match self.0 {}
    }
}
