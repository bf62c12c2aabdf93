//! The host's handle on a worker process: starting it, holding it to its limits, and reaping it.

use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::time::ClockId;
use nix::unistd::Pid;

use super::Failure;
use super::protocol::{self, Ready, Request, WORKER_ARGUMENT};
use super::service::Shared;
use crate::config::CompileLimits;

/// How often a busy worker's time is looked at.
const TICK: Duration = Duration::from_millis(10);
const GREETING_PATIENCE: Duration = Duration::from_secs(10);
/// What Rust prints before it aborts for want of memory.
const OUT_OF_MEMORY: &str = "memory allocation of";

/// Whether this program has shown that it can act as its own worker.
pub(super) static IS_OWN_WORKER: AtomicBool = AtomicBool::new(false);

/// Dropping it kills the process and reaps it.
pub(super) struct WorkerProcess {
    child: Child,
    socket: UnixStream,
    stderr: UnixStream,
    jobs_done: u64,
}

impl WorkerProcess {
    pub fn start(executable: Option<&Path>, shared: &Shared) -> Result<WorkerProcess, Failure> {
        let executable = executable.map_or_else(find_executable, |path| Ok(path.to_owned()))?;
        let unavailable = |cause: String| Failure::Unavailable(format!("the worker {executable:?} {cause}"));
        let mut worker =
            WorkerProcess::spawn(&executable).map_err(|error| unavailable(format!("cannot start: {error}")))?;
        shared.monitor.workers_started.increment();
        tracing::debug!(pid = worker.child.id(), "worker started");

        let limits = CompileLimits { wall_time: GREETING_PATIENCE, ..CompileLimits::LIFTED };
        let mut channel = worker.channel(&limits, shared);
        let greeted =
            protocol::read_greeting(&mut channel).and_then(|greeting| match greeting == protocol::greeting() {
                true => protocol::receive::<Ready>(&mut channel).map(Ok),
                false => Ok(Err(greeting)),
            });
        match greeted {
            Ok(Ok(Ready { sandbox_gaps })) if sandbox_gaps.is_empty() => Ok(worker),
            Ok(Ok(Ready { sandbox_gaps })) => {
                let gaps = sandbox_gaps.join("; ").replace(char::is_control, " ");
                if shared.require_sandbox {
                    return Err(unavailable(format!("has no whole sandbox, which is required: {gaps}")));
                }
                shared.monitor.notice("the worker's sandbox is not whole", gaps);
                Ok(worker)
            }
            Ok(Err(other)) => {
                Err(unavailable(format!("is another build: it says {other:?}, and this is {:?}", protocol::greeting())))
            }
            Err(error) => match worker.cause_of_death(&error) {
                (cause, Some(_signal)) => Err(Failure::Crashed(cause)),
                (cause, None) => Err(unavailable(format!("did not answer as a worker: {cause}"))),
            },
        }
    }

    fn spawn(executable: &Path) -> io::Result<WorkerProcess> {
        let ((socket, worker_socket), (stderr, worker_stderr)) = (UnixStream::pair()?, UnixStream::pair()?);
        socket.set_read_timeout(Some(TICK))?;
        socket.set_write_timeout(Some(TICK))?;
        stderr.set_nonblocking(true)?;
        let child = Command::new(executable)
            .arg(WORKER_ARGUMENT)
            .env_clear()
            .stdin(OwnedFd::from(worker_socket))
            .stdout(Stdio::null())
            .stderr(OwnedFd::from(worker_stderr))
            .spawn()?;
        Ok(WorkerProcess { child, socket, stderr, jobs_done: 0 })
    }

    /// After a failure the worker must be dropped.
    pub fn compile(&mut self, wasm: &[u8], limits: &CompileLimits, shared: &Shared) -> Result<Vec<u8>, Failure> {
        let request = Request { target: shared.artifacts.target.clone(), max_code_bytes: limits.code_bytes };
        self.limit_memory(limits.memory_bytes)
            .map_err(|error| Failure::Crashed(format!("cannot limit the worker: {error}")))?;
        let mut channel = self.channel(limits, shared);
        let (result, passed_limit) = (protocol::exchange(&mut channel, &request, wasm), channel.passed_limit);
        let error = match (result, passed_limit) {
            (_, Some(reason)) => return Err(Failure::Refused(reason)),
            (Ok(answer), None) => {
                self.jobs_done += 1;
                return answer.map_err(Failure::Refused);
            }
            (Err(error), None) => error,
        };
        match self.cause_of_death(&error) {
            // A used worker may be short of memory through an earlier module, so only a fresh one proves anything.
            (cause, Some(libc::SIGABRT))
                if cause.contains(OUT_OF_MEMORY) && self.jobs_done == 0 && limits.memory_bytes < u64::MAX =>
            {
                Err(Failure::Refused(format!("compiling passes the limit of {} bytes of memory", limits.memory_bytes)))
            }
            (cause, _) => Err(Failure::Crashed(cause)),
        }
    }

