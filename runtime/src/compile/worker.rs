//! The worker's side: a loop that turns Wasm into artifacts.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tierce_compiler::target::Target;
use tierce_compiler::{optimized, rules};

use super::process::IS_OWN_WORKER;
use super::protocol::{self, Ready, Request, Response, WORKER_ARGUMENT};
use super::{Failure, sandbox};
use crate::config::CompileLimits;

/// Each thread's stack and buffers count against the worker's memory limit.
const MAX_THREADS: usize = 16;

/// Lets this program be its own compile worker. Call it first in `main`.
///
/// If the program was started as a worker, this serves its host and then exits. Otherwise it returns at once, and
/// engines with the default [`Compiler`](crate::Compiler) will start this same program when they need a worker.
pub fn run_worker_if_asked() {
    if std::env::args_os().nth(1).is_none_or(|argument| argument != WORKER_ARGUMENT) {
        return IS_OWN_WORKER.store(true, Ordering::Relaxed);
    }
    match serve_host() {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
            eprintln!("{error}");
            std::process::exit(1)
        }
        _ => std::process::exit(0),
    }
}

fn serve_host() -> io::Result<()> {
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL)?;
    // SAFETY: this never returns to `main`.
    let descriptors = unsafe { sandbox::close_inherited_descriptors() };
    sandbox::become_expendable();
    let (mut socket, thread_count) = (File::from(io::stdin().as_fd().try_clone_to_owned()?), thread_count());
    let files = sandbox::forbid_files();
    let threads = thread_pool(thread_count)?;
    // Every thread must have started, since starting takes calls that are about to be forbidden.
    threads.broadcast(|_| ());
    let sandbox_gaps = [descriptors, files, sandbox::forbid_system_calls()].into_iter().flatten().collect();
    protocol::write_frame(&mut socket, protocol::greeting().as_bytes())?;
    protocol::send(&mut socket, &Ready { sandbox_gaps })?;
    loop {
        serve_request(&mut socket, &threads)?;
    }
}

pub(super) fn serve_request(channel: &mut (impl Read + Write), threads: &ThreadPool) -> io::Result<()> {
    let Request { target, max_code_bytes } = protocol::receive(channel)?;
    rules::check(&target.rules).map_err(io::Error::other)?;
    let wasm = protocol::read_frame(channel, target.rules.limits.module_bytes.into())?;
    match threads.install(|| optimized::compile(&wasm, &target, max_code_bytes)) {
        Ok(artifact) => {
            protocol::send(channel, &Response::Compiled(blake3::hash(&artifact).into()))?;
            protocol::write_frame(channel, &artifact)
        }
        Err(error) => protocol::send(channel, &Response::Refused(error.to_string().chars().take(1000).collect())),
    }
}

/// On threads of its own, so that it holds up none of the host's rayon work.
pub(super) fn compile_in_process(wasm: &[u8], target: &Target, limits: &CompileLimits) -> Result<Vec<u8>, Failure> {
    static THREADS: std::sync::OnceLock<io::Result<ThreadPool>> = std::sync::OnceLock::new();
    let threads = THREADS
        .get_or_init(|| thread_pool(thread_count()))
        .as_ref()
        .map_err(|error| Failure::Unavailable(error.to_string()))?;
    let compiled = threads.install(|| optimized::compile(wasm, target, limits.code_bytes));
    compiled.map_err(|error| Failure::Refused(error.to_string()))
}

fn thread_count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS)
}

pub(super) fn thread_pool(threads: usize) -> io::Result<ThreadPool> {
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|_| "tierce-cranelift".into())
        .build()
        .map_err(io::Error::other)
}
