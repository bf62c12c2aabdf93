//! Loading a runtime, and calling it on a fresh instance.

use codec::Decode;
use sc_allocator::FreeingBumpHeapAllocator;
use sc_executor::HeapAllocStrategy;
use sc_executor::error::{Error, MessageWithBacktrace, Result, WasmError};
use sp_maybe_compressed_blob::{CODE_BLOB_BOMB_LIMIT, decompress};
use sp_version::{ApisVec, RuntimeVersion};
use tierce::{Engine, Extern, ExternType, Halt, Instance, InstancePre, Module, Outcome, Store, Tier, Val};
use tierce_polkadot::code;

use crate::fault::{self, local_fault};
use crate::guest::{NO_HEAP, State, unpack};
use crate::heap::Heap;
use crate::imports::{Imports, Missing};

const MAX_PAGES: u32 = 65_536;

pub(crate) struct Runtime {
    linked: InstancePre<State>,
    first_pages: u32,
    declared_max_pages: u32,
    /// Whether just one import or export is a memory with the name `memory`, as the SDK requires.
    has_named_memory: bool,
    pub version: Option<RuntimeVersion>,
}

impl Runtime {
    pub fn link(engine: &Engine, imports: &Imports, missing: Missing, code: &[u8]) -> Result<Runtime> {
        let wasm = decompress(code, CODE_BLOB_BOMB_LIMIT)
            .map_err(|cause| WasmError::Other(format!("cannot decompress the runtime: {cause}")))?;
        let (wasm, declared_max_pages) = code::without_memory_maximum(wasm);
        let module = Module::from_binary(engine, wasm).map_err(fault::from_loading)?;
        if code::has_newer_segments(module.wasm()) {
            return Err(
                WasmError::Other("the runtime has a segment in a newer encoding than the SDK reads".into()).into()
            );
        }
        let items =
            module.imports().map(|item| (item.name, item.ty)).chain(module.exports().map(|item| (item.name, item.ty)));
        Ok(Runtime {
            has_named_memory: items.filter(|item| matches!(item, ("memory", ExternType::Memory(_)))).count() == 1,
            linked: imports.link(&module, missing).map_err(fault::from_loading)?,
            first_pages: module.memory_type().map_or(0, |memory| memory.minimum),
            declared_max_pages: declared_max_pages.unwrap_or(MAX_PAGES),
            version: None,
        })
    }

    /// A runtime whose `Core_version` fails has no version, and can still be called.
    pub fn with_version(mut self, heap: HeapAllocStrategy) -> Result<Runtime> {
        let malformed = || WasmError::Instantiation("the runtime's version record is malformed".into());
        let section = |name| self.linked.module().custom_sections(name).next();
        self.version = match section("runtime_version") {
            Some(record) => Some(embedded_version(record, section("runtime_apis")).ok_or_else(malformed)?),
            None => match self.call("Core_version", &[], heap, None) {
                Ok(record) => Some(RuntimeVersion::decode(&mut &record[..]).map_err(|_| malformed())?),
                Err(error) if local_fault(&error).is_some() => return Err(error),
                Err(_) => None,
            },
        };
        Ok(self)
    }

    /// The thread must have externalities.
    pub fn call(&self, method: &str, input: &[u8], heap: HeapAllocStrategy, tier: Option<Tier>) -> Result<Vec<u8>> {
        let state_version = self.version.as_ref().map_or(sp_version::StateVersion::V0, RuntimeVersion::state_version);
        let mut store = Store::new(self.linked.module().engine(), State::new(state_version));
        if tier.is_some() {
            store.set_tier(tier);
        }
        let ended = self.run(&mut store, method, input, heap);
        let cause = match Outcome::try_from(ended).map_err(fault::from_calling)? {
            Outcome::Returned(output) => return output.ok_or(Error::OutputExceedsBounds),
            Outcome::Trapped(trap) => trap.to_string(),
            Outcome::Stopped(error) => error.to_string(),
            Outcome::OutOfFuel => "out of fuel".into(),
        };
        Err(match store.into_data().panic_message {
            Some(message) => Error::AbortedDueToPanic(MessageWithBacktrace { message, backtrace: None }),
            None => Error::AbortedDueToTrap(MessageWithBacktrace { message: cause, backtrace: None }),
        })
    }

