//! What can go wrong on this host. None of it is a guest's outcome.

use std::io;
use std::sync::Arc;

use tierce_compiler::error::InvalidModule;

/// A failure that is not the [`Outcome`](crate::Outcome) of a call.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The module was refused. Every host with the same rules refuses it.
    #[error(transparent)]
    Invalid(#[from] InvalidModule),
    /// An import or an export is missing, or has the wrong type.
    #[error("{0}")]
    Link(String),
    /// The host misused the library: a wrong argument, a handle from another store, a bad setting.
    #[error("{0}")]
    Usage(String),
    /// A call ran out of fuel or met a local fault, so what it wrote cannot be read until the store is reset.
    #[error("the store cannot be used until it is reset, because a call in it did not finish")]
    NeedsReset,
    /// Something failed on this machine alone. Another host may well run the same call to its end.
    #[error(transparent)]
    Local(#[from] LocalFault),
}

impl Error {
    /// For `map_err`, where it is the host that passed a limit, and no module.
    pub(crate) fn misuse(error: InvalidModule) -> Error {
        Error::Usage(error.to_string())
    }
}

/// A failure of this machine. A node must never take one for the result of a contract.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LocalFault {
    /// The operating system refused memory, a mapping or a descriptor.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    System {
        /// What the engine was doing.
        action: &'static str,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// Compiled code was required, and could not be had.
    #[error("no compiled code: {0}")]
    Compile(String),
    /// The cache folder was required, and could not be used.
    #[error("the cache cannot be used: {0}")]
    Cache(String),
    /// The call's deadline passed.
    #[error("the deadline passed")]
    Deadline,
    /// The call was cancelled.
    #[error("the call was cancelled")]
    Cancelled,
    /// Every slot of the pool is in use.
    #[error("the pool is full: all its {instances} instances are in use")]
    #[non_exhaustive]
    PoolFull {
        /// How many the pool has.
        instances: u32,
    },
    /// A module needs more than one of the pool's [`ModuleLimits`](crate::ModuleLimits) allows.
    #[error("over the pool's limit `{limit}`: {needed} is more than {allowed}")]
    #[non_exhaustive]
    PoolLimit {
        /// The limit's name.
        limit: &'static str,
        /// What the module needs.
        needed: u32,
        /// What the pool allows.
        allowed: u32,
    },
    /// The configuration cannot fit in this process. The message says what would.
    #[error("{0}")]
    Budget(String),
    /// A host function panicked, with this message.
    #[error("a host function panicked: {0}")]
    HostPanic(String),
    /// A host function could not do its work on this machine, and said so with [`Halt::fault`](crate::Halt::fault).
    #[error("a host function failed: {0}")]
    Host(Arc<dyn std::error::Error + Send + Sync>),
    /// The store of a shared cache was required, and could not be used.
    #[error("the shared cache cannot be used: {0}")]
    SharedCache(String),
}

impl LocalFault {
    /// For `map_err`.
    pub(crate) fn system<E: Into<io::Error>>(action: &'static str) -> impl FnOnce(E) -> LocalFault {
        move |cause| LocalFault::System { action, cause: Arc::new(cause.into()) }
    }
}
