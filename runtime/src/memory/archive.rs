//! Holds large images in a few files in memory, from which memories map them. Each image is held once.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};

use super::ranges;
use crate::base::lock;
use crate::sys::mapping::Mapping;
use crate::sys::memory_file::MemoryFile;

/// A file takes one descriptor and this much address space, but only the memory that its images fill.
const FILE_BYTES: usize = 256 << 20;

/// The files of one pool. Each lasts as long as an image is in it.
#[derive(Default)]
pub(crate) struct Archive(Mutex<Vec<Weak<Volume>>>);

struct Volume {
    file: MemoryFile,
    view: Mapping,
    free: Mutex<Vec<Range<usize>>>,
}

/// A range of a file, which does not change for as long as this lives.
pub(super) struct Archived {
    volume: Arc<Volume>,
    place: Range<usize>,
}

impl Archive {
    /// Stores `len` bytes, which are zeros but for `contents`, each with its offset. `len` is a whole number of pages.
    pub(super) fn store<'a>(
        &self,
        len: usize,
        mut contents: impl Iterator<Item = (usize, &'a [u8])>,
    ) -> io::Result<Archived> {
        let archived = self.reserve(len)?;
        contents.try_for_each(|(offset, bytes)| archived.volume.file.write_at(bytes, archived.place.start + offset))?;
        Ok(archived)
    }

    fn reserve(&self, len: usize) -> io::Result<Archived> {
        let mut volumes = lock(&self.0);
        volumes.retain(|volume| volume.strong_count() > 0);
        let usable = volumes.iter().filter_map(Weak::upgrade).filter(|volume| !volume.is_shared());
        if let Some(archived) = usable.into_iter().find_map(|volume| volume.take(len)) {
            return Ok(archived);
        }
        let bytes = len.max(FILE_BYTES);
        let file = MemoryFile::if_spare("tierce-images", bytes as u64)?;
        let free = Mutex::new(ranges::outside(len..bytes, &[]).collect());
        let volume = Arc::new(Volume { view: Mapping::readable(&file, bytes)?, file, free });
        volumes.push(Arc::downgrade(&volume));
        Ok(Archived { volume, place: 0..len })
    }
}

impl Volume {
    /// After a `fork` two processes read the file, so neither changes it any more.
    fn is_shared(&self) -> bool {
        self.file.origin().has_forked_since()
    }

    fn take(self: Arc<Self>, len: usize) -> Option<Archived> {
        let start = lock(&self.free).iter_mut().find(|free| free.len() >= len).map(|free| {
            free.start += len;
            free.start - len
        })?;
        Some(Archived { volume: self, place: start..start + len })
    }
}

impl Archived {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the range is mapped and within the file, and nothing writes it until this is dropped.
        unsafe {
            std::slice::from_raw_parts((self.volume.view.start() + self.place.start) as *const u8, self.place.len())
        }
    }

    /// The file, and where the range starts in it.
    pub fn source(&self) -> (&MemoryFile, usize) {
        (&self.volume.file, self.place.start)
    }
}

impl Drop for Archived {
    fn drop(&mut self) {
        // A range is used again only once it is known to be zeros.
        if !self.volume.is_shared() && self.volume.file.punch(self.place.clone()).is_ok() {
            let mut free = lock(&self.volume.free);
            free.push(self.place.clone());
            *free = ranges::union(std::mem::take(&mut free));
        }
    }
}
