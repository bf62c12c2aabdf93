//! The settings of a cache that several machines share.

use tierce_s3::{BadSetting, PublicKey, S3Store, SigningKey};

use super::error::Error;

/// A store in which an engine looks for optimised code before it compiles. It uses what it finds only if a trusted key
/// has signed it and the verifier takes it. A store that is down, slow or wrong costs only speed.
///
/// ```
/// use tierce::{Config, S3Store, SharedCache, SigningKey};
///
/// let key = SigningKey::generate()?;
/// let store = S3Store::new("s3://contracts/mainnet", "http://127.0.0.1:9000", "us-east-1")?;
/// let mut shared = SharedCache::new(store.with_credentials("node", "password"), [key.public_key()]);
/// shared.publish_with = Some(key);
/// let mut config = Config::default();
/// config.shared_cache = Some(shared);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SharedCache {
    /// Where it is.
    pub store: S3Store,
    /// Whose code is used. The verifier keeps that code in the sandbox, but only its signer vouches for its results.
    pub trusted: Vec<PublicKey>,
    /// With a key, the engine signs and uploads what it compiles, and trusts that key too. Default `None`.
    pub publish_with: Option<SigningKey>,
}

impl SharedCache {
    /// One that is only read.
    pub fn new(store: S3Store, trusted: impl IntoIterator<Item = PublicKey>) -> SharedCache {
        SharedCache { store, trusted: trusted.into_iter().collect(), publish_with: None }
    }
}

impl From<BadSetting> for Error {
    fn from(error: BadSetting) -> Error {
        Error::Usage(error.to_string())
    }
}
