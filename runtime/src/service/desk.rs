//! The compile service: takes requests from any thread, and hands them to supervisor threads that it starts on demand.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tierce_compiler::body::LoopHead;

use super::artifacts::Artifacts;
use super::contain;
use super::queue::{Job, Priority, Queue};
use super::supervisor::Supervisor;
use crate::base::config::{CompileLimits, Compiler, Config};
use crate::base::error::LocalFault;
use crate::base::lock;
use crate::base::monitor::Monitor;
use crate::code::module::ModuleData;
use crate::code::progress::{FORKED, ModuleState};
use crate::sys::clock;
use crate::sys::fork::HomeProcess;
use crate::sys::program::Program;
use crate::sys::thread;

/// How long calls leave a module alone that found no room in the queue.
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);
/// How long closing waits for a supervisor that a disk, or the host's subscriber, holds up.
const CLOSING_PATIENCE: Duration = Duration::from_secs(30);

/// Dropping it ends the workers and waits until they are gone.
pub(crate) struct Service {
    shared: Arc<Shared>,
    /// Where the supervisors are. In any other process the desk is not touched, as one of them may have held its lock.
    home: HomeProcess,
    max_supervisors: usize,
    queue_capacity: usize,
}

pub(super) struct Shared {
    pub compiler: Compiler,
    pub named_worker: Option<Program>,
    pub limits: CompileLimits,
    pub require_sandbox: bool,
    pub artifacts: Arc<Artifacts>,
    #[cfg(feature = "s3")]
    pub fleet: Option<super::fleet::Fleet>,
    pub monitor: Arc<Monitor>,
    pub closing: AtomicBool,
    desk: Mutex<Desk>,
    work_arrived: Condvar,
    supervisor_left: Condvar,
}

/// A module's state changes to or from `Queued` only under this lock, so it is queued at most once.
#[derive(Default)]
struct Desk {
    queue: Queue,
    supervisors: usize,
    idle_supervisors: usize,
}

impl Service {
    pub fn new(config: &Config, artifacts: &Arc<Artifacts>, monitor: &Arc<Monitor>) -> Service {
        let shared = Shared {
            compiler: config.compiler.clone(),
            named_worker: match &config.compiler {
                Compiler::WorkerAt(path) => Some(Program::at(path)),
                _ => None,
            },
            limits: config.compile_limits,
            require_sandbox: config.require_sandbox,
            artifacts: Arc::clone(artifacts),
            #[cfg(feature = "s3")]
            fleet: super::fleet::Fleet::new(config, artifacts),
            monitor: Arc::clone(monitor),
            closing: AtomicBool::new(false),
            desk: Mutex::default(),
            work_arrived: Condvar::new(),
            supervisor_left: Condvar::new(),
        };
        Service {
            shared: Arc::new(shared),
            home: HomeProcess::default(),
            max_supervisors: config.workers,
            queue_capacity: config.queue_capacity,
        }
    }

    pub fn queue_length(&self) -> usize {
        if self.home.is_elsewhere() { 0 } else { lock(&self.shared.desk).queue.len() }
    }

    /// Queues the module unless it is on its way, or was refused.
    pub fn request(&self, module: &Arc<ModuleData>, priority: Priority) {
        if !self.home.claim() {
            self.shared.notice("modules are not optimised", FORKED);
            return module.progress.postpone(Duration::MAX);
        }
        let mut desk = lock(&self.shared.desk);
        match module.progress.get() {
            ModuleState::Loaded | ModuleState::Failed(_) => {}
            ModuleState::Refused(_) if module.progress.is_trusted() => {}
            ModuleState::Queued => return desk.queue.raise(module, priority),
            _ => return,
        }
        desk.queue.forget_dropped_modules();
        if desk.queue.len() >= self.queue_capacity && priority == Priority::Background {
            return module.progress.postpone(PAUSE_WHEN_FULL);
        }
        match self.staff(&mut desk) {
            Ok(()) => self.shared.enqueue(desk, module, Job::new(module, None, priority)),
            Err(error) => module.progress.set(ModuleState::Failed(format!("cannot start a thread: {error}"))),
        }
    }

