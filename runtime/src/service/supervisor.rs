//! One thread that owns one worker, gives it jobs, and decides what each failure means for the module.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tierce_cache::Key;
use tierce_compiler::body::LoopHead;

use super::desk::Shared;
use super::process::WorkerProcess;
use super::protocol::Part;
use super::queue::Job;
use super::{Failure, contain};
use crate::base::config::{CompileLimits, Compiler, Tier};
use crate::code::module::ModuleData;
use crate::code::optimized::OptimizedCode;
use crate::code::progress::ModuleState;
use crate::sys::clock;
#[cfg(feature = "cranelift")]
use crate::sys::thread_pool::ThreadPool;
use tierce_compiler::artifact::Sections;

const MAX_ATTEMPTS: u32 = 5;
/// No function of this size takes Cranelift long.
const HARMLESS_FUNCTION_BYTES: usize = 8 << 10;
const FIRST_BACK_OFF: Duration = Duration::from_millis(50);
/// After this long with nothing to do, the worker ends and gives its memory back.
const IDLE_PATIENCE: Duration = Duration::from_secs(10);
/// Upkeep lists the whole cache, so it waits until this share of the cache's limit has been written, or for idleness.
const UPKEEP_SHARE: u64 = 16;

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    worker: Option<WorkerProcess>,
    /// For compiling in this process.
    #[cfg(feature = "cranelift")]
    threads: Option<ThreadPool>,
    bytes_since_upkeep: u64,
}

impl Supervisor {
    pub fn new(shared: Arc<Shared>) -> Supervisor {
        Supervisor {
            shared,
            worker: None,
            #[cfg(feature = "cranelift")]
            threads: None,
            bytes_since_upkeep: 0,
        }
    }

    pub fn run(mut self) {
        while !self.shared.closing.load(Ordering::Relaxed) {
            let job = self.shared.next_job(IDLE_PATIENCE);
            let idle = job.is_none();
            match job {
                Some((Job { from_loop: Some(head), .. }, module)) => self.serve_loop(head, &module),
                Some((job, module)) => self.serve(job, &module),
                None => self = Supervisor::new(Arc::clone(&self.shared)),
            }
            if idle || self.bytes_since_upkeep > self.shared.artifacts.max_bytes() / UPKEEP_SHARE {
                self.bytes_since_upkeep = 0;
                self.shared.artifacts.upkeep();
            }
        }
    }

    /// Nothing in here may unwind, or the module would count as being compiled for ever.
    fn serve(&mut self, mut job: Job, module: &ModuleData) {
        let (shared, name) = (Arc::clone(&self.shared), Key(module.hash));
        let trusted = module.progress.is_trusted();
        let limits = if trusted { CompileLimits::LIFTED } else { shared.limits };
        let is_last = job.failed_attempts + 1 >= MAX_ATTEMPTS;
        let attempt = contain(|| self.obtain(module, &limits, is_last));
        let failure = match attempt.unwrap_or_else(|| Err(Failure::Crashed("the compiler panicked".into()))) {
            Ok(()) => return,
            Err(_) if shared.closing.load(Ordering::Relaxed) => return,
            Err(failure) => failure,
        };
        shared.monitor.compile_failures.increment();
        match failure {
            Failure::Refused(_) if module.progress.is_trusted() && !trusted => shared.retry(module, job),
            Failure::Refused(reason) => {
                contain(|| tracing::warn!(module = %name, "not optimised: {reason}"));
                module.progress.set(ModuleState::Refused(reason));
            }
            // A new worker gets one try. The cache does not remember this, so a restart tries again.
            Failure::Unsound(_) if job.failed_attempts == 0 => shared.retry(module, Job { failed_attempts: 1, ..job }),
            Failure::Unsound(reason) => module.progress.set(ModuleState::Refused(reason)),
            Failure::Crashed(reason) if !is_last => {
                contain(|| tracing::warn!(module = %name, "compile will be retried: {reason}"));
                shared.notice("a compile had to be retried", &reason);
                job.not_before = clock::after(FIRST_BACK_OFF * 2u32.pow(job.failed_attempts));
                job.failed_attempts += 1;
                shared.retry(module, job);
            }
            Failure::Crashed(reason) => {
                contain(|| tracing::warn!(module = %name, "compile failed {MAX_ATTEMPTS} times: {reason}"));
                module.progress.set(ModuleState::Failed(reason));
            }
            Failure::Unavailable(reason) => {
                shared.notice("modules are not optimised", &reason);
                module.progress.set(ModuleState::Failed(reason));
            }
        }
    }

