//! The compile service: takes requests from any thread, and hands them to supervisor threads that it starts on demand.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::artifacts::Artifacts;
use super::queue::{Job, Priority, Queue};
use super::supervisor::Supervisor;
use crate::config::{CompileLimits, Compiler, Config};
use crate::error::LocalFault;
use crate::lock;
use crate::module::ModuleData;
use crate::module::state::ModuleState;
use crate::monitor::Monitor;

/// How long calls leave a module alone that found no room in the queue.
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);

/// Dropping it ends the workers and waits until they are gone.
pub(crate) struct Service {
    shared: Arc<Shared>,
    max_supervisors: usize,
    queue_capacity: usize,
}

pub(super) struct Shared {
    pub compiler: Compiler,
    pub limits: CompileLimits,
    pub require_sandbox: bool,
    pub artifacts: Arc<Artifacts>,
    pub monitor: Arc<Monitor>,
    pub closing: AtomicBool,
    desk: Mutex<Desk>,
    work_arrived: Condvar,
}

/// A module's state changes to or from `Queued` only under this lock, so it is queued at most once.
#[derive(Default)]
struct Desk {
    queue: Queue,
    supervisors: Vec<JoinHandle<()>>,
    idle_supervisors: usize,
}

impl Service {
    pub fn new(config: &Config, artifacts: &Arc<Artifacts>, monitor: &Arc<Monitor>) -> Service {
        let shared = Shared {
            compiler: config.compiler.clone(),
            limits: config.compile_limits,
            require_sandbox: config.require_sandbox,
            artifacts: Arc::clone(artifacts),
            monitor: Arc::clone(monitor),
            closing: AtomicBool::new(false),
            desk: Mutex::default(),
            work_arrived: Condvar::new(),
        };
        Service { shared: Arc::new(shared), max_supervisors: config.workers, queue_capacity: config.queue_capacity }
    }

    pub fn queue_length(&self) -> usize {
        lock(&self.shared.desk).queue.len()
    }

    /// Queues the module unless it is on its way, or was refused.
    pub fn request(&self, module: &Arc<ModuleData>, priority: Priority) {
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
        if desk.queue.len() >= desk.idle_supervisors && desk.supervisors.len() < self.max_supervisors {
            let supervisor = Supervisor::new(Arc::clone(&self.shared));
            match thread::Builder::new().name("tierce-compile".into()).spawn(|| supervisor.run()) {
                Ok(thread) => desk.supervisors.push(thread),
                Err(error) if desk.supervisors.is_empty() => {
                    return module.progress.set(ModuleState::Failed(format!("cannot start a thread: {error}")));
                }
                Err(_) => {}
            }
        }
        let job = Job { module: Arc::downgrade(module), priority, failed_attempts: 0, not_before: Instant::now() };
        self.shared.enqueue(desk, module, job);
    }

    pub fn compile_and_wait(&self, module: &Arc<ModuleData>, priority: Priority) -> Result<(), LocalFault> {
        self.request(module, priority);
        match module.progress.wait() {
            ModuleState::Refused(reason) | ModuleState::Failed(reason) => Err(LocalFault::Compile(reason)),
            _ => Ok(()),
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let mut desk = lock(&self.shared.desk);
        self.shared.closing.store(true, Ordering::Relaxed);
        let supervisors = std::mem::take(&mut desk.supervisors);
        drop(desk);
        self.shared.work_arrived.notify_all();
        // A compile in this process cannot be cut short, and leaves nothing behind, so it is left to finish.
        if matches!(self.shared.compiler, Compiler::Worker | Compiler::WorkerAt(_)) {
            supervisors.into_iter().for_each(|supervisor| _ = supervisor.join());
        }
        self.shared.artifacts.upkeep();
    }
}

impl Shared {
    /// Takes the next job and marks its module as being compiled. `None` means that none came in time.
    pub fn next_job(&self, patience: Duration) -> Option<(Job, Arc<ModuleData>)> {
        let give_up = Instant::now() + patience;
        let mut desk = lock(&self.desk);
        while !self.closing.load(Ordering::Relaxed) {
            let now = Instant::now();
            if let Some(job) = desk.queue.pop(now) {
                let Some(module) = job.module.upgrade() else { continue };
                module.progress.set(ModuleState::Compiling);
                return Some((job, module));
            }
            let pause = desk.queue.next_due().map_or(give_up, |due| due.min(give_up)).checked_duration_since(now)?;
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
        tracing::debug!(module = %tierce_cache::Key(module.hash), ?priority, "queued");
    }
}
