//! Loading a runtime as nodes do, and calling it on a fresh instance.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use tierce::{Engine, ExternType, Halt, Instance, InstancePre, Module, Outcome, Store, Val};

use crate::allocator::{Allocated, Allocator};
use crate::chain::Output;
use crate::code;
use crate::committed::Committed;
use crate::error::{Error, abort};
use crate::functions;
use crate::host::{self, Host, Purpose};
use crate::overlay::Overlay;
use crate::settings::Settings;
use crate::trie::StateVersion;
use crate::version::{self, Version};

pub(crate) const DEFAULT_HEAP_PAGES: u32 = 2048;
const MAX_PAGES: u32 = 65_536;

/// A runtime that is ready to be called.
#[derive(Debug)]
pub struct Runtime {
    linked: InstancePre<Host>,
    settings: Arc<Settings>,
    first_pages: u32,
    declared_max_pages: u32,
    version: Option<Version>,
}

/// One call of a runtime.
pub(crate) struct Call<'a> {
    pub function: &'a str,
    pub input: &'a [u8],
    pub state: Committed,
    pub purpose: Purpose,
    pub heap_pages: u32,
}

impl<'a> Call<'a> {
    /// With no state, no services, and the default heap.
    pub fn bare(function: &'a str, input: &'a [u8]) -> Call<'a> {
        Call { function, input, state: Committed::empty(), purpose: Purpose::Loading, heap_pages: DEFAULT_HEAP_PAGES }
    }
}

impl Runtime {
    pub(crate) fn load(engine: &Engine, code: &[u8], settings: Arc<Settings>) -> Result<Runtime, Error> {
        let mut runtime = Runtime::link(engine, code::decompress(code, settings.max_code_bytes)?, settings)?;
        let decode = |record: &[u8], apis| {
            Version::decode(record, apis)
                .ok_or_else(|| Error::Malformed("the runtime's version record is malformed".into()))
        };
        runtime.version = match version::SECTIONS.map(|name| runtime.module().custom_sections(name).next()) {
            [Some(record), apis] => Some(decode(record, apis)?),
            _ => match runtime.call(Call::bare("Core_version", &[])) {
                Ok((called, _)) => Some(decode(&called.output, None)?),
                // Nodes run a runtime that cannot tell its version. They have no limit on fuel.
                Err(Error::Failed { fuel_used, .. }) if fuel_used < runtime.settings.max_fuel => None,
                Err(Error::Engine(tierce::Error::Link(_))) => None,
                Err(error) => return Err(error),
            },
        };
        Ok(runtime)
    }

    /// A runtime that has not been asked for its version.
    pub(crate) fn link(engine: &Engine, wasm: Cow<'_, [u8]>, settings: Arc<Settings>) -> Result<Runtime, Error> {
        let (wasm, declared_max_pages) = code::without_memory_maximum(wasm);
        let module = Module::from_binary(engine, wasm)?;
        refuse_newer_features(&module)?;
        let memory = module.memory_type().ok_or_else(|| Error::Malformed("the runtime has no memory".into()))?;
        Ok(Runtime {
            linked: functions::link(&module, memory, &settings)?,
            settings,
            first_pages: memory.minimum,
            declared_max_pages: declared_max_pages.unwrap_or(MAX_PAGES),
            version: None,
        })
    }

    /// Its module.
    pub fn module(&self) -> &Module {
        self.linked.module()
    }

    /// Its version, from its section or from `Core_version`, if it has either.
    pub fn version(&self) -> Option<&Version> {
        self.version.as_ref()
    }

    pub(crate) fn state_version(&self) -> StateVersion {
        self.version().map(|version| version.state_version).unwrap_or_default()
    }

    pub(crate) fn exports(&self, function: &str) -> bool {
        self.module().exports().any(|export| export.name == function)
    }

    pub(crate) fn call(&self, call: Call<'_>) -> Result<(Output, Overlay), Error> {
        let Call { function, input, state, purpose, heap_pages } = call;
        let engine = self.module().engine();
        // Asking for the version is a part of loading, or is paid for by the host function that asks.
        let profiler = self.settings.profiler.as_ref().filter(|_| purpose != Purpose::Loading);
        let is_legacy = self.module().exports().any(|export| {
            export.name == function && matches!(export.ty, ExternType::Func(ty) if !ty.params().is_empty())
        });
        let host = Host {
            engine: engine.clone(),
            settings: Arc::clone(&self.settings),
            purpose,
            is_legacy,
            is_starting: is_legacy,
            state: Overlay::new(state, self.settings.records_proof && purpose != Purpose::Loading),
            state_version: self.state_version(),
            input: input.to_vec(),
            allocator: None,
            key_lists: Default::default(),
            batch: None,
            requests: Default::default(),
            last_message: None,
        };
        let mut store = Store::new(engine, host);
        store.set_fuel(self.settings.max_fuel);
        if profiler.is_some() {
            store.start_profile();
        }
        let ended = match is_legacy {
            true => self.run_legacy(&mut store, function, input, heap_pages),
            false => self.run(&mut store, function, heap_pages),
        };
        if let Some(profiler) = profiler {
            profiler(store.take_profile());
        }
        let outcome = Outcome::try_from(ended)?;
        let (fuel_used, tier, host) = (store.fuel_used(), store.last_tier(), store.into_data());
        let ending = match outcome {
            Outcome::Returned(output) => return Ok((Output { output, fuel_used, tier }, host.state)),
            Outcome::Trapped(trap) => trap.to_string(),
            Outcome::OutOfFuel => "out of fuel".into(),
            Outcome::Stopped(error) => match error.downcast::<io::Error>() {
                Ok(error) => return Err(Error::Service(*error)),
                Err(other) => other.to_string(),
            },
        };
        let message = host.last_message.map_or_else(|| ending.clone(), |message| format!("{message} ({ending})"));
        Err(Error::Failed { subject: function.escape_debug().to_string(), message, fuel_used })
    }

