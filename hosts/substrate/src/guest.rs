//! The state of one call, and its memory as the SDK's host functions see it.

use std::collections::BTreeMap;

use sc_allocator::FreeingBumpHeapAllocator;
use sp_version::StateVersion;
use sp_wasm_interface::{FunctionContext, Pointer};
use tierce::{Caller, Halt, MemoryView, OutOfBounds};

use crate::heap::{FixedHeap, Heap, pages_in};

pub(crate) const NO_HEAP: &str = "this needs the host's allocator, and the runtime exports no `__heap_base`";

/// A scheme's name, and what the keys are for.
pub(crate) type KeyList = (&'static str, [u8; 4]);

pub(crate) struct State {
    pub allocator: Option<FreeingBumpHeapAllocator>,
    /// Until then the SDK gives host functions no memory.
    pub is_instantiated: bool,
    pub max_pages: u32,
    pub panic_message: Option<String>,
    /// The rest is for RFC-0004's functions.
    pub input: Vec<u8>,
    pub state_version: StateVersion,
    /// Each list as it was first seen.
    pub key_lists: BTreeMap<KeyList, Vec<Vec<u8>>>,
}

impl State {
    pub fn new(state_version: StateVersion) -> State {
        let (input, key_lists) = Default::default();
        State {
            allocator: None,
            is_instantiated: false,
            max_pages: 0,
            panic_message: None,
            input,
            state_version,
            key_lists,
        }
    }
}

/// A pointer in the low half, and a size in the high one.
pub(crate) fn unpack(span: u64) -> (u32, u32) {
    (span as u32, (span >> 32) as u32)
}

/// What a host function is given. Its errors are only text, so the engine's own are kept beside them.
pub(crate) struct Guest<'a> {
    pub caller: Caller<'a, State>,
    /// It ends the call, whatever the host function makes of the text.
    pub halt: Option<Halt>,
}

impl Guest<'_> {
    fn halted(&mut self, halt: impl Into<Halt>) -> String {
        self.halt.get_or_insert(halt.into());
        "the runtime's memory cannot be reached there".into()
    }

    #[inline]
    fn memory(&mut self) -> Result<MemoryView<'_>, String> {
        let is_there = self.caller.data().is_instantiated;
        is_there
            .then(|| self.caller.memory())
            .ok_or_else(|| "a host function cannot reach the memory from the start function".into())
    }

    /// For a heap that can still grow.
    fn allocate_by_growing(&mut self, size: u32) -> Result<Pointer<u8>, String> {
        let memory = self.caller.instance().memory(&self.caller).map_err(|error| self.halted(error))?;
        let state = self.caller.data_mut();
        let (mut allocator, max_pages) = (state.allocator.take().ok_or(NO_HEAP)?, state.max_pages);
        let result = Heap::lend(&mut self.caller, memory, max_pages, |heap| allocator.allocate(heap, size));
        self.caller.data_mut().allocator = Some(allocator);
        result.map_err(|halt| self.halted(halt))?.map_err(|error| error.to_string())
    }

    #[inline]
    fn with_fixed_heap<T>(
        &mut self,
        work: impl FnOnce(&mut FreeingBumpHeapAllocator, &mut FixedHeap<'_>) -> Result<T, sc_allocator::Error>,
    ) -> Result<T, String> {
        let (mut memory, state) = self.caller.memory_and_data();
        let allocator = state.allocator.as_mut().ok_or(NO_HEAP)?;
        match memory.as_bytes_mut() {
            Ok(bytes) => work(allocator, &mut FixedHeap(bytes)).map_err(|error| error.to_string()),
            Err(miss) => Err(self.halted(miss)),
        }
    }

    /// A pointer out of bounds is the function's to deal with, as on the SDK's executor. A broken memory is not.
    fn missed(&mut self, miss: OutOfBounds) -> String {
        match tierce::Outcome::<()>::try_from(Err(Halt::from(miss))) {
            Err(fault) => self.halted(fault),
            Ok(_) => "a host function's pointer is out of bounds".into(),
        }
    }
}

impl FunctionContext for Guest<'_> {
    fn read_memory(&mut self, address: Pointer<u8>, len: u32) -> Result<Vec<u8>, String> {
        self.memory()?.get(address.into(), len).map(<[u8]>::to_vec).map_err(|miss| self.missed(miss))
    }

    fn read_memory_into(&mut self, address: Pointer<u8>, to: &mut [u8]) -> Result<(), String> {
        let len = u32::try_from(to.len()).map_err(|error| error.to_string())?;
        self.memory()?.get(address.into(), len).map(|bytes| to.copy_from_slice(bytes)).map_err(|miss| self.missed(miss))
    }

    fn write_memory(&mut self, address: Pointer<u8>, bytes: &[u8]) -> Result<(), String> {
        self.memory()?.write(address.into(), bytes).map_err(|miss| self.missed(miss))
    }

    #[inline]
    fn allocate_memory(&mut self, size: u32) -> Result<Pointer<u8>, String> {
        if pages_in(self.caller.memory().as_bytes()) < self.caller.data().max_pages {
            return self.allocate_by_growing(size);
        }
        self.with_fixed_heap(|allocator, heap| allocator.allocate(heap, size))
    }

    #[inline]
    fn deallocate_memory(&mut self, pointer: Pointer<u8>) -> Result<(), String> {
        self.with_fixed_heap(|allocator, heap| allocator.deallocate(heap, pointer))
    }

    fn register_panic_error_message(&mut self, message: &str) {
        self.caller.data_mut().panic_message = Some(message.into());
    }
}