    /// Queues the code that takes over at a loop. In the end that loop is settled, with code or without.
    pub fn request_loop(&self, module: &Arc<ModuleData>, head: LoopHead) {
        if self.home.claim()
            && let mut desk = lock(&self.shared.desk)
            && self.staff(&mut desk).is_ok()
        {
            desk.queue.push(Job::new(module, Some(head), Priority::Awaited));
            return self.shared.work_arrived.notify_one();
        }
        module.loops.get_or_init(Box::default).settle(head, None);
    }

    /// Starts a supervisor for one more job, if need be. It fails only if there is none at all.
    fn staff(&self, desk: &mut Desk) -> std::io::Result<()> {
        if desk.queue.len() >= desk.idle_supervisors && desk.supervisors < self.max_supervisors {
            let shared = Arc::clone(&self.shared);
            match thread::spawn("tierce-compile", || shared.supervise()) {
                Ok(()) => desk.supervisors += 1,
                Err(error) if desk.supervisors == 0 => return Err(error),
                Err(_) => {}
            }
        }
        Ok(())
    }

    pub fn compile_and_wait(&self, module: &Arc<ModuleData>, priority: Priority) -> Result<(), LocalFault> {
        self.request(module, priority);
        if self.home.is_elsewhere() {
            return Err(LocalFault::Compile(FORKED.into()));
        }
        match module.progress.wait() {
            ModuleState::Refused(reason) | ModuleState::Failed(reason) => Err(LocalFault::Compile(reason)),
            _ => Ok(()),
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if self.home.is_elsewhere() {
            return;
        }
        let shared = &*self.shared;
        let desk = lock(&shared.desk);
        shared.closing.store(true, Ordering::Relaxed);
        shared.work_arrived.notify_all();
        // A compile in this process cannot be cut short, and leaves nothing behind, so it is left to finish.
        let has_workers = matches!(shared.compiler, Compiler::Worker | Compiler::WorkerAt(_));
        let is_busy = |desk: &mut Desk| has_workers && desk.supervisors > 0;
        drop(shared.supervisor_left.wait_timeout_while(desk, CLOSING_PATIENCE, is_busy));
        contain(|| shared.artifacts.upkeep());
    }
}

impl Shared {
    /// The life of a supervisor's thread, which only closing ends.
    fn supervise(self: Arc<Shared>) {
        while contain(|| Supervisor::new(Arc::clone(&self)).run()).is_none() {
            self.notice("compiling was interrupted", "its thread panicked");
        }
        lock(&self.desk).supervisors -= 1;
        self.supervisor_left.notify_all();
    }

    pub fn notice(&self, consequence: &'static str, cause: &str) {
        contain(|| self.monitor.notice(consequence, cause));
    }

    /// Takes the next job and marks its module as being compiled. `None` means that none came in time.
    pub fn next_job(&self, patience: Duration) -> Option<(Job, Arc<ModuleData>)> {
        let give_up = clock::after(patience);
        let mut desk = lock(&self.desk);
        while !self.closing.load(Ordering::Relaxed) {
            let now = clock::now();
            if let Some(job) = desk.queue.pop(now) {
                let Some(module) = job.module.upgrade() else { continue };
                if job.from_loop.is_none() {
                    module.progress.set(ModuleState::Compiling);
                }
                return Some((job, module));
            }
            let pause = desk
                .queue
                .next_due()
                .map_or(give_up, |due| due.min(give_up))
                .checked_sub(now)
                .map(Duration::from_nanos)?;
            desk.idle_supervisors += 1;
            desk = self.work_arrived.wait_timeout(desk, pause).unwrap_or_else(PoisonError::into_inner).0;
            desk.idle_supervisors -= 1;
        }
        None
    }

    pub fn retry(&self, module: &ModuleData, job: Job) {
        self.enqueue(lock(&self.desk), module, job);
    }

    fn enqueue(&self, mut desk: MutexGuard<'_, Desk>, module: &ModuleData, job: Job) {
        module.progress.set(ModuleState::Queued);
        let priority = job.priority;
        desk.queue.push(job);
        // A subscriber may ask the engine for its counters, which takes the lock.
        drop(desk);
        self.work_arrived.notify_one();
        contain(|| tracing::debug!(module = %tierce_cache::Key(module.hash), ?priority, "queued"));
    }
}
