//! Linear memories: their state in a store, and the host's handle on one.

pub(crate) mod mapping;
pub(crate) mod mirror;
pub(crate) mod view;

use std::ops::Range;

use tierce_compiler::limits;
use tierce_compiler::types::{MemoryType, PAGE_BYTES};

use self::mirror::{Mirror, MirrorSettings};
use self::view::{MemoryView, OutOfBounds};
use crate::engine::Engine;
use crate::error::{Error, LocalFault};
use crate::store::{AsStore, StoreCore, StoreId, TOKEN};

/// A position in a store's memories.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MemoryId(pub u32);

pub(crate) struct MemoryData {
    maximum: Option<u32>,
    mirror: Mirror,
}

impl MemoryData {
    pub fn new(ty: MemoryType, engine: &Engine) -> Result<MemoryData, LocalFault> {
        let slice_bytes = engine.0.artifacts.target.address_space_bytes;
        let settings = MirrorSettings { slice_bytes, threshold_pages: engine.0.config.mirror_pages };
        let mut mirror = Mirror::new(settings).map_err(LocalFault::system("map a linear memory"))?;
        mirror.resize(ty.minimum).map_err(LocalFault::system("map a linear memory"))?;
        Ok(MemoryData { maximum: ty.maximum, mirror })
    }

    #[inline]
    pub fn base(&self) -> usize {
        self.mirror.base()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.mirror.bytes()
    }

    #[inline]
    pub fn pages(&self) -> u32 {
        (self.bytes() as u64 / PAGE_BYTES) as u32
    }

    /// Its type, with its size as the minimum.
    pub fn current_type(&self) -> MemoryType {
        MemoryType::new(self.pages(), self.maximum)
    }

    #[inline]
    pub fn contents(&self) -> &[u8] {
        // SAFETY: that many bytes are mapped at the base. A guest writes them only while it has the whole store.
        unsafe { std::slice::from_raw_parts(self.base() as *const u8, self.bytes()) }
    }

    /// All the contents, if `range` lies in them. Only that range may be written.
    #[inline]
    pub fn contents_to_write(&mut self, range: Range<usize>) -> Result<&mut [u8], OutOfBounds> {
        if range.end > self.bytes() {
            return Err(OutOfBounds);
        }
        // SAFETY: as in `contents`, and `&mut self` keeps the other slices of the same pages out of reach.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.base() as *mut u8, self.bytes()) })
    }
}

/// Checks a type that the host made up, as validation would a module's.
pub(crate) fn check_type(ty: MemoryType, engine: &Engine) -> Result<(), Error> {
    limits::check("memory_pages", ty.minimum.into(), engine.rules().limits.memory_pages, None)?;
    match ty.maximum {
        Some(maximum) if maximum < ty.minimum => Err(Error::Usage("a memory's maximum is below its minimum".into())),
        _ => Ok(()),
    }
}

impl StoreCore {
    #[inline]
    pub(crate) fn memory(&self, id: MemoryId) -> &MemoryData {
        &self.memories[id.0 as usize]
    }

    #[inline]
    pub(crate) fn memory_view(&mut self, id: Option<MemoryId>) -> MemoryView<'_> {
        MemoryView(id.and_then(|id| self.memories.get_mut(id.0 as usize)))
    }

    pub(crate) fn add_memory(&mut self, memory: MemoryData) -> MemoryId {
        self.memories.push(memory);
        MemoryId(self.memories.len() as u32 - 1)
    }

    /// The size after growing by `added`, if the memory's type and the rules allow it.
    pub(crate) fn grown_pages(&self, id: MemoryId, added: u32) -> Option<u32> {
        let memory = self.memory(id);
        let limit = self.engine.rules().limits.memory_pages.min(memory.maximum.unwrap_or(u32::MAX));
        memory.pages().checked_add(added).filter(|pages| *pages <= limit)
    }

    pub(crate) fn resize_memory(&mut self, id: MemoryId, pages: u32) -> Result<(), LocalFault> {
        let memory = &mut self.memories[id.0 as usize];
        memory.mirror.resize(pages).map_err(LocalFault::system("grow a linear memory"))?;
        for instance in self.instances.iter().filter(|instance| instance.memory == Some(id)) {
            instance.context.set_memory(memory);
        }
        Ok(())
    }
}

/// A handle on a linear memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    pub(crate) store: StoreId,
    pub(crate) id: MemoryId,
}

impl Memory {
    /// Makes a memory for several instances to share. For one instance, see [`Linker::fresh_memory`](crate::Linker::fresh_memory).
    pub fn new(store: &mut impl AsStore, ty: MemoryType) -> Result<Memory, Error> {
        let (core, _) = store.parts(TOKEN);
        check_type(ty, &core.engine)?;
        let memory = MemoryData::new(ty, &core.engine).map_err(|fault| core.spoil_if_calling(fault))?;
        Ok(Memory { store: core.id, id: core.add_memory(memory) })
    }

    /// Its contents.
    #[inline]
    pub fn view<'a>(&self, store: &'a mut impl AsStore) -> Result<MemoryView<'a>, Error> {
        let (core, _) = store.parts(TOKEN);
        core.admits(self.store)?;
        Ok(core.memory_view(Some(self.id)))
    }

    /// Its size in pages of 64 KiB.
    pub fn pages(&self, store: &impl AsStore) -> Result<u32, Error> {
        let core = store.core(TOKEN);
        core.admits(self.store)?;
        Ok(core.memory(self.id).pages())
    }

    /// Adds pages, free of fuel, and gives the size before. `None` means that a limit forbids it.
    pub fn grow(&self, store: &mut impl AsStore, added_pages: u32) -> Result<Option<u32>, Error> {
        let before = self.pages(store)?;
        let (core, _) = store.parts(TOKEN);
        let Some(pages) = core.grown_pages(self.id, added_pages) else { return Ok(None) };
        core.resize_memory(self.id, pages).map_err(|fault| core.spoil_if_calling(fault))?;
        Ok(Some(before))
    }
}
