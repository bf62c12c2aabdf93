//! A validated module, as the host sees it.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use ref_cast::{RefCastCustom, ref_cast_custom};
use tierce_compiler::body::Body;
use tierce_compiler::features::Features;
use tierce_compiler::limits;
use tierce_compiler::limits::Limits;
use tierce_compiler::types::{ExternType, MemoryType};

use super::engine::Engine;
use crate::base::config::Tier;
use crate::base::error::Error;
use crate::code::baseline::BaselineCode;
use crate::code::interpreted::InterpretedCode;
use crate::code::progress::ModuleState;
use crate::code::text;
use crate::service::queue::Priority;
use crate::vm::engine::LoadedModule;

/// A valid module. Clones share it, any thread may use it, and the same bytes give the same module.
#[derive(Clone, RefCastCustom)]
#[repr(transparent)]
pub struct Module(pub(crate) LoadedModule);

/// What a module needs from outside.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportType<'a> {
    /// The first part of its name.
    pub module: &'a str,
    /// The second part of its name.
    pub name: &'a str,
    /// What it must be.
    pub ty: ExternType,
}

/// What a module offers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExportType<'a> {
    /// Its name.
    pub name: &'a str,
    /// What it is.
    pub ty: ExternType,
}

impl Module {
    /// Loads binary Wasm, or Wasm text in UTF-8 or UTF-16. It does not wait for a compile.
    pub fn new(engine: &Engine, source: impl AsRef<[u8]>) -> Result<Module, Error> {
        Module::from_binary(engine, text::to_binary(source.as_ref(), engine.0.rules())?)
    }

    /// Loads binary Wasm, and refuses text, as a node should. A `Vec` is kept, where a slice is copied.
    pub fn from_binary<'a>(engine: &Engine, wasm: impl Into<Cow<'a, [u8]>>) -> Result<Module, Error> {
        let wasm = wasm.into();
        limits::check("module_bytes", wasm.len() as u64, engine.0.rules().limits.module_bytes, None)?;
        let hash = blake3::hash(&wasm).into();
        let mut loaded = false;
        let data = engine.0.modules.get_or_load(hash, || {
            loaded = true;
            engine.0.artifacts.load(wasm, hash)
        })?;
        if !loaded {
            engine.0.monitor.memory_cache_hits.increment();
        }
        engine.0.allocator.check_module(&data.info)?;
        Ok(Module(LoadedModule { engine: Arc::clone(&engine.0), data }))
    }

    /// The engine that loaded it.
    pub fn engine(&self) -> &Engine {
        Engine::of(&self.0.engine)
    }

    /// The binary.
    pub fn wasm(&self) -> &[u8] {
        &self.0.data.wasm
    }

    /// The BLAKE3 hash of the binary.
    pub fn hash(&self) -> [u8; 32] {
        self.0.data.hash
    }

    /// Its imports, in order.
    pub fn imports(&self) -> impl ExactSizeIterator<Item = ImportType<'_>> {
        let info = &self.0.data.info;
        info.imports.iter().map(|import| ImportType {
            module: &import.module,
            name: &import.name,
            ty: info.extern_type(import.entity),
        })
    }

    /// Its exports, in order.
    pub fn exports(&self) -> impl ExactSizeIterator<Item = ExportType<'_>> {
        let info = &self.0.data.info;
        info.exports.iter().map(|export| ExportType { name: &export.name, ty: info.extern_type(export.entity) })
    }

    /// The type of its memory, whether that is defined, imported or exported.
    pub fn memory_type(&self) -> Option<MemoryType> {
        self.0.data.info.memory
    }

    /// The contents of each custom section with this name.
    pub fn custom_sections(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.0.data.info.custom_sections(self.wasm(), name).map(|range| &self.wasm()[range])
    }

    /// The features that it cannot do without. A module that came from the disk cache is validated when this or
    /// [`limit_usage`](Module::limit_usage) is first called; otherwise neither does any work.
    pub fn features_used(&self) -> Features {
        self.0.data.usage(&self.0.engine.backend).features
    }

    /// The lowest limits that would admit it.
    pub fn limit_usage(&self) -> Limits {
        self.0.data.usage(&self.0.engine.backend).limits
    }

    /// How far it is on its way to optimised code.
    pub fn state(&self) -> ModuleState {
        let engine = &self.0.engine;
        match self.0.data.progress.get() {
            ModuleState::Loaded if !self.0.data.progress.is_trusted() => {
                let refusal = engine.artifacts.refusal(&self.0.data.hash, &engine.config.compile_limits);
                refusal.map_or(ModuleState::Loaded, ModuleState::Refused)
            }
            state => state,
        }
    }

    /// Queues it for optimised code, and returns at once.
    pub fn optimize(&self) {
        self.0.engine.service.request(&self.0.data, Priority::Background);
    }

    /// Does now, for every function, the work that its first call on this tier would do or wait for.
    pub fn prepare(&self, tier: Tier) -> Result<(), Error> {
        let LoadedModule { engine, data } = &self.0;
        let bodies = 0..data.info.bodies.len();
        if tier != Tier::Optimized {
            data.require_valid(&engine.backend)?;
        }
        match tier {
            Tier::Interpreter => bodies.for_each(|body| _ = InterpretedCode::function(data, engine.rules(), body)),
            Tier::Baseline => {
                let mut scratch = Body::default();
                for body in bodies {
                    BaselineCode::compile(data, &engine.backend, body, &mut scratch)?;
                }
            }
            Tier::Optimized => self.wait_optimized()?,
        }
        Ok(())
    }

    /// Asks for optimised code, ahead of modules that nobody waits for, and waits until it is there.
    pub fn wait_optimized(&self) -> Result<(), Error> {
        Ok(self.0.await_optimized()?)
    }

    /// Lifts the [`CompileLimits`](crate::CompileLimits) for this module, and puts it first in the queue.
    pub fn trust(&self) {
        self.0.data.progress.trust();
        self.0.engine.service.request(&self.0.data, Priority::Trusted);
    }

    /// Tells the engine not to keep this module loaded, because its code was replaced. Its users are not disturbed.
    pub fn forget(&self) {
        self.0.engine.modules.release(&self.0.data.hash);
    }

    #[ref_cast_custom]
    pub(crate) fn of(module: &LoadedModule) -> &Module;
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Module").field(&tierce_cache::Key(self.0.data.hash)).finish()
    }
}