    /// An entry point of RFC-0004. Its memory starts as declared, since the runtime may have an allocator that grows it.
    fn run(&self, store: &mut Store<Host>, function: &str, heap_pages: u32) -> Result<Vec<u8>, Halt> {
        let heap_end = self.first_pages.saturating_add(heap_pages).min(self.declared_max_pages);
        let is_imported = self.module().imports().any(|import| matches!(import.ty, ExternType::Memory(_)));
        let instance =
            self.instantiate(store, if is_imported { heap_end } else { self.declared_max_pages }, heap_end)?;
        let span = instance.typed_func::<(), u64>(store, function)?.call(store, ())?.returned()?;
        output(store, instance, span)
    }

    /// An entry point that takes its input in the heap. All of the heap is there from the start, and no more can be.
    fn run_legacy(
        &self,
        store: &mut Store<Host>,
        function: &str,
        input: &[u8],
        heap_pages: u32,
    ) -> Result<Vec<u8>, Halt> {
        if self.settings.strict {
            let cause = format!("{function:?} takes its input through the deprecated allocator");
            return Err(tierce::Error::Link(cause).into());
        }
        let pages = Some(self.first_pages.saturating_add(heap_pages)).filter(|pages| *pages <= MAX_PAGES);
        let pages = pages.ok_or_else(|| abort(format!("a heap of {heap_pages} pages does not fit in a memory")))?;
        let pages = pages.min(store.engine().config().rules.limits.memory_pages);
        let instance = self.instantiate(store, pages, pages)?;
        let memory = instance.memory(store)?;
        memory.grow(store, pages - self.first_pages)?.ok_or_else(|| abort("the start function took the heap"))?;

        let entry = instance.typed_func::<(u32, u32), u64>(store, function)?;
        let (len, mut allocator) = (input.len().try_into().unwrap_or(u32::MAX), store.data_mut().allocator.take());
        let address = host::try_allocate(&mut allocator, memory.view(store)?, len)?;
        let Allocated::At(address) = address else { return Err(abort("the allocator ran out of space")) };
        store.data_mut().allocator = allocator;
        memory.view(store)?.write(address, input)?;
        let span = entry.call(store, (address, len))?.returned()?;
        output(store, instance, span)
    }

    fn instantiate(&self, store: &mut Store<Host>, max_pages: u32, heap_end: u32) -> Result<Instance, Halt> {
        store.cap_memory_pages(max_pages.min(store.engine().config().rules.limits.memory_pages))?;
        let instance = self.linked.instantiate(store)?.returned()?;
        store.data_mut().is_starting = false;
        if let Ok(Val::I32(base)) = instance.global(store, "__heap_base").and_then(|base| base.get(store)) {
            store.data_mut().allocator = Some(Allocator::new(base.cast_unsigned(), heap_end));
        }
        Ok(instance)
    }
}

fn output(store: &mut Store<Host>, instance: Instance, span: u64) -> Result<Vec<u8>, Halt> {
    let (address, len) = host::unpack(span);
    Ok(instance.memory(store)?.view(store)?.get(address, len)?.to_vec())
}

/// An engine with wider rules loads what nodes refuse. Asking a cached module for its features validates it again.
fn refuse_newer_features(module: &Module) -> Result<(), Error> {
    let mut allowed = crate::node_rules().features;
    // Some nodes are built to read it, so the engine's rules decide.
    allowed.sign_extension = true;
    let allowed = allowed.names();
    let newer = |features: tierce::Features| features.names().into_iter().find(|name| !allowed.contains(name));
    let feature = newer(module.engine().config().rules.features).and_then(|_| newer(module.features_used()));
    match feature.or_else(|| code::has_newer_segments(module.wasm()).then_some("a segment in a newer encoding")) {
        Some(feature) => Err(Error::Malformed(format!("the runtime uses {feature}, which nodes refuse"))),
        None => Ok(()),
    }
}
