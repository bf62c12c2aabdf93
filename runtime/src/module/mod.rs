//! A validated module, as the host sees it.

mod data;
pub(crate) mod registry;
pub(crate) mod rewrite;
pub(crate) mod state;
pub(crate) mod text;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use tierce_compiler::body::Body;
use tierce_compiler::features::Features;
use tierce_compiler::limits::Limits;
use tierce_compiler::types::ExternType;
use tierce_compiler::{limits, validate};

pub(crate) use self::data::{ModuleData, WasmHash};
use self::state::ModuleState;
use crate::code::baseline::BaselineCode;
use crate::compile::queue::Priority;
use crate::config::Tier;
use crate::engine::Engine;
use crate::error::{Error, LocalFault};
use crate::interpreter::InterpretedCode;

/// A valid module. Clones share it, any thread may use it, and the same bytes give the same module.
#[derive(Clone)]
pub struct Module {
    pub(crate) engine: Engine,
    pub(crate) data: Arc<ModuleData>,
}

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
        Module::from_binary(engine, text::to_binary(source.as_ref(), engine.rules())?)
    }

    /// Loads binary Wasm, and refuses text, as a node should. A `Vec` is kept, where a slice is copied.
    pub fn from_binary<'a>(engine: &Engine, wasm: impl Into<Cow<'a, [u8]>>) -> Result<Module, Error> {
        let wasm = wasm.into();
        limits::check("module_bytes", wasm.len() as u64, engine.rules().limits.module_bytes, None)?;
        let hash = blake3::hash(&wasm).into();
        let mut loaded = false;
        let data = engine.0.modules.get_or_load(hash, || {
            loaded = true;
            ModuleData::load(wasm, hash, &engine.0)
        })?;
        if !loaded {
            engine.0.monitor.memory_cache_hits.increment();
        }
        engine.0.allocator.check_module(&data.info)?;
        Ok(Module { engine: engine.clone(), data })
    }

    /// The engine that loaded it.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The binary.
    pub fn wasm(&self) -> &[u8] {
        &self.data.wasm
    }

    /// The BLAKE3 hash of the binary.
    pub fn hash(&self) -> [u8; 32] {
        self.data.hash
    }

    /// Its imports, in order.
    pub fn imports(&self) -> impl ExactSizeIterator<Item = ImportType<'_>> {
        let info = &self.data.info;
        info.imports.iter().map(|import| ImportType {
            module: &import.module,
            name: &import.name,
            ty: info.extern_type(import.entity),
        })
    }

    /// Its exports, in order.
    pub fn exports(&self) -> impl ExactSizeIterator<Item = ExportType<'_>> {
        let info = &self.data.info;
        info.exports.iter().map(|export| ExportType { name: &export.name, ty: info.extern_type(export.entity) })
    }

    /// The type of its memory, whether that is defined, imported or exported.
    pub fn memory_type(&self) -> Option<crate::MemoryType> {
        self.data.info.memory
    }

    /// The contents of each custom section with this name.
    pub fn custom_sections(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.data.info.custom_sections(self.wasm(), name).map(|range| &self.wasm()[range])
    }

    /// The features that it cannot do without. This validates it once for each feature.
    pub fn features_used(&self) -> Features {
        validate::features_used(self.wasm(), self.engine.rules())
    }

    /// The lowest limits that would admit it. This validates it again.
    pub fn limit_usage(&self) -> Limits {
        validate::limit_usage(self.wasm(), self.engine.rules())
    }

    /// How far it is on its way to optimised code.
    pub fn state(&self) -> ModuleState {
        let engine = &self.engine.0;
        match self.data.progress.get() {
            ModuleState::Loaded if !self.data.progress.is_trusted() => {
                let refusal = engine.artifacts.refusal(&self.data.hash, &engine.config.compile_limits);
                refusal.map_or(ModuleState::Loaded, ModuleState::Refused)
            }
            state => state,
        }
    }

    /// Queues it for optimised code, and returns at once.
    pub fn optimize(&self) {
        self.engine.0.service.request(&self.data, Priority::Background);
    }

    /// Does now, for every function, the work that its first call on this tier would do or wait for.
    pub fn prepare(&self, tier: Tier) -> Result<(), Error> {
        match tier {
            Tier::Interpreter => InterpretedCode::prepare_all(self),
            Tier::Baseline => {
                let mut scratch = Body::default();
                for body in 0..self.data.info.bodies.len() {
                    BaselineCode::compile(self, body, &mut scratch)?;
                }
            }
            Tier::Optimized => self.wait_optimized()?,
        }
        Ok(())
    }

    /// Asks for optimised code, ahead of modules that nobody waits for, and waits until it is there.
    pub fn wait_optimized(&self) -> Result<(), Error> {
        Ok(self.await_optimized()?)
    }

    #[inline]
    pub(crate) fn await_optimized(&self) -> Result<(), LocalFault> {
        if self.data.optimized.get().is_none() {
            self.engine.0.service.compile_and_wait(&self.data, Priority::Awaited)?;
            let foreign = || LocalFault::Compile("this machine cannot run code for the configured CPU".into());
            self.data.optimized.get().ok_or_else(foreign)?;
        }
        Ok(())
    }

    /// Lifts the [`CompileLimits`](crate::CompileLimits) for this module, and puts it first in the queue.
    pub fn trust(&self) {
        self.data.progress.trust();
        self.engine.0.service.request(&self.data, Priority::Trusted);
    }

    /// Tells the engine not to keep this module loaded, because its code was replaced. Its users are not disturbed.
    pub fn forget(&self) {
        self.engine.0.modules.release(&self.data.hash);
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Module").field(&tierce_cache::Key(self.data.hash)).finish()
    }
}
