//! An engine's view of the disk cache: which artifact a module needs, and turning one into code.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use tierce_cache::{Cache, CacheError, Entry, Key};
use tierce_compiler::artifact::Sections;
use tierce_compiler::body::LoopHead;
use tierce_compiler::error::InvalidModule;
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::parse;
use tierce_compiler::target::{Cpu, Target, artifact_key, loop_key, runnable_on};
use tierce_verifier::Role;

use super::Failure;
use crate::base::config::{CacheDir, CompileLimits, Config};
use crate::base::error::LocalFault;
use crate::base::lock;
use crate::base::monitor::Monitor;
use crate::code::backend::Backend;
use crate::code::module::{ModuleData, WasmHash};
use crate::code::optimized::OptimizedCode;
use crate::code::verify;
use crate::sys::environment::standard_cache_dir;
use crate::sys::{platform, thread};

const DEFAULT_MAX_BYTES: u64 = 4 << 30;
const ANOTHER_MODULE: &str = "it describes another module";
const NOT_CACHED: &str = "optimised code is not kept on disk";

pub(crate) struct Artifacts {
    pub backend: Arc<Backend>,
    /// Whether this machine can run code for the backend's target.
    pub runs_here: bool,
    fingerprint: [u8; 32],
    /// The fingerprints of the targets that this machine can run, best first.
    runnable: Vec<(Cpu, [u8; 32])>,
    cache: Result<Cache, LocalFault>,
    max_bytes: Option<u64>,
    last_write_fault: Mutex<Option<LocalFault>>,
}

/// An artifact whose checksum is right.
pub(crate) struct Found {
    entry: Entry,
    key: Key,
    cpu: Cpu,
}

impl Artifacts {
    pub fn open(config: &Config, backend: &Arc<Backend>) -> Artifacts {
        let (machine, target, monitor) = (platform::cpu(), &backend.target, &backend.monitor);
        let target_for = |cpu| Target { cpu, ..target.clone() };
        let levels = machine.into_iter().flat_map(|machine| runnable_on(machine.min(target.cpu)));
        let cache = match config.compiler {
            #[cfg(feature = "cranelift")]
            crate::base::config::Compiler::InProcess => {
                Err(LocalFault::Cache("compiling in this process does not use it".into()))
            }
            // No code would be kept in it anyway, so its loss is worth no notice.
            _ if !platform::IS_NATIVE => open_cache(&config.cache_dir, &Monitor::default()),
            _ => open_cache(&config.cache_dir, monitor),
        };
        if let (Ok(cache), Some(bytes)) = (&cache, config.cache_max_bytes) {
            // This engine keeps to it anyway, and a folder that cannot be written does not grow.
            _ = cache.set_max_bytes(bytes);
        }
        Artifacts {
            runs_here: machine >= Some(target.cpu),
            fingerprint: target.fingerprint(),
            runnable: levels.map(|cpu| (cpu, target_for(cpu).fingerprint())).collect(),
            backend: Arc::clone(backend),
            cache,
            max_bytes: config.cache_max_bytes,
            last_write_fault: Mutex::default(),
        }
    }

    pub fn cache(&self) -> Result<&Cache, LocalFault> {
        self.cache.as_ref().map_err(LocalFault::clone)
    }

    /// Loads a module with its code, or else validates it.
    pub fn load(&self, wasm: Cow<'_, [u8]>, hash: WasmHash) -> Result<ModuleData, InvalidModule> {
        // An artifact exists only for a module that was valid under these rules.
        if let Some(found) = self.find(&hash)
            && let Ok(info) = parse::describe(&wasm, &self.backend.target.rules)
            && let Some(code) = self.map(found, &info)
        {
            let module = ModuleData::new(wasm, hash, info)?;
            module.install(code, &self.backend);
            return Ok(module);
        }
        ModuleData::validate(wasm, hash, &self.backend)
    }

    /// The best artifact on disk that this machine can run.
    fn find(&self, wasm: &WasmHash) -> Option<Found> {
        self.runnable.iter().find_map(|(cpu, fingerprint)| self.get(Key(artifact_key(fingerprint, wasm)), *cpu))
    }

    /// The artifact for this engine's own target.
    pub fn get_own(&self, wasm: &WasmHash) -> Option<Found> {
        self.get(self.key(wasm), self.backend.target.cpu)
    }

    pub fn is_stored(&self, wasm: &WasmHash) -> bool {
        self.get_own(wasm).is_some()
    }

    pub fn require_stored(&self, wasm: &WasmHash) -> Result<(), LocalFault> {
        let evicted =
            || LocalFault::Cache("the artifact was removed at once; is the cache's size limit too low?".into());
        if self.is_stored(wasm) { Ok(()) } else { Err(lock(&self.last_write_fault).clone().unwrap_or_else(evicted)) }
    }

    pub fn map(&self, found: Found, info: &ModuleInfo) -> Option<OptimizedCode> {
        let key = found.key;
        let code =
            self.map_uncounted(found, info).inspect_err(|cause| tracing::warn!(%key, "artifact unusable: {cause}"));
        code.ok().inspect(|_| self.backend.monitor.disk_cache_hits.increment())
    }

