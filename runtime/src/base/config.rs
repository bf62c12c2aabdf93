//! The settings of an engine. Only [`Config::rules`] can change a result.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use tierce_compiler::rules::Rules;
use tierce_compiler::target::{Cpu, FULL_ADDRESS_SPACE};

use super::allocation::Allocation;

/// The settings of an [`Engine`](crate::Engine). Start from `Config::default()` and set fields.
///
/// ```
/// let mut config = tierce::Config::default();
/// config.rules.limits.memory_pages = 256;
/// config.rules.features.floats = false;
/// config.cache_dir = tierce::CacheDir::None;
/// let engine = tierce::Engine::new(config)?;
/// assert!(tierce::Module::new(&engine, "(module (memory 257))").is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What decides results. Every other setting changes only speed and resources.
    pub rules: Rules,
    /// The one tier to run on. Default `None`: the best that is there, and no call waits for a compile.
    pub tier: Option<Tier>,
    /// How much fuel a module uses on the baseline before it is queued for optimised code. Default `Some(0)`: at its
    /// first use. With `None` it is queued only when the host asks.
    pub optimize_after_fuel: Option<u64>,
    /// Who makes optimised code.
    pub compiler: Compiler,
    /// The CPU level to compile for. Default `None`: this machine's.
    pub cpu: Option<Cpu>,
    /// How many compile workers may run at once. Default 1; each uses every core.
    pub workers: usize,
    /// How many modules may wait for a worker. One that finds no room asks again later. Default 256.
    pub queue_capacity: usize,
    /// What a worker may spend on one module.
    pub compile_limits: CompileLimits,
    /// Whether to refuse a worker that lacks a part of its sandbox, and stay on the baseline. Default `false`: the
    /// engine gives a notice, and goes on.
    pub require_sandbox: bool,
    /// Which machine code is checked before it runs.
    pub verify: Verify,
    /// Where optimised code is kept.
    pub cache_dir: CacheDir,
    /// The size that the cache is evicted down to. The folder remembers it for the other programs that use it.
    /// Default `None`: what the folder remembers, or else 4 GiB.
    pub cache_max_bytes: Option<u64>,
    /// Where else to look for optimised code before compiling. Default `None`. It needs the cargo feature `s3`.
    #[cfg(feature = "s3")]
    pub shared_cache: Option<super::shared_cache::SharedCache>,
    /// How many bytes of Wasm stay loaded after their last [`Module`](crate::Module) is dropped. Default 64 MiB.
    pub retained_module_bytes: usize,
    /// Where instances get their memories, tables and contexts.
    pub allocation: Allocation,
    /// The address space of each slice of a memory: a multiple of 64 KiB. With the default, 8 GiB, guard pages catch
    /// every bad access. With less, those with a large offset are checked, and under 4 GiB all are. A memory that
    /// would outgrow it is a local fault.
    pub address_space_bytes: u64,
    /// Up to this many pages a memory grows by moving to a mirrored slice, and beyond by `mprotect`. Default 1,024.
    pub mirror_pages: u32,
    /// Which stack host functions run on.
    pub host_stack: HostStack,
    /// Whether to name machine code in `/tmp/perf-PID.map`, for `perf`. Code is then copied, and not shared with other
    /// processes, and each baseline function takes a mapping. Default `false`.
    pub perf_map: bool,
}

impl Default for Config {
    fn default() -> Config {
        Config {
            rules: Rules::default(),
            tier: None,
            optimize_after_fuel: Some(0),
            compiler: Compiler::default(),
            cpu: None,
            workers: 1,
            queue_capacity: 256,
            compile_limits: CompileLimits::default(),
            cache_dir: CacheDir::default(),
            cache_max_bytes: None,
            #[cfg(feature = "s3")]
            shared_cache: None,
            require_sandbox: false,
            verify: Verify::default(),
            retained_module_bytes: 64 << 20,
            allocation: Allocation::default(),
            address_space_bytes: FULL_ADDRESS_SPACE,
            mirror_pages: 1024,
            host_stack: HostStack::default(),
            perf_map: false,
        }
    }
}