    /// A failure costs only the speed of calls that are running now.
    fn serve_loop(&mut self, head: LoopHead, module: &ModuleData) {
        let code = contain(|| {
            let not_compiled =
                |why: &Failure| tracing::debug!(module = %Key(module.hash), ?head, ?why, "loop not compiled");
            self.obtain_loop(head, module).inspect_err(not_compiled).ok()
        });
        module.loops.get_or_init(Box::default).settle(head, code.flatten());
    }

    fn obtain_loop(&mut self, head: LoopHead, module: &ModuleData) -> Result<OptimizedCode, Failure> {
        let (shared, part) = (Arc::clone(&self.shared), Part::FromLoop(head));
        let artifact = self.compile_part(module, part, &shared.limits)?;
        let sections = self.trusting(shared.artifacts.check(&artifact, module, Some(head)))?;
        let code = OptimizedCode::from_memory(artifact, sections).map_err(unmappable)?;
        let addresses = code.functions(1).map(|(_, addresses)| (head.body as usize, addresses));
        shared.artifacts.backend.name_code(module, Tier::Optimized, addresses);
        Ok(code)
    }

    /// A worker that has sent something wrong is not used again.
    fn trusting<T>(&mut self, checked: Result<T, Failure>) -> Result<T, Failure> {
        checked.inspect_err(|_| self.worker = None)
    }

    /// Gets the module's artifact into the cache, and gives the module its code if this machine can run that.
    fn obtain(&mut self, module: &ModuleData, limits: &CompileLimits, is_last: bool) -> Result<(), Failure> {
        let artifacts = Arc::clone(&self.shared.artifacts);
        // Another process may have made it since the module was loaded.
        if artifacts.runs_here
            && let Some(code) = artifacts.get_own(&module.hash).and_then(|found| artifacts.map(found, &module.info))
        {
            module.install(code, &artifacts.backend);
            return Ok(());
        }
        #[cfg(feature = "s3")]
        if let Some((artifact, sections)) = self.shared.fleet.as_ref().and_then(|fleet| fleet.fetch(module)) {
            return self.adopt(module, &artifact, sections);
        }
        if let Some(reason) = artifacts.refusal(&module.hash, limits) {
            return Err(Failure::Refused(reason));
        }
        let started = clock::now();
        #[cfg_attr(not(feature = "s3"), expect(unused_variables))]
        let (artifact, is_whole) = self.compile(module, limits, is_last).inspect_err(|failure| {
            if let Failure::Refused(reason) = failure {
                artifacts.remember_refusal(&module.hash, limits, reason);
            }
        })?;
        let sections = self.trusting(artifacts.check(&artifact, module, None))?;
        self.shared.monitor.compiles.increment();
        let time = Duration::from_nanos(clock::now().saturating_sub(started));
        contain(|| tracing::info!(module = %Key(module.hash), bytes = artifact.len(), ?time, "compiled"));
        self.adopt(module, &artifact, sections)?;
        // Another machine may well be able to optimise every function.
        #[cfg(feature = "s3")]
        if is_whole {
            self.shared.fleet.iter().for_each(|fleet| fleet.publish(module, &artifact));
        }
        Ok(())
    }

