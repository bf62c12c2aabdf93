//! The worker's side: a loop that turns Wasm into artifacts.

use std::io::{self, Read, Write};

use tierce_compiler::rules;

use super::protocol::{self, Ready, Request, Response, WORKER_ARGUMENT};
use crate::sys::program::Program;
use crate::sys::sandbox::{self, Confined};
use crate::sys::thread_pool::ThreadPool;

/// Lets this program be its own compile worker. Call it first in `main`.
///
/// If the program was started as a worker, this serves its host and then exits. Otherwise it returns at once, and
/// engines with the default [`Compiler`](crate::Compiler) will start this same program when they need a worker.
pub fn run_worker_if_asked() {
    if Program::was_started_with(WORKER_ARGUMENT) {
        sandbox::run_and_exit(serve_host);
    }
    Program::offer_running();
}

fn serve_host(Confined { mut socket, threads, gaps }: Confined) -> io::Result<()> {
    protocol::write_frame(&mut socket, protocol::greeting().as_bytes())?;
    protocol::send(&mut socket, &Ready { sandbox_gaps: gaps })?;
    loop {
        match serve_request(&mut socket, &threads) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            served => served?,
        }
    }
}

pub(super) fn serve_request(channel: &mut (impl Read + Write), threads: &ThreadPool) -> io::Result<()> {
    let Request { target, max_code_bytes, part } = protocol::receive(channel)?;
    rules::check(&target.rules).map_err(io::Error::other)?;
    let wasm = protocol::read_frame(channel, target.rules.limits.module_bytes.into())?;
    match threads.run(|| part.compile(&wasm, &target, max_code_bytes)) {
        Ok(artifact) => {
            protocol::send(channel, &Response::Compiled(blake3::hash(&artifact).into()))?;
            protocol::write_frame(channel, &artifact)
        }
        Err(error) => protocol::send(channel, &Response::Refused(error.chars().take(1000).collect())),
    }
}
