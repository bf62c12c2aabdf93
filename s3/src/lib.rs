//! Signed objects in an S3-compatible store. It knows nothing of what they hold. This crate is a part of `tierce`, which
//! promises what it exports of it. `docs/cache-format.md` has the format.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod envelope;
mod keys;
mod store;

pub use envelope::{Opened, open, seal};
pub use keys::{PublicKey, SigningKey};
pub use store::{Client, S3Store};

/// A key or an address that cannot be used. It never repeats a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadSetting(String);

/// Why a request gave nothing. It holds no secret, and no text of the store's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// The object is larger than may be downloaded.
    #[error("it has more than {0} bytes")]
    TooLarge(u64),
    /// The store answered with this status, which may concern one object alone.
    #[error("it answered {status}{advice}")]
    #[allow(missing_docs)]
    Denied { status: u16, advice: &'static str },
    /// The store is down, slow, or does not do as it should.
    #[error("{0}")]
    Failed(String),
}
