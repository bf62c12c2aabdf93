//! Executable memory that can grow while it runs: a file in memory, written through its descriptor.
//! No mapping of it is ever writable.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{Mmap, MmapOptions};

use crate::memory::mapping::{memory_file, require_file_size};
use crate::memory::pages::punch;
use crate::memory::ranges::SYSTEM_PAGE;

const FUNCTION_ALIGNMENT: usize = 32;

/// One for each engine, so that modules take no descriptor. Offsets are never used twice.
pub(crate) struct CodeFile {
    file: File,
    next_offset: AtomicU64,
}

impl CodeFile {
    /// It fails where the system refuses executable memory.
    pub fn new() -> io::Result<Arc<CodeFile>> {
        let file = Arc::new(CodeFile { file: memory_file("tierce-baseline", 0)?, next_offset: AtomicU64::new(0) });
        Chunk::new(&file, SYSTEM_PAGE).map(|_| file)
    }
}

/// Owns a range of the file and its mapping. Code is only ever added at the end, so none that runs is changed.
pub(super) struct Chunk {
    /// The file, and the range's offset. A chunk without them is anonymous memory, and is full from the start.
    backing: Option<(Arc<CodeFile>, usize)>,
    map: Mmap,
    used: usize,
}

impl Chunk {
    pub fn new(file: &Arc<CodeFile>, bytes: usize) -> io::Result<Chunk> {
        let bytes = bytes.next_multiple_of(SYSTEM_PAGE);
        let offset = file.next_offset.fetch_add(bytes as u64, Ordering::Relaxed);
        require_file_size(offset + bytes as u64)?;
        // SAFETY: the range is this chunk's alone, and it is never read as bytes, only executed where it was written.
        let map = unsafe { MmapOptions::new().offset(offset).len(bytes).map_exec(&file.file) }?;
        Ok(Chunk { backing: Some((Arc::clone(file), offset as usize)), map, used: 0 })
    }

    pub fn anonymous(code: &[u8]) -> io::Result<Chunk> {
        Ok(Chunk { backing: None, map: super::optimized::executable_copy(code)?, used: code.len() })
    }

    pub fn addresses(&self) -> Range<usize> {
        let start = self.map.as_ptr() as usize;
        start..start + self.used
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.used + bytes <= self.map.len()
    }

    /// Gives the code's address.
    pub fn append(&mut self, code: &[u8]) -> io::Result<usize> {
        let (file, offset) =
            self.backing.as_ref().filter(|_| self.has_room_for(code.len())).ok_or(io::ErrorKind::StorageFull)?;
        file.file.write_all_at(code, (offset + self.used) as u64)?;
        let address = self.addresses().end;
        self.used += code.len().next_multiple_of(FUNCTION_ALIGNMENT);
        Ok(address)
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        if let Some((file, offset)) = &self.backing {
            // After a failure the pages go with the engine.
            _ = punch(&file.file, *offset..offset + self.map.len());
        }
    }
}