    /// Stores and installs an artifact that has been checked.
    fn adopt(&mut self, module: &ModuleData, artifact: &[u8], sections: Sections) -> Result<(), Failure> {
        let artifacts = &self.shared.artifacts;
        self.bytes_since_upkeep += artifact.len() as u64;
        let code = match (artifacts.store(artifact, module), &self.shared.compiler) {
            _ if !artifacts.runs_here => None,
            (Some(code), _) => Some(Ok(code)),
            #[cfg(feature = "cranelift")]
            (None, Compiler::InProcess) => Some(OptimizedCode::in_jit(artifact.to_vec(), sections)),
            (None, _) => Some(OptimizedCode::from_memory(artifact.to_vec(), sections)),
        };
        match code.transpose().map_err(unmappable)? {
            Some(code) => module.install(code, &artifacts.backend),
            None => module.progress.set(ModuleState::Loaded),
        }
        Ok(())
    }

    fn compile_part(&mut self, module: &ModuleData, part: Part, limits: &CompileLimits) -> Result<Vec<u8>, Failure> {
        match self.shared.compiler {
            Compiler::Worker | Compiler::WorkerAt(_) => self.ask_worker(module, part, limits),
            #[cfg(feature = "cranelift")]
            Compiler::InProcess => self.compile_in_process(module, part, limits),
            Compiler::None => Err(Failure::Unavailable("no compiler is configured".into())),
        }
    }

    /// Cranelift cannot be stopped within a function, and one that is slow or fatal to it cannot always be foreseen.
    /// So after a failure the long functions, which are the suspects, get baseline code. This also says whether none did.
    fn compile(
        &mut self,
        module: &ModuleData,
        limits: &CompileLimits,
        is_last: bool,
    ) -> Result<(Vec<u8>, bool), Failure> {
        let has_suspects = module.info.bodies.iter().any(|body| body.len() > HARMLESS_FUNCTION_BYTES);
        match self.compile_part(module, Part::ALL, limits) {
            Err(Failure::Refused(reason)) if has_suspects => self.spare_long_functions(module, limits, &reason),
            Err(Failure::Crashed(reason)) if has_suspects && is_last => {
                self.spare_long_functions(module, limits, &reason)
            }
            compiled => compiled.map(|artifact| (artifact, true)),
        }
    }

    fn spare_long_functions(
        &mut self,
        module: &ModuleData,
        limits: &CompileLimits,
        reason: &str,
    ) -> Result<(Vec<u8>, bool), Failure> {
        contain(|| tracing::warn!(module = %Key(module.hash), "long functions keep baseline code: {reason}"));
        Ok((self.compile_part(module, Part::Whole { max_function_bytes: HARMLESS_FUNCTION_BYTES }, limits)?, false))
    }

    fn ask_worker(&mut self, module: &ModuleData, part: Part, limits: &CompileLimits) -> Result<Vec<u8>, Failure> {
        let mut worker = self.worker.take().map_or_else(|| WorkerProcess::start(&self.shared), Ok)?;
        let artifact = worker.compile(&module.wasm, part, limits, &self.shared)?;
        self.worker = Some(worker);
        Ok(artifact)
    }

    #[cfg(feature = "cranelift")]
    fn compile_in_process(
        &mut self,
        module: &ModuleData,
        part: Part,
        limits: &CompileLimits,
    ) -> Result<Vec<u8>, Failure> {
        let threads = self.threads.take().map_or_else(|| ThreadPool::start(ThreadPool::useful_size()), Ok);
        let threads = threads.map_err(|error| Failure::Unavailable(format!("cannot start a thread: {error}")))?;
        let (wasm, target) = (&module.wasm, &self.shared.artifacts.backend.target);
        self.threads.insert(threads).run(|| part.compile(wasm, target, limits.code_bytes)).map_err(Failure::Refused)
    }
}

fn unmappable(error: std::io::Error) -> Failure {
    Failure::Unavailable(format!("cannot map executable memory: {error}"))
}
