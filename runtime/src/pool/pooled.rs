//! The allocator that resets slots and uses them again.

use std::io;
use std::sync::{Arc, Mutex};

use tierce_compiler::module::ModuleInfo;
use tierce_compiler::types::MemoryType;

use super::InstanceAllocator;
use super::shelves::Shelves;
use super::slot::{MAX_IDLE_WORDS, Request, Slot};
use crate::base::allocation::{Pooling, within};
use crate::base::error::LocalFault;
use crate::base::lock;
use crate::base::monitor::Monitor;
use crate::memory::archive::Archive;
use crate::memory::data::MemoryData;
use crate::memory::image::Image;
use crate::memory::mirror::{Mirror, MirrorSettings};
use crate::memory::reusable::Reusable;
use crate::sys::page_map::PageMap;
use crate::sys::thread;

/// The default for [`Pooling::idle_bytes`] is this for each core, and twice this at least.
const IDLE_BYTES_PER_CORE: usize = 32 << 20;

pub(super) struct Pool {
    settings: Pooling,
    capacity: u32,
    mirrors: MirrorSettings,
    shelves: Shelves,
    archive: Archive,
    no_data: Arc<Image>,
    /// It is opened at once, since descriptors may be short when it is first needed.
    page_map: Mutex<io::Result<Arc<PageMap>>>,
    monitor: Arc<Monitor>,
}

impl Pool {
    pub fn new(settings: Pooling, capacity: u32, mirrors: MirrorSettings, monitor: &Arc<Monitor>) -> Pool {
        let for_the_cores = || IDLE_BYTES_PER_CORE * thread::cores().max(2);
        let idle_bytes = settings.idle_bytes.unwrap_or_else(for_the_cores);
        Pool {
            settings,
            capacity,
            mirrors,
            shelves: Shelves::new(capacity, settings.warm_slots, idle_bytes, settings.slot_choice),
            archive: Archive::default(),
            no_data: Arc::new(Image::common()),
            page_map: Mutex::new(PageMap::open().map(Arc::new)),
            monitor: Arc::clone(monitor),
        }
    }

    #[cold]
    fn make_memory(&self, image: &Arc<Image>, ty: MemoryType) -> io::Result<Box<Reusable>> {
        let without_file = |cause: &io::Error| {
            self.shelves.note_shortage();
            self.monitor.notice("some memories are not mirrored", cause);
        };
        let file =
            (!image.wants_private_memory()).then(|| Mirror::new_file(self.mirrors).inspect_err(without_file).ok());
        let mut mirror = Mirror::new(self.mirrors, file.flatten())?;
        // First, because it shows that the image lies within a slice.
        mirror.resize(ty.minimum)?;
        let page_map = mirror.file().is_none().then(|| self.page_map()).flatten();
        Reusable::new(mirror, image, page_map, self.settings.keep_resident_bytes).map(Box::new)
    }

    /// Without one, a private memory keeps only the data that it copies.
    fn page_map(&self) -> Option<Arc<PageMap>> {
        let mut known = lock(&self.page_map);
        if !known.as_ref().is_ok_and(|map| map.is_of_this_process()) {
            *known = PageMap::open().map(Arc::new);
        }
        let refused =
            |cause: &&io::Error| self.monitor.notice("the kernel does not say which pages are written", cause);
        known.as_ref().inspect_err(refused).ok().cloned()
    }
}

impl InstanceAllocator for Pool {
    fn check_module(&self, info: &ModuleInfo) -> Result<(), LocalFault> {
        self.settings.module_limits.check(info)
    }

    fn check_memory(&self, pages: u32) -> Result<(), LocalFault> {
        within("memory_pages", pages, self.settings.module_limits.memory_pages)
    }

    fn check_table(&self, elements: u32) -> Result<(), LocalFault> {
        within("table_elements", elements, self.settings.module_limits.table_elements)
    }

    fn archive(&self) -> Option<&Archive> {
        Some(&self.archive)
    }

    fn acquire(&self, request: Request) -> Result<Box<Slot>, LocalFault> {
        let mut slot = self.shelves.take(request).ok_or(LocalFault::PoolFull { instances: self.capacity })?;
        slot.module = request.module;
        Ok(slot)
    }

    fn release(&self, mut slot: Box<Slot>) {
        // A memory whose pages are not known, or not this process's alone, is never used again.
        slot.memory.take_if(|memory| !memory.is_at_home() || memory.is_spent() || memory.put_away().is_err());
        if slot.words() > MAX_IDLE_WORDS {
            *slot = Slot { module: slot.module, memory: slot.memory.take(), is_pooled: true, ..Slot::default() };
        }
        self.shelves.put(slot);
    }

    fn instance_memory(
        &self,
        slot: &mut Slot,
        data: Option<&Arc<Image>>,
        ty: MemoryType,
    ) -> Result<(MemoryData, bool), LocalFault> {
        self.check_memory(ty.minimum)?;
        let image = data.unwrap_or(&self.no_data);
        let is_apt = |memory: &Reusable| {
            let wants_private = image.wants_private_memory();
            memory.is_at_home()
                && if memory.is_mirrored() { !wants_private } else { wants_private || self.shelves.is_short() }
        };
        let as_new = |mut memory: Box<Reusable>| memory.reset(image, ty.minimum, slot.is_cold).ok().map(|()| memory);
        let reused = slot.memory.take().filter(|memory| is_apt(memory)).and_then(as_new);
        let made = reused.map_or_else(|| self.make_memory(image, ty), Ok);
        Ok((MemoryData::pooled(ty, made.map_err(LocalFault::system("map a linear memory"))?), data.is_some()))
    }

    fn new_memory(&self, ty: MemoryType) -> Result<MemoryData, LocalFault> {
        self.check_memory(ty.minimum)?;
        MemoryData::unpooled(ty, self.mirrors).map_err(LocalFault::system("map a linear memory"))
    }
}
