//! The block of words that generated code reaches through its first argument.

use std::cell::Cell;

use tierce_compiler::abi::{ContextLayout, VMContext, VMFunc, VMTable};
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::types::{FuncIndex, GlobalIndex, TableIndex};

use crate::base::error::LocalFault;
use crate::memory::data::MemoryData;

/// Owns a context. Its address never changes, and every access is checked against its size.
pub(crate) struct Context {
    words: Vec<Cell<u64>>,
    layout: ContextLayout,
}

/// Types that are plain words: any bits are a value, and there is no padding.
trait Words: Copy {}
impl Words for u64 {}
impl Words for VMContext {}
impl Words for VMFunc {}
impl Words for VMTable {}

impl Context {
    /// `words` keep their address and contents if they have the right size already.
    #[inline]
    pub fn new(layout: ContextLayout, mut words: Vec<Cell<u64>>) -> Result<Context, LocalFault> {
        let len = layout.bytes as usize / size_of::<u64>();
        words.try_reserve_exact(len.saturating_sub(words.len())).map_err(LocalFault::system("allocate a context"))?;
        words.resize(len, Cell::new(0));
        Ok(Context { words, layout })
    }

    #[inline]
    pub fn into_words(self) -> Vec<Cell<u64>> {
        self.words
    }

    #[inline]
    pub fn address(&self) -> usize {
        self.words.as_ptr() as usize
    }

    #[inline]
    pub fn head(&self) -> &Cell<VMContext> {
        self.at(0)
    }

    #[inline]
    pub fn set_memory(&self, memory: &MemoryData) {
        self.at(ContextLayout::MEMORY_BASE).set(memory.base() as u64);
        self.at(ContextLayout::MEMORY_BYTES).set(memory.bytes() as u64);
    }

    #[inline]
    pub fn set_entries(&self, address: usize) {
        self.at(ContextLayout::ENTRIES).set(address as u64);
    }

    pub fn set_wants_loop(&self, wants: bool) {
        self.at(ContextLayout::WANTS_LOOP).set(u64::from(wants));
    }

    #[inline]
    pub fn set_table(&self, index: TableIndex, table: VMTable) {
        self.at(self.layout.table(index)).set(table);
    }

    /// A global's bits, or for an imported one their address.
    #[inline]
    pub fn global(&self, index: GlobalIndex) -> &Cell<u64> {
        self.at(self.layout.global(index))
    }

    #[inline]
    pub fn func(&self, info: &ModuleInfo, index: FuncIndex) -> &Cell<VMFunc> {
        self.at(self.layout.func(info, index))
    }

    #[inline]
    fn at<T: Words>(&self, offset: i32) -> &Cell<T> {
        let words = &self.words[offset as usize / size_of::<u64>()..][..size_of::<T>() / size_of::<u64>()];
        // SAFETY: the words are in bounds and aligned, any bits make a `T`, and both sides are cells.
        unsafe { &*words.as_ptr().cast() }
    }
}
