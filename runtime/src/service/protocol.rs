//! What a host and its worker say to each other, in frames with a 32-bit little-endian length.
//!
//! The worker sends its build id, then a [`Ready`]. For each module the host sends a [`Request`] and the Wasm, and
//! the worker sends a [`Response`] and, if that says so, the artifact.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tierce_compiler::body::LoopHead;
use tierce_compiler::target::Target;

/// The one argument that a worker is started with. Its standard input is the socket to its host.
pub(super) const WORKER_ARGUMENT: &str = "--tierce-compile-worker";

/// Of every frame but the Wasm and the artifact.
const MAX_MESSAGE_BYTES: u64 = 64 << 10;

/// A worker of another build may encode anything else differently, so this comes first, as plain bytes.
pub(super) fn greeting() -> String {
    format!("tierce worker 1 {}", tierce_compiler::BUILD_ID)
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Ready {
    /// The parts of the sandbox that this kernel would not give.
    pub sandbox_gaps: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Request {
    pub target: Target,
    pub max_code_bytes: u64,
    pub part: Part,
}

/// What of a module is compiled.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Part {
    /// A longer function gets baseline code.
    Whole {
        max_function_bytes: usize,
    },
    FromLoop(LoopHead),
}

impl Part {
    pub const ALL: Part = Part::Whole { max_function_bytes: usize::MAX };

    #[cfg(tierce_optimizer)]
    pub fn compile(self, wasm: &[u8], target: &Target, max_code_bytes: u64) -> Result<Vec<u8>, String> {
        use tierce_compiler::optimized;
        let artifact = match self {
            Part::Whole { max_function_bytes } => optimized::compile(wasm, target, max_code_bytes, max_function_bytes),
            Part::FromLoop(head) => optimized::compile_from_loop(wasm, target, head),
        };
        artifact.map_err(|error| error.to_string())
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Response {
    /// The artifact follows, and has this BLAKE3 hash.
    Compiled([u8; 32]),
    /// The compiler gave up on this module, and always will.
    Refused(String),
}

pub(super) fn write_frame(channel: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    channel.write_all(&u32::try_from(bytes.len()).map_err(io::Error::other)?.to_le_bytes())?;
    channel.write_all(bytes)
}

/// The buffer grows with what arrives, not with what the length promises.
pub(super) fn read_frame(channel: &mut impl Read, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut len = [0; 4];
    channel.read_exact(&mut len)?;
    let len = u64::from(u32::from_le_bytes(len));
    if len > max_bytes {
        return Err(io::Error::new(io::ErrorKind::InvalidData, format!("a frame of {len} bytes is above {max_bytes}")));
    }
    let mut bytes = Vec::new();
    if channel.take(len).read_to_end(&mut bytes)? as u64 != len {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}

pub(super) fn read_greeting(channel: &mut impl Read) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&read_frame(channel, MAX_MESSAGE_BYTES)?).into_owned())
}

pub(super) fn send(channel: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    write_frame(channel, &postcard::to_stdvec(message).map_err(io::Error::other)?)
}

pub(super) fn receive<M: DeserializeOwned>(channel: &mut impl Read) -> io::Result<M> {
    let frame = read_frame(channel, MAX_MESSAGE_BYTES)?;
    postcard::from_bytes(&frame).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

/// The host's half of one job: the artifact, or the worker's reason to refuse.
pub(super) fn exchange(
    channel: &mut (impl Read + Write),
    request: &Request,
    wasm: &[u8],
) -> io::Result<Result<Vec<u8>, String>> {
    send(channel, request)?;
    write_frame(channel, wasm)?;
    let hash = match receive(channel)? {
        Response::Compiled(hash) => hash,
        Response::Refused(reason) => return Ok(Err(reason.replace(char::is_control, " "))),
    };
    // Beside the code stand its trap sites, at most 17 bytes for an instruction of 2, and a symbol for each function.
    let artifact = read_frame(channel, request.max_code_bytes.saturating_mul(12).saturating_add(MAX_MESSAGE_BYTES))?;
    if blake3::hash(&artifact) != hash {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "the artifact does not match its hash"));
    }
    Ok(Ok(artifact))
}
