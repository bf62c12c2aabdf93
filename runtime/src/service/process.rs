//! The host's handle on a worker process: starting it, giving it work, and saying why it failed.

use std::io;
use std::time::Duration;

use super::channel::Channel;
use super::desk::Shared;
use super::protocol::{self, Part, Ready, Request, WORKER_ARGUMENT};
use super::{Failure, contain};
use crate::base::config::CompileLimits;
use crate::sys::process::{Child, Ending};
use crate::sys::program::Program;

const GREETING_PATIENCE: Duration = Duration::from_secs(10);
/// What Rust prints before it aborts for want of memory, and what a worker prints when a buffer cannot grow.
const OUT_OF_MEMORY: [&str; 2] = ["memory allocation of", "out of memory"];
const MAX_QUOTED_CHARACTERS: usize = 400;

/// Dropping it ends the process.
pub(super) struct WorkerProcess {
    child: Child,
    jobs_done: u64,
}

impl WorkerProcess {
    pub fn start(shared: &Shared) -> Result<WorkerProcess, Failure> {
        let program = shared.named_worker.clone().map_or_else(find_worker, Ok)?;
        let unavailable = |cause: String| Failure::Unavailable(format!("the worker {program:?} {cause}"));
        let mut child =
            Child::start(&program, WORKER_ARGUMENT).map_err(|error| unavailable(format!("cannot start: {error}")))?;
        shared.monitor.workers_started.increment();
        contain(|| tracing::debug!(pid = child.id(), "worker started"));

        let limits = CompileLimits { wall_time: GREETING_PATIENCE, ..CompileLimits::LIFTED };
        let mut channel = Channel::new(&mut child, &limits, &shared.closing);
        let greeted =
            protocol::read_greeting(&mut channel).and_then(|greeting| match greeting == protocol::greeting() {
                true => protocol::receive::<Ready>(&mut channel).map(Ok),
                false => Ok(Err(greeting)),
            });
        match greeted {
            Ok(Ok(Ready { sandbox_gaps })) => {
                if !sandbox_gaps.is_empty() {
                    let gaps = sandbox_gaps.join("; ").replace(char::is_control, " ");
                    if shared.require_sandbox {
                        return Err(unavailable(format!("has no whole sandbox, which is required: {gaps}")));
                    }
                    shared.notice("the worker's sandbox is not whole", &gaps);
                }
                Ok(WorkerProcess { child, jobs_done: 0 })
            }
            Ok(Err(other)) => {
                Err(unavailable(format!("is another build: it says {other:?}, and this is {:?}", protocol::greeting())))
            }
            Err(error) => match Death::of(&mut child, error) {
                death if death.was_killed() => Err(Failure::Crashed(death.cause())),
                death => Err(unavailable(format!("did not answer as a worker: {}", death.cause()))),
            },
        }
    }

    /// After a failure the worker must be dropped.
    pub fn compile(
        &mut self,
        wasm: &[u8],
        part: Part,
        limits: &CompileLimits,
        shared: &Shared,
    ) -> Result<Vec<u8>, Failure> {
        let request =
            Request { target: shared.artifacts.backend.target.clone(), max_code_bytes: limits.code_bytes, part };
        let limited = self.child.limit_memory(limits.memory_bytes);
        let mut channel = Channel::new(&mut self.child, limits, &shared.closing);
        let result = limited
            .map_err(|error| io::Error::new(error.kind(), format!("its memory cannot be limited: {error}")))
            .and_then(|()| protocol::exchange(&mut channel, &request, wasm));
        let death = match (result, channel.passed_limit) {
            (_, Some(reason)) => return Err(Failure::Refused(reason)),
            (Ok(answer), None) => {
                self.jobs_done += 1;
                return answer.map_err(Failure::Refused);
            }
            (Err(error), None) => Death::of(&mut self.child, error),
        };
        // A used worker may be short of memory through an earlier module, so only a fresh one proves anything.
        Err(if death.was_for_want_of_memory() && self.jobs_done == 0 && limits.memory_bytes < u64::MAX {
            Failure::Refused(format!("compiling passes the limit of {} bytes of memory", limits.memory_bytes))
        } else {
            Failure::Crashed(death.cause())
        })
    }
}

fn find_worker() -> Result<Program, Failure> {
    Program::offered().or_else(|| Program::on_search_path("tierce")).ok_or_else(|| {
        Failure::Unavailable(
            "there is no worker: install `tierce`, name one with `Compiler::WorkerAt`, \
             call `tierce::run_worker_if_asked()` first in `main`, or write `tierce::worker_for_tests!();` in a test"
                .into(),
        )
    })
}

/// What is known of a worker that failed. The host may have taken its exit status, so no verdict needs that.
struct Death {
    error: io::Error,
    /// `None` if it was we who ended it.
    ending: Option<Ending>,
    last_words: String,
}

impl Death {
    /// Ends the worker, with which talking failed with `error`.
    fn of(child: &mut Child, error: io::Error) -> Death {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let hung_up = matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset) || child.has_ended();
        let ending = child.end();
        let last_words = child.error_output().replace(char::is_control, " ").trim().to_owned();
        Death { error, ending: hung_up.then_some(ending), last_words }
    }

    /// A program that is no worker says so as it exits, and one that is killed says nothing.
    fn was_killed(&self) -> bool {
        self.ending.is_some_and(|ending| ending.was_by_signal().unwrap_or(self.last_words.is_empty()))
    }

    fn was_for_want_of_memory(&self) -> bool {
        self.ending.is_some() && OUT_OF_MEMORY.iter().any(|words| self.last_words.contains(words))
    }

    fn cause(&self) -> String {
        let cause = match self.ending {
            Some(ending) => format!("the worker ended with {ending}"),
            None => format!("the worker failed: {}", self.error),
        };
        let quote: String = self.last_words.chars().take(MAX_QUOTED_CHARACTERS).collect();
        if quote.is_empty() { cause } else { format!("{cause}, saying: {quote}") }
    }
}
