//! What all users of one module share: its description, and the code that each tier has for it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use tierce_compiler::abi::{ContextLayout, SignatureKey};
use tierce_compiler::error::InvalidModule;
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::types::FuncIndex;
use tierce_compiler::{names, parse, validate};
use tierce_layout::Interface;

use super::state::{ModuleState, Progress};
use crate::code::baseline::BaselineCode;
use crate::code::optimized::OptimizedCode;
use crate::code::perf_map::PerfMap;
use crate::config::Tier;
use crate::contracts::interface;
use crate::engine::EngineData;
use crate::interpreter::InterpretedCode;
use crate::memory::image::Image;

pub(crate) type WasmHash = [u8; 32];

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
    pub fn load(wasm: Cow<'_, [u8]>, hash: WasmHash, engine: &EngineData) -> Result<ModuleData, InvalidModule> {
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
