//! One linear memory of a store, whatever backs it.

use std::io;
use std::ops::Range;

use tierce_compiler::types::{MemoryType, PAGE_BYTES};

use super::custom::Custom;
use super::mirror::{Mirror, MirrorSettings};
use super::reusable::Reusable;
use crate::base::allocation::MemoryCreator;
use crate::base::bounds::{OutOfBounds, PAST_THE_END, UNUSABLE};

pub(crate) struct MemoryData {
    maximum: Option<u32>,
    backing: Backing,
    /// Copies of the backing's, for quick access.
    base: usize,
    bytes: usize,
}

enum Backing {
    Own(Box<Mirror>),
    Pooled(Box<Reusable>),
    Custom(Custom),
    /// It went back to the pool.
    Returned,
}

impl MemoryData {
    /// It is mirrored if the process can spare a file.
    pub fn unpooled(ty: MemoryType, settings: MirrorSettings) -> io::Result<MemoryData> {
        let mirror = Mirror::new(settings, Mirror::new_file(settings).ok())?;
        let mut memory = MemoryData::new(ty, Backing::Own(Box::new(mirror)));
        memory.resize(ty.minimum).map(|()| memory)
    }

    pub fn custom(ty: MemoryType, creator: &dyn MemoryCreator) -> io::Result<MemoryData> {
        let mut memory = MemoryData::new(ty, Backing::Custom(Custom::new(creator, ty)?));
        memory.resize(ty.minimum).map(|()| memory)
    }

    #[inline]
    pub fn pooled(ty: MemoryType, memory: Box<Reusable>) -> MemoryData {
        MemoryData::new(ty, Backing::Pooled(memory))
    }

    #[inline]
    fn new(ty: MemoryType, backing: Backing) -> MemoryData {
        let mut memory = MemoryData { maximum: ty.maximum, backing, base: 1, bytes: 0 };
        memory.refresh();
        memory
    }

    #[inline]
    pub fn take_pooled(&mut self) -> Option<Box<Reusable>> {
        (self.base, self.bytes) = (1, 0);
        match std::mem::replace(&mut self.backing, Backing::Returned) {
            Backing::Pooled(memory) if !memory.mirror.is_broken() => Some(memory),
            _ => None,
        }
    }

    #[inline]
    pub fn base(&self) -> usize {
        self.base
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn pages(&self) -> u32 {
        (self.bytes as u64 / PAGE_BYTES) as u32
    }

    /// Its type, with its size as the minimum.
    pub fn current_type(&self) -> MemoryType {
        MemoryType::new(self.pages(), self.maximum)
    }

    /// Whether a failure has left it unusable. No guest may then run on it.
    #[inline]
    pub fn is_broken(&self) -> bool {
        self.bytes == 0 && self.backing_is_broken()
    }

    #[inline(never)]
    fn backing_is_broken(&self) -> bool {
        match &self.backing {
            Backing::Own(mirror) => mirror.is_broken(),
            Backing::Pooled(memory) => memory.mirror.is_broken(),
            Backing::Custom(custom) => custom.is_broken,
            Backing::Returned => true,
        }
    }

    pub fn resize(&mut self, pages: u32) -> io::Result<()> {
        if self.is_broken() {
            return Err(io::Error::other("an earlier change to it failed"));
        }
        // In case the host's own code panics.
        (self.base, self.bytes) = (1, 0);
        let resized = match &mut self.backing {
            Backing::Own(mirror) => mirror.resize(pages),
            Backing::Pooled(memory) => memory.mirror.resize(pages),
            Backing::Custom(custom) => custom.grow_to(pages as usize * PAGE_BYTES as usize),
            Backing::Returned => unreachable!("the store is gone by then"),
        };
        self.refresh();
        resized
    }

    /// Makes `range` writable, and says whether any of it was not. A signal handler may call this.
    #[cold]
    pub fn thaw(&mut self, range: &Range<usize>) -> io::Result<bool> {
        let Backing::Pooled(memory) = &mut self.backing else { return Ok(false) };
        memory.mirror.thaw(range).inspect_err(|_| self.refresh())
    }

    #[inline]
    pub fn contents(&self) -> &[u8] {
        // SAFETY: that many bytes are mapped at the base. A guest writes them only while it has the whole store.
        unsafe { std::slice::from_raw_parts(self.base as *const u8, self.bytes) }
    }

    /// All the contents, if `range` lies in them. Only that range may be written.
    #[inline(always)]
    pub fn contents_to_write(&mut self, range: Range<usize>) -> Result<&mut [u8], OutOfBounds> {
        let is_frozen = matches!(&self.backing, Backing::Pooled(memory) if memory.mirror.has_frozen(&range));
        if range.end > self.bytes || is_frozen && self.thaw(&range).is_err() {
            return Err(self.miss());
        }
        // SAFETY: as in `contents`, and `&mut self` keeps the other slices of the same pages out of reach.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.base as *mut u8, self.bytes) })
    }

    /// All the contents, and the ranges of them that must not be written.
    #[inline]
    pub fn contents_and_frozen(&mut self) -> (&mut [u8], &[Range<usize>]) {
        let frozen = if let Backing::Pooled(memory) = &self.backing { memory.mirror.frozen() } else { &[] };
        // SAFETY: as in `contents_to_write`.
        (unsafe { std::slice::from_raw_parts_mut(self.base as *mut u8, self.bytes) }, frozen)
    }

    /// Why an access has failed.
    #[cold]
    pub fn miss(&self) -> OutOfBounds {
        if self.is_broken() { UNUSABLE } else { PAST_THE_END }
    }

    #[inline]
    fn refresh(&mut self) {
        (self.base, self.bytes) = match &self.backing {
            Backing::Own(mirror) => (mirror.base(), mirror.bytes()),
            Backing::Pooled(memory) => (memory.mirror.base(), memory.mirror.bytes()),
            Backing::Custom(custom) => (custom.base, custom.bytes),
            Backing::Returned => (1, 0),
        };
    }
}