    /// Checks that a compiler's output is the artifact that was asked for, and that its code stays in the sandbox.
    pub(super) fn check(
        &self,
        artifact: &[u8],
        module: &ModuleData,
        from_loop: Option<LoopHead>,
    ) -> Result<Sections, Failure> {
        let (own, target) = (self.key(&module.hash).0, &self.backend.target);
        let role =
            from_loop.map_or(Some(Role::Linked), |head| verify::role_at(&module.wasm, &module.info, target, head));
        let key = from_loop.map_or(own, |head| loop_key(&own, head));
        let sections = Sections::locate(artifact, &key).map_err(|error| Failure::Crashed(error.to_string()))?;
        let role = role.filter(|role| verify::is_for(artifact, &sections, &module.info, target, *role));
        let verdict = role.map_or(Err(ANOTHER_MODULE.into()), |role| verify::artifact(artifact, &sections, role));
        verdict.map(|_| sections).map_err(|cause| Failure::Unsound(self.backend.refuse_code(module, cause)))
    }

    /// Stores a checked artifact and maps it from there. A disk that will not take it costs only memory.
    pub fn store(&self, artifact: &[u8], module: &ModuleData) -> Option<OptimizedCode> {
        let key = self.key(&module.hash);
        let fault = self.cache.as_ref().ok()?.put(key, Key(module.hash), artifact).err().map(cache_fault);
        fault.iter().for_each(|fault| self.backend.monitor.notice(NOT_CACHED, fault));
        *lock(&self.last_write_fault) = fault;
        self.map_uncounted(self.get_own(&module.hash).filter(|_| self.runs_here)?, &module.info).ok()
    }

    pub fn refusal(&self, wasm: &WasmHash, limits: &CompileLimits) -> Option<String> {
        self.cache.as_ref().ok()?.refusal(self.refusal_key(wasm, limits))
    }

    pub fn remember_refusal(&self, wasm: &WasmHash, limits: &CompileLimits, reason: &str) {
        if let Ok(cache) = &self.cache
            && let Err(error) = cache.put_refusal(self.refusal_key(wasm, limits), reason)
        {
            self.backend.monitor.notice(NOT_CACHED, error);
        }
    }

    /// Evicts, and tells the index what was used.
    pub fn upkeep(&self) {
        if let Ok(cache) = &self.cache
            && cache.needs_upkeep()
            && let Err(error) = cache.upkeep(self.max_bytes())
        {
            let consequence = match error {
                CacheError::Index { .. } => "the cache forgets which artifacts were used last",
                _ => "the cache is not kept to its size",
            };
            self.backend.monitor.notice(consequence, error);
        }
    }

    pub fn max_bytes(&self) -> u64 {
        let remembered = || self.cache.as_ref().ok()?.max_bytes();
        self.max_bytes.or_else(remembered).unwrap_or(DEFAULT_MAX_BYTES)
    }

    pub fn key(&self, wasm: &WasmHash) -> Key {
        Key(artifact_key(&self.fingerprint, wasm))
    }

    fn refusal_key(&self, wasm: &WasmHash, limits: &CompileLimits) -> Key {
        let limits = [
            limits.cpu_time.as_nanos(),
            limits.wall_time.as_nanos(),
            limits.memory_bytes.into(),
            limits.code_bytes.into(),
        ];
        Key(blake3::keyed_hash(&self.key(wasm).0, limits.map(u128::to_le_bytes).as_flattened()).into())
    }

    fn get(&self, key: Key, cpu: Cpu) -> Option<Found> {
        let entry = self.cache.as_ref().ok()?.get(key).inspect_err(|error| tracing::warn!("cache miss: {error}"));
        Some(Found { entry: entry.ok()??, key, cpu })
    }

    fn map_uncounted(&self, found: Found, info: &ModuleInfo) -> Result<OptimizedCode, Box<dyn std::error::Error>> {
        let sections = Sections::locate(found.entry.contents(), &found.key.0)?;
        // Its code was verified against its own outline before it was stored.
        let target = Target { cpu: found.cpu, ..self.backend.target.clone() };
        if !verify::is_for(found.entry.contents(), &sections, info, &target, Role::Linked) {
            return Err(ANOTHER_MODULE.into());
        }
        Ok(OptimizedCode::from_cache(found.entry, sections)?)
    }
}

pub(crate) fn cache_path(dir: &CacheDir) -> Result<PathBuf, LocalFault> {
    let path = match dir {
        CacheDir::At(path) => Ok(path.clone()),
        CacheDir::None => Err("it is switched off"),
        CacheDir::Standard => standard_cache_dir(),
    };
    path.map_err(|cause| LocalFault::Cache(cause.into()))
}

fn open_cache(dir: &CacheDir, monitor: &Monitor) -> Result<Cache, LocalFault> {
    let opened = cache_path(dir).and_then(|path| Cache::open(&path).map_err(cache_fault));
    let opened = opened.map(|cache| cache.starting_threads_with(thread::spawn));
    if let Err(fault) = &opened
        && *dir != CacheDir::None
    {
        monitor.notice(NOT_CACHED, fault);
    }
    opened
}

pub(crate) fn cache_fault(error: CacheError) -> LocalFault {
    LocalFault::Cache(error.to_string())
}
