//! A validated module, and the code that each tier has for it.

pub(crate) mod registry;
pub(crate) mod state;
pub(crate) mod text;

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use tierce_compiler::abi::{ContextLayout, SignatureKey};
use tierce_compiler::body::Body;
use tierce_compiler::error::InvalidModule;
use tierce_compiler::features::Features;
use tierce_compiler::instrument::{self, Instrumentation};
use tierce_compiler::limits::Limits;
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::rules::{self, Rules};
use tierce_compiler::types::{ExternType, FuncIndex};
use tierce_compiler::{limits, names, parse, validate};
use tierce_layout::Interface;

use self::state::{ModuleState, Progress};
use crate::code::baseline::BaselineCode;
use crate::code::optimized::OptimizedCode;
use crate::code::perf_map::PerfMap;
use crate::compile::queue::Priority;
use crate::config::Tier;
use crate::contracts::interface;
use crate::engine::{Engine, EngineData};
use crate::error::{Error, LocalFault};
use crate::interpreter::InterpretedCode;
use crate::memory::image::Image;

pub(crate) type WasmHash = [u8; 32];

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

/// The binary of a module that is binary already, or Wasm text in UTF-8 or UTF-16. It is not validated.
pub fn assemble<'a>(source: &'a [u8], rules: &Rules) -> Result<Cow<'a, [u8]>, Error> {
    Ok(text::to_binary(source, rules)?)
}

/// Rewrites a module, binary or text, so that it meters itself on any engine. A call that returns then costs what
/// it costs on Tierce under these rules. A module that has `env.gas` or `gas_left` already is refused.
///
/// ```
/// # let mut config = tierce::Config::default();
/// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
/// # let engine = tierce::Engine::new(config)?;
/// let metered = tierce::instrument("(module (func (nop)))", &tierce::Rules::default(), tierce::Instrumentation::HostCall)?;
/// let module = tierce::Module::from_binary(&engine, metered)?;
/// assert_eq!(module.imports().map(|import| import.name).collect::<Vec<_>>(), ["gas"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn instrument(source: impl AsRef<[u8]>, rules: &Rules, method: Instrumentation) -> Result<Vec<u8>, Error> {
    rules::check(rules).map_err(Error::Usage)?;
    Ok(instrument::instrument(&text::to_binary(source.as_ref(), rules)?, rules, method)?)
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Module").field(&tierce_cache::Key(self.data.hash)).finish()
    }
}

pub(crate) struct ModuleData {
    pub id: u64,
    pub wasm: Vec<u8>,
    pub hash: WasmHash,
    pub info: ModuleInfo,
    pub interface: Interface,
    pub layout: ContextLayout,
    /// The key of each of `info.types`.
    pub signatures: Vec<SignatureKey>,
    pub image: OnceLock<Option<Arc<Image>>>,
    pub interpreted: InterpretedCode,
    pub baseline: OnceLock<BaselineCode>,
    pub optimized: OnceLock<OptimizedCode>,
    pub progress: Progress,
    names: OnceLock<HashMap<FuncIndex, Box<str>>>,
}

impl ModuleData {
    fn load(wasm: Cow<'_, [u8]>, hash: WasmHash, engine: &EngineData) -> Result<ModuleData, InvalidModule> {
        // An artifact exists only for a module that was valid under these rules.
        if let Some(found) = engine.artifacts.find(&hash)
            && let Ok(info) = parse::describe(&wasm, &engine.config.rules)
            && let Some(code) = engine.artifacts.map(found, &info)
        {
            let module = ModuleData::new(wasm, hash, info)?;
            module.install(code, engine.artifacts.perf_map.as_ref());
            return Ok(module);
        }
        ModuleData::validate(wasm, hash, engine)
    }

    pub fn validate(wasm: Cow<'_, [u8]>, hash: WasmHash, engine: &EngineData) -> Result<ModuleData, InvalidModule> {
        let info = validate::validate(&wasm, &engine.config.rules)?;
        engine.monitor.modules_validated.increment();
        tracing::debug!(module = %tierce_cache::Key(hash), bytes = wasm.len(), "validated");
        ModuleData::new(wasm, hash, info)
    }

    fn new(wasm: Cow<'_, [u8]>, hash: WasmHash, info: ModuleInfo) -> Result<ModuleData, InvalidModule> {
        Ok(ModuleData {
            interface: interface::read(&wasm, &info)?,
            id: crate::store::fresh_id(),
            wasm: wasm.into_owned(),
            hash,
            layout: ContextLayout::of(&info),
            signatures: info.types.iter().map(SignatureKey::of).collect(),
            info,
            image: OnceLock::new(),
            interpreted: InterpretedCode::default(),
            baseline: OnceLock::new(),
            optimized: OnceLock::new(),
            progress: Progress::default(),
            names: OnceLock::new(),
        })
    }

    pub fn install(&self, mut code: OptimizedCode, perf_map: Option<&PerfMap>) {
        if let Some(perf_map) = perf_map {
            code = code.anonymous_copy().unwrap_or(code);
            perf_map.record(self, Tier::Optimized, code.functions(self.info.bodies.len()));
        }
        self.optimized.get_or_init(|| code);
        self.progress.set(ModuleState::Optimized);
    }

    pub fn function_name(&self, func: FuncIndex) -> Option<&str> {
        self.names.get_or_init(|| names::function_names(&self.wasm, &self.info)).get(&func).map(|name| &**name)
    }
}
