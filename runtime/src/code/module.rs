//! What all users of one module share: its description, and the code that each tier has for it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use tierce_compiler::abi::{ContextLayout, SignatureKey};
use tierce_compiler::error::InvalidModule;
use tierce_compiler::module::{ConstExpr, ModuleInfo};
use tierce_compiler::names;
use tierce_compiler::trap::TrapCause;
use tierce_compiler::types::{FuncIndex, PAGE_BYTES};
use tierce_compiler::validate::{self, Usage};
use tierce_layout::Interface;

use super::backend::Backend;
use super::baseline::BaselineCode;
use super::interface;
use super::interpreted::InterpretedCode;
use super::loops::LoopCode;
use super::optimized::OptimizedCode;
use super::progress::{ModuleState, Progress};
use crate::base::config::Tier;
use crate::base::error::LocalFault;
use crate::base::ids::fresh_id;
use crate::memory::archive::Archive;
use crate::memory::image::{Image, OwnedImage};

/// Scattered segments could make an image far larger than its module. Those are applied one by one.
const MAX_PADDING_BYTES: usize = 1 << 20;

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
    image: OnceLock<Option<OwnedImage>>,
    pub interpreted: InterpretedCode,
    pub baseline: OnceLock<BaselineCode>,
    pub optimized: OnceLock<OptimizedCode>,
    /// It is large, and few modules need it.
    pub loops: OnceLock<Box<LoopCode>>,
    pub progress: Progress,
    names: OnceLock<HashMap<FuncIndex, Box<str>>>,
    usage: OnceLock<Option<Usage>>,
}

impl ModuleData {
    pub fn validate(wasm: Cow<'_, [u8]>, hash: WasmHash, backend: &Backend) -> Result<ModuleData, InvalidModule> {
        let (info, usage) = validate_counted(&wasm, hash, backend)?;
        Ok(ModuleData { usage: Some(usage).into(), ..ModuleData::new(wasm, hash, info)? })
    }

    /// `info` describes `wasm`, whose function bodies have not been validated.
    pub fn new(wasm: Cow<'_, [u8]>, hash: WasmHash, info: ModuleInfo) -> Result<ModuleData, InvalidModule> {
        Ok(ModuleData {
            interface: interface::read(&wasm, &info)?,
            id: fresh_id(),
            wasm: wasm.into_owned(),
            hash,
            layout: ContextLayout::of(&info),
            signatures: info.types.iter().map(SignatureKey::of).collect(),
            info,
            image: OnceLock::new(),
            interpreted: InterpretedCode::default(),
            baseline: OnceLock::new(),
            optimized: OnceLock::new(),
            loops: OnceLock::new(),
            progress: Progress::default(),
            names: OnceLock::new(),
            usage: OnceLock::new(),
        })
    }

    pub fn install(&self, mut code: OptimizedCode, backend: &Backend) {
        if backend.names_code() {
            code = code.anonymous_copy().unwrap_or(code);
            backend.name_code(self, Tier::Optimized, code.functions(self.info.bodies.len()));
        }
        self.optimized.get_or_init(|| code);
        self.progress.set(ModuleState::Optimized);
    }

    /// An artifact stands for validation, but does not say what the module uses.
    pub fn usage(&self, backend: &Backend) -> Usage {
        let everything = || Usage { features: backend.target.rules.features, limits: backend.target.rules.limits };
        self.validated(backend).copied().unwrap_or_else(everything)
    }

    /// The other tiers trust the bodies, and a forged artifact can stand for an invalid module.
    #[inline]
    pub fn require_valid(&self, backend: &Backend) -> Result<(), LocalFault> {
        let forged = || LocalFault::Cache("it holds code for a module that is not valid".into());
        self.validated(backend).map(drop).ok_or_else(forged)
    }

    #[inline]
    fn validated(&self, backend: &Backend) -> Option<&Usage> {
        self.usage
            .get_or_init(|| validate_counted(&self.wasm, self.hash, backend).ok().map(|(_, usage)| usage))
            .as_ref()
    }

    pub fn function_name(&self, func: FuncIndex) -> Option<&str> {
        self.names.get_or_init(|| names::function_names(&self.wasm, &self.info)).get(&func).map(|name| &**name)
    }

    /// What its memory starts as. There is none if a segment's place depends on the instance, or lies outside the least
    /// memory.
    #[inline]
    pub fn image(&self, archive: &Archive) -> Option<&Arc<Image>> {
        self.image
            .get_or_init(|| self.make_image(archive).map(|image| OwnedImage(image.into())))
            .as_ref()
            .map(|owned| &owned.0)
    }

    fn make_image(&self, archive: &Archive) -> Option<Image> {
        let memory_bytes = u64::from(self.info.memory?.minimum) * PAGE_BYTES;
        let mut segments = Vec::new();
        for segment in &self.info.data {
            match segment.offset {
                None => {}
                Some(ConstExpr::Bits(start)) if start + segment.bytes.len() as u64 <= memory_bytes => {
                    segments.push((start as usize, &self.wasm[segment.bytes.clone()]));
                }
                Some(_) => return None,
            }
        }
        Image::new(segments, self.wasm.len() + MAX_PADDING_BYTES, archive)
    }

    /// What a fault at `pc` means, if that is a trap site of this module. A signal handler calls this.
    pub fn trap_at(&self, pc: usize) -> Option<TrapCause> {
        let optimized = self.optimized.get().and_then(|code| code.trap_at(pc));
        optimized.or_else(|| self.loops.get()?.trap_at(pc)).or_else(|| self.baseline.get()?.trap_at(pc))
    }

    /// The functions that are running at `pc`, innermost first. Code that has taken over at a loop is not among them,
    /// since the baseline's frame beneath it stands for its function.
    pub fn functions_at(&self, pc: usize) -> impl Iterator<Item = FuncIndex> {
        let optimized = self.optimized.get();
        let inlined = optimized.and_then(|code| code.inlined_at(pc)).or_else(|| self.loops.get()?.inlined_at(pc));
        let body = optimized.and_then(|code| code.function_at(pc)).or_else(|| self.baseline.get()?.function_at(pc));
        // A compiler's tables are not trusted to name functions that exist.
        let known = inlined.into_iter().flatten().flatten().filter(|func| func.index() < self.info.functions.len());
        known.chain(body.map(|body| self.info.func_of_body(body)))
    }
}

fn validate_counted(wasm: &[u8], hash: WasmHash, backend: &Backend) -> Result<(ModuleInfo, Usage), InvalidModule> {
    let validated = validate::validate_and_measure(wasm, &backend.target.rules)?;
    backend.monitor.modules_validated.increment();
    tracing::debug!(module = %tierce_cache::Key(hash), bytes = wasm.len(), "validated");
    Ok(validated)
}
