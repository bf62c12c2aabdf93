//! A module's optimised code, mapped and ready to run, with its side tables.

use std::io;
use std::ops::{Deref, Range};
use std::sync::OnceLock;

use tierce_cache::Entry;
use tierce_compiler::artifact::{Sections, Tables};
use tierce_compiler::machine::InlinedCallees;
use tierce_compiler::trap::TrapCause;

use crate::sys::code_file::Chunk;

/// Owns the code, so that holding a module keeps it mapped.
pub(crate) struct OptimizedCode {
    artifact: Box<dyn Deref<Target = [u8]> + Send + Sync>,
    sections: Sections,
    text: Range<usize>,
    entry_table: OnceLock<Box<[usize]>>,
    _text_owner: Box<dyn Send + Sync>,
}

impl OptimizedCode {
    pub fn from_cache(entry: Entry, sections: Sections) -> io::Result<OptimizedCode> {
        if let Ok(text) = entry.map_executable(sections.text.clone()) {
            return Ok(OptimizedCode::new(entry.into_map(), sections, text.as_ptr() as usize, text));
        }
        // A file system that is mounted `noexec` refuses the mapping.
        let text = Chunk::anonymous(&entry.contents()[sections.text.clone()])?;
        Ok(OptimizedCode::new(entry.into_map(), sections, text.addresses().start, text))
    }

    /// The same code in anonymous memory, where alone `perf` reads its map.
    pub fn anonymous_copy(&self) -> io::Result<OptimizedCode> {
        OptimizedCode::from_memory(self.artifact.to_vec(), self.sections.clone())
    }

    /// The addresses of each of `count` functions.
    pub fn functions(&self, count: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        let entry = self.entries();
        (0..count).map(move |body| (body, entry(body)..if body + 1 < count { entry(body + 1) } else { self.text.end }))
    }

    /// For an artifact that the cache could not take.
    pub fn from_memory(artifact: Vec<u8>, sections: Sections) -> io::Result<OptimizedCode> {
        let text = Chunk::anonymous(&artifact[sections.text.clone()])?;
        Ok(OptimizedCode::new(artifact, sections, text.addresses().start, text))
    }

    #[cfg(tierce_optimizer)]
    pub fn in_jit(artifact: Vec<u8>, sections: Sections) -> io::Result<OptimizedCode> {
        let text = crate::sys::jit::JitText::new(&artifact[sections.text.clone()])?;
        Ok(OptimizedCode::new(artifact, sections, text.address(), text))
    }

    fn new(
        artifact: impl Deref<Target = [u8]> + Send + Sync + 'static,
        sections: Sections,
        address: usize,
        owner: impl Send + Sync + 'static,
    ) -> OptimizedCode {
        let text = address..address + sections.text.len();
        OptimizedCode {
            artifact: Box::new(artifact),
            sections,
            text,
            entry_table: OnceLock::new(),
            _text_owner: Box::new(owner),
        }
    }

    /// The address of each function, by its position among the bodies.
    #[inline]
    pub fn entries(&self) -> impl Fn(usize) -> usize {
        let tables = self.tables();
        move |body| self.text.start + tables.function_start(body).expect("the functions were counted") as usize
    }

    /// The address of a table with the first `count` of those, through which running baseline code reaches them.
    pub fn entry_table(&self, count: usize) -> usize {
        self.entry_table.get_or_init(|| (0..count).map(self.entries()).collect()).as_ptr() as usize
    }

    pub fn trap_at(&self, pc: usize) -> Option<TrapCause> {
        self.tables().trap_at(self.offset_of(pc)?)
    }

    pub fn function_at(&self, pc: usize) -> Option<usize> {
        self.tables().function_at(self.offset_of(pc)?)
    }

    /// The functions whose code was put in place at `pc`, innermost first.
    pub fn inlined_at(&self, pc: usize) -> Option<InlinedCallees> {
        Some(self.tables().inlined_at(self.offset_of(pc)?))
    }

    fn offset_of(&self, pc: usize) -> Option<u32> {
        self.text.contains(&pc).then(|| (pc - self.text.start) as u32)
    }

    #[inline]
    fn tables(&self) -> Tables<'_> {
        self.sections.tables(&self.artifact)
    }
}