    /// Gives the output, if that lies in the memory.
    fn run(
        &self,
        store: &mut Store<State>,
        method: &str,
        input: &[u8],
        heap: HeapAllocStrategy,
    ) -> std::result::Result<Option<Vec<u8>>, Halt> {
        let max_pages = match heap {
            HeapAllocStrategy::Static { extra_pages } => self.first_pages.saturating_add(extra_pages),
            HeapAllocStrategy::Dynamic { maximum_pages } => maximum_pages.unwrap_or(MAX_PAGES),
        };
        store.cap_memory_pages(max_pages.min(MAX_PAGES))?;
        store.data_mut().max_pages = max_pages;
        let instance = self.linked.instantiate(store)?.returned()?;
        store.data_mut().is_instantiated = true;
        if let Ok(Val::I32(base)) = instance.global(store, "__heap_base").and_then(|base| base.get(store)) {
            store.data_mut().allocator = Some(FreeingBumpHeapAllocator::new(base.cast_unsigned()));
        }
        let span = match instance.export(store, method)? {
            // An entry point of RFC-0004. The runtime may have an allocator of its own, which grows the memory.
            Extern::Func(entry) if entry.ty(store)?.params().is_empty() => {
                store.cap_memory_pages(max_pages.min(self.declared_max_pages).min(MAX_PAGES))?;
                store.data_mut().input = input.into();
                instance.typed_func::<(), u64>(store, method)?.call(store, ())?
            }
            _ => {
                let entry = instance.typed_func::<(u32, u32), u64>(store, method)?;
                let address = self.place_input(store, instance, input, heap)?;
                entry.call(store, (address, input.len() as u32))?
            }
        };
        let (address, len) = unpack(span.returned()?);
        Ok(instance.memory(store)?.view(store)?.get(address, len).ok().map(<[u8]>::to_vec))
    }

    fn place_input(
        &self,
        store: &mut Store<State>,
        instance: Instance,
        input: &[u8],
        heap: HeapAllocStrategy,
    ) -> std::result::Result<u32, Halt> {
        let refusal = |cause: &str| Halt::from(tierce::Error::Link(cause.into()));
        if !self.has_named_memory {
            return Err(refusal("the runtime must either import or export a memory named `memory`"));
        }
        let memory = instance.memory(store)?;
        if let HeapAllocStrategy::Static { extra_pages } = heap {
            memory.grow(store, extra_pages)?.ok_or_else(|| refusal("the heap does not fit in the memory"))?;
        }
        let mut allocator = store.data_mut().allocator.take().ok_or_else(|| refusal(NO_HEAP))?;
        let (len, max_pages) = (input.len().try_into().unwrap_or(u32::MAX), store.data().max_pages);
        let address = Heap::lend(store, memory, max_pages, |heap| allocator.allocate(heap, len))?;
        let address = address.map_err(|cause| refusal(&format!("the input does not fit in the heap: {cause}")))?.into();
        store.data_mut().allocator = Some(allocator);
        memory.view(store)?.write(address, input)?;
        Ok(address)
    }
}

/// The SDK's reader of these sections would first parse the whole module.
fn embedded_version(mut record: &[u8], apis: Option<&[u8]>) -> Option<RuntimeVersion> {
    let api = |mut entry: &[u8]| Decode::decode(&mut entry).ok();
    let apis: Option<ApisVec> = match apis {
        Some(section) => Some(section.chunks(size_of::<([u8; 8], u32)>()).map(api).collect::<Option<Vec<_>>>()?.into()),
        None => None,
    };
    let core = apis.as_ref().and_then(sp_version::core_version_from_apis);
    let version = RuntimeVersion::decode_with_version_hint(&mut record, core).ok()?;
    Some(RuntimeVersion { apis: apis.unwrap_or(version.apis), ..version })
}
