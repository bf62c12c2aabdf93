//! Engines: their settings, their host functions, and what they have to tell.

use std::ffi::{OsStr, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

use tierce::{CacheDir, Compiler, Config, Engine, Error, FuncType, HostStack, Linker, Rules, ValType};

use crate::arguments::{optional, output, output_slice, slice, text};
use crate::caller::{self, State, tierce_host_function};
use crate::error::{guard, tierce_error};
use crate::handles::Handles;
use crate::outcome::TIERS;

const NO_WORKER: &str = "modules are not optimised: there is no worker; \
    install the `tierce` command beside this library, in ../bin from it, or on the PATH";

/// Loads and runs modules under one set of rules. Any number of threads may use it at once.
#[repr(C)]
pub struct tierce_engine {
    pub(crate) id: u64,
}

/// The settings of an engine. Zero is the default for every field.
#[repr(C)]
pub struct tierce_config {
    /// The name of a set of rules, or the text of a rules file. Null is "default-v1".
    rules: *const c_char,
    /// The folder for optimised code. Null is TIERCE_CACHE_DIR, or else the user's cache folder, and "" is none.
    cache_dir: *const c_char,
    /// The executable that compiles. "" is none. Null looks for `tierce` beside the library, in ../bin from there, and
    /// on the PATH, and gives a notice if it is missing.
    worker: *const c_char,
    /// With 0, host functions run on the guest's stack, and can count on 8 MiB. Otherwise they run on the calling
    /// thread's own, and a call that finds fewer bytes left there is a local fault. Go needs that.
    thread_stack_bytes: u64,
    /// A `TIERCE_TIER_` constant.
    tier: u64,
}

pub(crate) struct EngineData {
    pub engine: Engine,
    pub linker: RwLock<Linker<State>>,
    lacks_worker: bool,
}

pub(crate) static ENGINES: Handles<EngineData> = Handles::new("engine");

impl tierce_config {
    /// A program that was built with a later header gives more bytes, which must then ask for nothing.
    unsafe fn read(config: *const tierce_config, size: usize) -> Result<tierce_config, Error> {
        // SAFETY: C vouches for the pointer.
        let bytes = unsafe { slice(config.cast::<u8>(), size, "config") }?;
        match bytes.get(size_of::<tierce_config>()..) {
            // SAFETY: zeroes are null pointers and numbers.
            None if size == 0 && config.is_null() => Ok(unsafe { std::mem::zeroed() }),
            // SAFETY: all of it is there.
            Some(unknown) if unknown.iter().all(|byte| *byte == 0) => Ok(unsafe { config.read() }),
            Some(_) => Err(Error::Usage("`config` has a setting that this version does not know".into())),
            None => Err(Error::Usage(format!("`config_size` is {size}, and must be `sizeof(tierce_config)`"))),
        }
    }

    unsafe fn build(&self) -> Result<EngineData, Error> {
        let mut config = Config::default();
        if !self.rules.is_null() {
            // SAFETY: C vouches for the pointer.
            config.rules = read_rules(unsafe { text(self.rules, "rules") }?)?;
        }
        // SAFETY: C vouches for the pointers.
        let path = |pointer| Some(PathBuf::from(OsStr::from_bytes(unsafe { optional(pointer) }?.to_bytes())));
        let is_empty = |path: &PathBuf| path.as_os_str().is_empty();
        config.cache_dir = match path(self.cache_dir) {
            None => CacheDir::Standard,
            Some(folder) => {
                if is_empty(&folder) {
                    CacheDir::None
                } else {
                    CacheDir::At(folder)
                }
            }
        };
        let compiler = match path(self.worker) {
            None => Compiler::installed_worker(),
            Some(worker) => Some(if is_empty(&worker) { Compiler::None } else { Compiler::WorkerAt(worker) }),
        };
        // Elsewhere there is nothing to compile, and the engine says so itself.
        let lacks_worker = compiler.is_none() && cfg!(all(target_os = "linux", target_arch = "x86_64"));
        config.compiler = compiler.unwrap_or(Compiler::None);
        if self.thread_stack_bytes > 0 {
            config.host_stack = HostStack::Thread { min_bytes: self.thread_stack_bytes as usize };
        }
        let tier = TIERS.iter().find(|(code, _)| u64::from(*code) == self.tier);
        config.tier = tier.ok_or_else(|| Error::Usage(format!("there is no tier {}", self.tier)))?.1;
        Ok(EngineData { engine: Engine::new(config)?, linker: RwLock::default(), lacks_worker })
    }
}

fn read_rules(text: &str) -> Result<Rules, Error> {
    let refusal = |cause| Error::Usage(format!("`rules` is none of {:?}, and no rules file: {cause}", Rules::NAMES));
    Rules::named(text).map_or_else(|| Rules::from_toml(text).map_err(refusal), Ok)
}

fn read_signature(signature: &str) -> Option<FuncType> {
    let letter = |letter| match letter {
        'i' => Some(ValType::I32),
        'I' => Some(ValType::I64),
        'f' => Some(ValType::F32),
        'F' => Some(ValType::F64),
        _ => None,
    };
    let (params, results) = signature.split_once(':')?;
    let [params, results] = [params, results].map(|letters| letters.chars().map(letter).collect::<Option<Vec<_>>>());
    Some(FuncType::new(params?, results?))
}

/// Makes an engine, which the host owns. Pass `&config, sizeof config`, or `NULL, 0` for the defaults.
#[unsafe(no_mangle)]
#[must_use]
pub unsafe extern "C" fn tierce_engine_new(
    config: *const tierce_config,
    config_size: usize,
    engine: *mut tierce_engine,
) -> *mut tierce_error {
    guard(|| {
        // SAFETY: C vouches for the pointers.
        unsafe {
            let engine = output(engine, "engine")?.write(tierce_engine { id: 0 });
            engine.id = ENGINES.add(tierce_config::read(config, config_size)?.build()?);
        }
        Ok(())
    })
}

/// Gives up an engine, on any thread. Its modules and instances keep working, and its worker ends after the last.
#[unsafe(no_mangle)]
pub extern "C" fn tierce_engine_free(engine: tierce_engine) -> *mut tierce_error {
    guard(|| Ok(ENGINES.remove(engine.id)?))
}

/// Offers a host function to the modules that are loaded from now on. Any thread may do so.
///
/// `signature` has a letter for each parameter, a colon, and a letter for each result, 32 at most: `i` is i32, `I` is
/// i64, `f` is f32 and `F` is f64, as in "ii:I". The host keeps `context` alive until the engine and all its modules
/// and instances are freed, and every call that was running has returned.
#[unsafe(no_mangle)]
#[must_use]
pub unsafe extern "C" fn tierce_engine_define(
    engine: tierce_engine,
    module: *const c_char,
    name: *const c_char,
    signature: *const c_char,
    function: tierce_host_function,
    context: *mut c_void,
) -> *mut tierce_error {
    guard(|| {
        // SAFETY: C vouches for the pointers, and for the function.
        let (module, name, signature, function) = unsafe {
            (
                text(module, "module")?,
                text(name, "name")?,
                text(signature, "signature")?,
                caller::wrap(function, context),
            )
        };
        let function = function.ok_or_else(|| Error::Usage("`function` is null".into()))?;
        let data = ENGINES.get(engine.id)?;
        let mut linker = data.linker.write().unwrap_or_else(PoisonError::into_inner);
        if read_signature(signature).is_some_and(|ty| linker.func_of_words(module, name, ty, function)) {
            return Ok(());
        }
        Err(Error::Usage(format!("the signature {signature:?} is not a colon among at most 32 of i, I, f and F"))
            .into())
    })
}

/// Reads a counter, on any thread. The names are interpreter_calls, baseline_calls, optimized_calls, baseline_functions,
/// baseline_bytes, modules_validated, memory_cache_hits, disk_cache_hits, compiles, compile_failures, code_refusals,
/// calls_promoted, loops_taken_over, workers_started and queue_length.
#[unsafe(no_mangle)]
#[must_use]
pub unsafe extern "C" fn tierce_engine_counter(
    engine: tierce_engine,
    name: *const c_char,
    value: *mut u64,
) -> *mut tierce_error {
    guard(|| {
        // SAFETY: C vouches for the pointers.
        let (name, value) = unsafe { (text(name, "name")?, output(value, "value")?) };
        let counters = ENGINES.get(engine.id)?.engine.counters();
        value.write(match name {
            "interpreter_calls" => counters.interpreter_calls,
            "baseline_calls" => counters.baseline_calls,
            "optimized_calls" => counters.optimized_calls,
            "baseline_functions" => counters.baseline_functions,
            "baseline_bytes" => counters.baseline_bytes,
            "modules_validated" => counters.modules_validated,
            "memory_cache_hits" => counters.memory_cache_hits,
            "disk_cache_hits" => counters.disk_cache_hits,
            "compiles" => counters.compiles,
            "compile_failures" => counters.compile_failures,
            "code_refusals" => counters.code_refusals,
            "calls_promoted" => counters.calls_promoted,
            "loops_taken_over" => counters.loops_taken_over,
            "workers_started" => counters.workers_started,
            "queue_length" => counters.queue_length,
            _ => return Err(Error::Usage(format!("there is no counter {name:?}")).into()),
        });
        Ok(())
    })
}

/// Writes why the engine works less well than it could, such as a missing worker, on any thread. There is a line for
/// each notice, and then a zero byte. What does not fit in `size` bytes is cut off.
#[unsafe(no_mangle)]
#[must_use]
pub unsafe extern "C" fn tierce_engine_notices(
    engine: tierce_engine,
    buffer: *mut c_char,
    size: usize,
) -> *mut tierce_error {
    guard(|| {
        // SAFETY: C vouches for the pointer.
        let buffer = unsafe { output_slice(buffer.cast::<u8>(), size, "buffer") }?;
        let room = size.checked_sub(1).ok_or_else(|| Error::Usage("`size` is 0".into()))?;
        let data = ENGINES.get(engine.id)?;
        let notices = data.lacks_worker.then(|| NO_WORKER.to_owned()).into_iter().chain(data.engine.notices());
        let mut lines: String = notices.map(|notice| notice + "\n").collect();
        lines.truncate(lines.floor_char_boundary(room));
        lines.push('\0');
        buffer[..lines.len()].write_copy_of_slice(lines.as_bytes());
        Ok(())
    })
}
