//! What can go wrong.

use std::io;

use tierce::Halt;

/// Why a call or an import did not succeed. The state is as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The runtime failed, or the block is wrong. Every node agrees on this.
    #[error("{subject} failed: {}", .message.escape_debug().to_string().replace("\\'", "'").replace("\\\"", "\""))]
    #[non_exhaustive]
    Failed {
        /// The function or the block.
        subject: String,
        /// The runtime's own last message, if it gave one, and how the call ended.
        message: String,
        /// The fuel used until then.
        fuel_used: u64,
    },
    /// Code, a chain spec or a block could not be read.
    #[error("{0}")]
    Malformed(String),
    /// The engine refused the runtime, or met a local fault.
    #[error(transparent)]
    Engine(#[from] tierce::Error),
    /// The storage, the keystore or another service of this node failed.
    #[error("a service of this node failed: {0}")]
    Service(#[from] io::Error),
}

/// Ends the call through the runtime's own fault.
#[cold]
pub(crate) fn abort(message: impl Into<String>) -> Halt {
    Halt::stop(message.into())
}

/// Ends the call through a service's fault, which comes out as [`Error::Service`].
#[cold]
pub(crate) fn service(error: io::Error) -> Halt {
    Halt::stop(error)
}
