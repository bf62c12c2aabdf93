//! A memory as the SDK's allocator sees it.

use std::cell::{Cell, RefCell};

use tierce::{AsStore, Halt, Memory};

#[inline]
pub(crate) fn pages_in(bytes: &[u8]) -> u32 {
    (bytes.len() >> 16) as u32
}

/// One that does not grow. It is the usual case, and much the quicker.
pub(crate) struct FixedHeap<'a>(pub &'a mut [u8]);

impl sc_allocator::Memory for FixedHeap<'_> {
    #[inline]
    fn with_access_mut<R>(&mut self, run: impl FnOnce(&mut [u8]) -> R) -> R {
        run(self.0)
    }

    #[inline]
    fn with_access<R>(&self, run: impl FnOnce(&[u8]) -> R) -> R {
        run(self.0)
    }

    fn grow(&mut self, _: u32) -> Result<(), ()> {
        Err(())
    }

    #[inline]
    fn pages(&self) -> u32 {
        pages_in(self.0)
    }

    fn max_pages(&self) -> Option<u32> {
        Some(self.pages())
    }
}

/// One that may grow. The allocator cannot be told why an access failed, so this keeps the cause.
pub(crate) struct Heap<'a, S> {
    store: RefCell<&'a mut S>,
    memory: Memory,
    max_pages: u32,
    halt: Cell<Option<Halt>>,
}

impl<S: AsStore> Heap<'_, S> {
    /// What `work` gives, unless the engine failed under it.
    #[inline]
    pub fn lend<T>(
        store: &mut S,
        memory: Memory,
        max_pages: u32,
        work: impl FnOnce(&mut Heap<'_, S>) -> T,
    ) -> Result<T, Halt> {
        let mut heap = Heap { store: RefCell::new(store), memory, max_pages, halt: Cell::new(None) };
        let result = work(&mut heap);
        heap.halt.into_inner().map_or(Ok(result), Err)
    }
}

#[inline]
fn noted<T>(halt: &Cell<Option<Halt>>, result: Result<T, impl Into<Halt>>) -> Option<T> {
    result.map_err(|error| halt.set(Some(error.into()))).ok()
}

impl<S: AsStore> sc_allocator::Memory for Heap<'_, S> {
    #[inline]
    fn with_access_mut<R>(&mut self, run: impl FnOnce(&mut [u8]) -> R) -> R {
        let mut view = noted(&self.halt, self.memory.view(*self.store.get_mut()));
        run(view.as_mut().and_then(|view| noted(&self.halt, view.as_bytes_mut())).unwrap_or_default())
    }

    #[inline]
    fn with_access<R>(&self, run: impl FnOnce(&[u8]) -> R) -> R {
        let mut store = self.store.borrow_mut();
        run(noted(&self.halt, self.memory.view(*store)).as_ref().map_or(&[], |view| view.as_bytes()))
    }

    fn grow(&mut self, pages: u32) -> Result<(), ()> {
        noted(&self.halt, self.memory.grow(*self.store.get_mut(), pages)).flatten().map(drop).ok_or(())
    }

    #[inline]
    fn pages(&self) -> u32 {
        noted(&self.halt, self.memory.pages(&**self.store.borrow())).unwrap_or(0)
    }

    fn max_pages(&self) -> Option<u32> {
        Some(self.max_pages)
    }
}
