//! Why a transaction fails, which every node agrees on, and what can go wrong on this one alone.

use std::{fmt, io};

use crate::name::Name;

/// Why a transaction failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The name of the exception that Leap would throw.
    pub exception: &'static str,
    /// The contract's own text after an assertion, and otherwise a description.
    pub message: String,
}

/// Leap reports these two by the mangled names of C++ types.
pub(crate) const DUPLICATE_KEY: &str = "N5boost10wrapexceptISt11logic_errorEE";
const UNKNOWN_ACCOUNT: &str = "N5boost10wrapexceptISt12out_of_rangeEE";
pub(crate) const ASSERTION: &str = "eosio_assert_message_exception";
pub(crate) const OUT_OF_FUEL: &str = "tx_cpu_usage_exceeded";

impl Failure {
    /// For a host function of the embedder's, which ends the transaction with `Halt::stop` of this.
    pub fn new(exception: &'static str, message: impl Into<String>) -> Failure {
        Failure { exception, message: message.into() }
    }

    /// The contract's text after an assertion, and otherwise the exception's name.
    pub fn summary(&self) -> &str {
        if self.exception == ASSERTION { &self.message } else { self.exception }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.exception, self.message.escape_debug())
    }
}

impl std::error::Error for Failure {}

/// What is not the outcome of a transaction. The state is as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The engine refused a contract, or met a local fault.
    #[error(transparent)]
    Engine(#[from] tierce::Error),
    /// The threads for read-only transactions could not be started.
    #[error("cannot start threads: {0}")]
    Threads(io::Error),
    /// The state could not be read or written.
    #[error("the state failed: {0}")]
    State(#[from] io::Error),
    /// Code was given for an account that does not exist.
    #[error("there is no account `{0}`")]
    NoAccount(Name),
    /// A contract is past one of the chain's limits, or a scenario past one of its own.
    #[error("over a limit: {0}")]
    OverLimit(String),
    /// A scenario needs a file that it was not given.
    #[error("the file {0:?} was not supplied")]
    NoFile(String),
}

/// Ends a contract's run.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "only the benchmarks see it")]
pub enum Stop {
    #[error("{0}")]
    Failed(Box<Failure>),
    #[error("the contract exited")]
    Exit,
    #[error("{0}")]
    Local(Box<Error>),
}

#[cold]
pub(crate) fn fail(exception: &'static str, message: impl Into<String>) -> Stop {
    Stop::Failed(Box::new(Failure::new(exception, message)))
}

#[cold]
pub(crate) fn out_of_fuel() -> Stop {
    fail(OUT_OF_FUEL, "the transaction ran out of fuel")
}

#[cold]
pub(crate) fn unknown_account(name: Name) -> Stop {
    fail(UNKNOWN_ACCOUNT, format!("there is no account {name}"))
}

/// Fails the transaction, with an exception and a formatted message, unless the condition holds.
macro_rules! require {
    ($condition:expr, $exception:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::error::fail($exception, format!($($message)+)));
        }
    };
}
pub(crate) use require;

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Stop {
        Stop::Local(Box::new(error.into()))
    }
}

impl From<tierce::Error> for Stop {
    fn from(error: tierce::Error) -> Stop {
        Stop::Local(Box::new(error.into()))
    }
}