/// A way to run Wasm. All give the same outcome and use the same fuel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Tier {
    /// The reference. It needs no executable memory.
    Interpreter,
    /// Code from a one-pass compiler, made for each function on its first call.
    Baseline,
    /// Code from Cranelift. Whoever pins this tier waits for that code.
    Optimized,
}

impl Tier {
    /// Every tier, slowest first.
    pub const ALL: &[Tier] = &[Tier::Interpreter, Tier::Baseline, Tier::Optimized];
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Tier::Interpreter => "interpreter",
            Tier::Baseline => "baseline",
            Tier::Optimized => "optimized",
        })
    }
}

/// Which stack host functions run on, and with them the closure of [`Store::on_out_of_fuel`](crate::Store::on_out_of_fuel).
///
/// ```
/// let mut config = tierce::Config::default();
/// config.host_stack = tierce::HostStack::Thread { min_bytes: 256 << 10 };
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HostStack {
    /// The guest's, where they can count on 8 MiB however small the calling thread's stack is.
    #[default]
    Guest,
    /// The calling thread's own. A runtime that checks its stack, as Go's does, can be called back on no other.
    Thread {
        /// What host functions can count on. A call that begins with less left, or on a coroutine's stack, is a
        /// local fault. That holds for a call from a host function back into a guest too.
        /// The stack's bounds are read once for each thread.
        min_bytes: usize,
    },
}

impl HostStack {
    #[inline]
    pub(crate) fn thread_bytes(self) -> Option<usize> {
        if let HostStack::Thread { min_bytes } = self { Some(min_bytes) } else { None }
    }
}

/// Who makes optimised code.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compiler {
    /// A worker process: this program, if it has called `run_worker_if_asked`, or else `tierce` on the `PATH`.
    #[default]
    Worker,
    /// A worker process from this executable.
    WorkerAt(PathBuf),
    /// This process, with no sandbox, no limit on time or memory, and no disk cache. For trusted modules only.
    #[cfg(feature = "cranelift")]
    InProcess,
    /// Nobody. Code that is in the cache already is still used.
    None,
}

/// Which machine code the verifier checks before it runs. The manual's page on security says what that proves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verify {
    /// Optimised code, as it arrives and before it is stored. No call waits for that. A module whose code is refused
    /// stays on the baseline.
    #[default]
    Optimized,
    /// Baseline code too, as each function is first called. A refusal there is a local fault.
    All,
}

/// Where optimised code is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CacheDir {
    /// `TIERCE_CACHE_DIR` if it is set, or else `tierce` in the user's cache directory.
    #[default]
    Standard,
    /// This folder, which is made if need be.
    At(PathBuf),
    /// Nowhere: code lasts as long as its module.
    None,
}

/// What a worker may spend on one module. A module that needs more is never optimised, unless it is trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompileLimits {
    /// Processor time, of all threads together. Default 60 seconds.
    pub cpu_time: Duration,
    /// Time on the clock. Default 5 minutes.
    pub wall_time: Duration,
    /// The worker's writable memory. Default 2 GiB.
    pub memory_bytes: u64,
    /// Machine code. Default 256 MiB.
    pub code_bytes: u64,
}

impl CompileLimits {
    /// No limit at all.
    pub const LIFTED: CompileLimits = CompileLimits {
        cpu_time: Duration::MAX,
        wall_time: Duration::MAX,
        memory_bytes: u64::MAX,
        code_bytes: u64::MAX,
    };
}

impl Default for CompileLimits {
    fn default() -> CompileLimits {
        CompileLimits {
            cpu_time: Duration::from_secs(60),
            wall_time: Duration::from_secs(300),
            memory_bytes: 2 << 30,
            code_bytes: 256 << 20,
        }
    }
}
