//! Each side of the worker's protocol, fed from bytes in place of a socket.

use std::io::{self, Read, Write};
use std::sync::LazyLock;

use tierce_compiler::target::Target;

use super::protocol::{self, Part, Ready, Request};
use super::worker;
use crate::sys::thread_pool::ThreadPool;

const MAX_CODE_BYTES: u64 = 1 << 20;

struct Recording<'a> {
    heard: &'a [u8],
    said: Vec<u8>,
}

impl Read for Recording<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.heard.read(buffer)
    }
}

impl Write for Recording<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.said.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What a host that asks for `wasm` says, and the artifact that it takes from `heard`, if any.
pub fn host(target: &Target, wasm: &[u8], heard: &[u8]) -> (Vec<u8>, Option<Vec<u8>>) {
    let mut channel = Recording { heard, said: Vec::new() };
    _ = protocol::read_greeting(&mut channel).and_then(|_| protocol::receive::<Ready>(&mut channel));
    let request = Request { target: target.clone(), max_code_bytes: MAX_CODE_BYTES, part: Part::ALL };
    let artifact = protocol::exchange(&mut channel, &request, wasm).ok().and_then(Result::ok);
    (channel.said, artifact)
}

/// What a worker says to `heard`.
pub fn worker(heard: &[u8]) -> io::Result<Vec<u8>> {
    static THREADS: LazyLock<ThreadPool> = LazyLock::new(|| ThreadPool::start(1).expect("a thread can start"));
    let mut channel = Recording { heard, said: Vec::new() };
    protocol::write_frame(&mut channel, protocol::greeting().as_bytes())?;
    protocol::send(&mut channel, &Ready { sandbox_gaps: vec!["all".into()] })?;
    worker::serve_request(&mut channel, &THREADS).map(|()| channel.said)
}
