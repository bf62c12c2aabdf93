//! A module's baseline code. Each function is compiled on its first call, once for all threads.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError, RwLock};

use tierce_compiler::analysis::analyze;
use tierce_compiler::baseline::{self, Linkage};
use tierce_compiler::body::Body;
use tierce_compiler::machine::CompiledFunction;
use tierce_compiler::outline::outline;
use tierce_compiler::trap::{TrapCause, TrapSite};
use tierce_verifier::Outline;

use super::backend::Backend;
use super::module::ModuleData;
use super::verify;
use crate::base::config::Tier;
use crate::base::error::LocalFault;
use crate::base::lock;
use crate::sys::code_file::Chunk;
use crate::sys::guest::lazy_body_address;

/// Enough for all the code of most modules, in proportion to their Wasm. Only what is written takes memory.
const CHUNK_BYTES_PER_WASM_BYTE: usize = 8;
const MAX_CHUNK_BYTES: usize = 8 << 20;

pub(crate) struct BaselineCode {
    /// The address of each body, or of the trampoline that has it compiled. Generated code calls through these.
    entries: Box<[AtomicUsize]>,
    compiling: Box<[Mutex<()>]>,
    /// No thread holds this while it runs guest code, so the fault handler may wait for it.
    chunks: RwLock<Vec<(Chunk, Vec<Placed>)>>,
    outline: OnceLock<Box<Outline>>,
}

struct Placed {
    address: usize,
    body: usize,
    sites: Box<[TrapSite]>,
}

impl BaselineCode {
    pub fn of(module: &ModuleData) -> &BaselineCode {
        module.baseline.get_or_init(|| {
            let bodies = || module.info.bodies.iter();
            let entries = bodies().map(|_| AtomicUsize::new(lazy_body_address())).collect();
            BaselineCode {
                entries,
                compiling: bodies().map(|_| Mutex::new(())).collect(),
                chunks: RwLock::default(),
                outline: OnceLock::new(),
            }
        })
    }

    pub fn entries_address(&self) -> usize {
        self.entries.as_ptr() as usize
    }

    /// The address of a body, if it is compiled.
    #[inline]
    pub fn entry(&self, body: usize) -> Option<usize> {
        Some(self.entries[body].load(Ordering::Acquire)).filter(|entry| *entry != lazy_body_address())
    }

    /// The address of a body, which is compiled now if need be. `scratch` only lends its buffers.
    pub fn compile(
        module: &ModuleData,
        backend: &Backend,
        body: usize,
        scratch: &mut Body,
    ) -> Result<usize, LocalFault> {
        let code = BaselineCode::of(module);
        let _turn = lock(&code.compiling[body]);
        if let Some(entry) = code.entry(body) {
            return Ok(entry);
        }
        analyze(&module.wasm, &module.info, &backend.target.rules, body, scratch).expect("the module is valid");
        let function = baseline::compile(&module.info, &backend.target, body, scratch, Linkage::Lazy)
            .map_err(|error| LocalFault::Compile(error.to_string()))?;
        if backend.verifies_baseline {
            let outline = code.outline.get_or_init(|| Box::new(outline(&module.info, &backend.target)));
            verify::baseline(outline, body, &function)
                .map_err(|cause| LocalFault::Compile(backend.refuse_code(module, cause)))?;
        }
        backend.monitor.baseline_functions.increment();
        backend.monitor.baseline_bytes.add(function.code.len() as u64);
        let address = code.place(module, backend, body, function)?;
        code.entries[body].store(address, Ordering::Release);
        Ok(address)
    }

    fn place(
        &self,
        module: &ModuleData,
        backend: &Backend,
        body: usize,
        function: CompiledFunction,
    ) -> Result<usize, LocalFault> {
        let mut chunks = self.chunks.write().unwrap_or_else(PoisonError::into_inner);
        if backend.names_code() {
            let chunk = Chunk::anonymous(&function.code).map_err(LocalFault::system("map baseline code"))?;
            let address = chunk.addresses().start;
            backend.name_code(module, Tier::Baseline, [(body, chunk.addresses())].into_iter());
            chunks.push((chunk, vec![Placed { address, body, sites: function.sites.into() }]));
            return Ok(address);
        }
        let (chunk, functions) = match chunks.last_mut() {
            Some(last) if last.0.has_room_for(function.code.len()) => last,
            _ => {
                let usual = (module.wasm.len() * CHUNK_BYTES_PER_WASM_BYTE).min(MAX_CHUNK_BYTES);
                let chunk = backend.code_file()?.chunk(usual.max(function.code.len()));
                chunks.push_mut((chunk.map_err(LocalFault::system("map baseline code"))?, Vec::new()))
            }
        };
        let address = chunk.append(&function.code).map_err(LocalFault::system("write baseline code"))?;
        functions.push(Placed { address, body, sites: function.sites.into() });
        Ok(address)
    }

    pub fn trap_at(&self, pc: usize) -> Option<TrapCause> {
        self.with_function_at(pc, |function| {
            let offset = (pc - function.address) as u32;
            Some(function.sites[function.sites.binary_search_by_key(&offset, |site| site.offset).ok()?].cause)
        })
    }

    pub fn function_at(&self, pc: usize) -> Option<usize> {
        self.with_function_at(pc, |function| Some(function.body))
    }

    fn with_function_at<R>(&self, pc: usize, read: impl FnOnce(&Placed) -> Option<R>) -> Option<R> {
        let chunks = self.chunks.read().unwrap_or_else(PoisonError::into_inner);
        let (_, functions) = chunks.iter().find(|(chunk, _)| chunk.addresses().contains(&pc))?;
        read(&functions[functions.partition_point(|function| function.address <= pc).checked_sub(1)?])
    }
}