    fn channel<'a>(&'a self, limits: &'a CompileLimits, shared: &'a Shared) -> Channel<'a> {
        let (started, cpu_at_start) = (Instant::now(), self.cpu_time());
        Channel { worker: self, limits, closing: &shared.closing, started, cpu_at_start, passed_limit: None }
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    fn cpu_time(&self) -> Duration {
        ClockId::pid_cpu_clock_id(self.pid()).and_then(ClockId::now).map_or(Duration::ZERO, Duration::from)
    }

    fn limit_memory(&self, bytes: u64) -> io::Result<()> {
        let (_, hard) = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_DATA)?;
        let limit = libc::rlimit { rlim_cur: bytes.min(hard), rlim_max: hard };
        // SAFETY: the pointer is to a whole `rlimit`, and the id is our child's until we reap it.
        let status = unsafe { libc::prlimit(self.pid().as_raw(), libc::RLIMIT_DATA, &limit, std::ptr::null_mut()) };
        Ok(nix::errno::Errno::result(status).map(drop)?)
    }

    /// Ends the worker, and says how it failed and, if it was not we who killed it, by which signal it died.
    fn cause_of_death(&mut self, error: &io::Error) -> (String, Option<i32>) {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        // A process that has closed its socket by dying keeps the status that it died with.
        let hung_up = matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset);
        _ = self.child.kill();
        let status = self.child.wait().ok().filter(|_| hung_up);
        let mut last_words = Vec::new();
        _ = (&self.stderr).take(400).read_to_end(&mut last_words);
        let last_words = String::from_utf8_lossy(&last_words).replace(char::is_control, " ");
        let cause = status
            .map_or_else(|| format!("the worker failed: {error}"), |status| format!("the worker ended with {status}"));
        let cause =
            if last_words.trim().is_empty() { cause } else { format!("{cause}, saying: {}", last_words.trim()) };
        (cause, status.and_then(|status| status.signal()))
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn find_executable() -> Result<PathBuf, Failure> {
    if IS_OWN_WORKER.load(Ordering::Relaxed) {
        // This stays the running program even when an upgrade replaces its file.
        return Ok("/proc/self/exe".into());
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut candidates =
        std::env::split_paths(&path).filter(|folder| folder.is_absolute()).map(|folder| folder.join("tierce"));
    candidates.find(|candidate| candidate.is_file()).ok_or_else(|| {
        Failure::Unavailable(
            "there is no worker: install `tierce`, name one with `Compiler::WorkerAt`, \
             or call `tierce::run_worker_if_asked()` first in `main`"
                .into(),
        )
    })
}

/// The worker's socket for one job. It fails once the worker passes a limit, or the engine is closing.
struct Channel<'a> {
    worker: &'a WorkerProcess,
    limits: &'a CompileLimits,
    closing: &'a AtomicBool,
    started: Instant,
    cpu_at_start: Duration,
    passed_limit: Option<String>,
}

impl Channel<'_> {
    fn patiently(&mut self, mut transfer: impl FnMut(&UnixStream) -> io::Result<usize>) -> io::Result<usize> {
        loop {
            if self.worker.cpu_time().saturating_sub(self.cpu_at_start) > self.limits.cpu_time {
                self.passed_limit =
                    Some(format!("compiling passes the limit of {:?} of CPU time", self.limits.cpu_time));
            } else if self.started.elapsed() > self.limits.wall_time {
                self.passed_limit =
                    Some(format!("compiling passes the limit of {:?} of wall time", self.limits.wall_time));
            }
            if self.passed_limit.is_some() || self.closing.load(Ordering::Relaxed) {
                return Err(io::ErrorKind::TimedOut.into());
            }
            match transfer(&self.worker.socket) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }
}

impl Read for Channel<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.patiently(|mut socket| socket.read(buffer))
    }
}

impl Write for Channel<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.patiently(|mut socket| socket.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
