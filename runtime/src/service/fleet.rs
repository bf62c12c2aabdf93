//! An engine's use of a shared cache. Only supervisors come here, so no call waits for the store.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tierce_cache::Key;
use tierce_compiler::artifact::Sections;
use tierce_s3::{Client, PublicKey, S3Store, SigningKey, StoreError};

use super::artifacts::Artifacts;
use super::contain;
use crate::base::config::Config;
use crate::code::module::ModuleData;
use crate::sys::clock;

/// How long a store that has failed is left alone, so that it does not hold up every compile.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

/// Each build of the compiler has a folder of its own, since no other can use its code.
pub(crate) fn client(store: &S3Store) -> Client {
    Client::new(store, &tierce_compiler::BUILD_ID.replace('+', "-"))
}

pub(super) struct Fleet {
    client: Client,
    artifacts: Arc<Artifacts>,
    trusted: Vec<PublicKey>,
    signer: Option<SigningKey>,
    /// Times on the clock. A store may well give and not take.
    reads_from: AtomicU64,
    writes_from: AtomicU64,
}

impl Fleet {
    pub fn new(config: &Config, artifacts: &Arc<Artifacts>) -> Option<Fleet> {
        let shared = config.shared_cache.as_ref()?;
        let signer = shared.publish_with.clone();
        Some(Fleet {
            client: client(&shared.store),
            artifacts: Arc::clone(artifacts),
            trusted: shared.trusted.iter().copied().chain(signer.as_ref().map(SigningKey::public_key)).collect(),
            signer,
            reads_from: AtomicU64::new(0),
            writes_from: AtomicU64::new(0),
        })
    }

    /// The module's artifact, if a trusted key has signed it and the verifier takes it.
    pub fn fetch(&self, module: &ModuleData) -> Option<(Vec<u8>, Sections)> {
        let (key, monitor) = (self.artifacts.key(&module.hash), &self.artifacts.backend.monitor);
        let object =
            self.ask(&self.reads_from, "the shared cache is not read", || match self.client.get(&key.to_string()) {
                Err(error @ StoreError::TooLarge(_)) => Ok(Some(Err(error.to_string()))),
                other => other.map(|object| object.map(Ok)),
            });
        let checked = object.flatten()?.and_then(|mut object| {
            let bytes = tierce_s3::open(&self.trusted, &key.0, &object)?.contents.len();
            object.truncate(bytes);
            let sections = self.artifacts.check(&object, module, None).map_err(|failure| failure.into_reason())?;
            Ok((object, sections))
        });
        match &checked {
            Ok(_) => monitor.shared_cache_hits.increment(),
            Err(cause) => {
                monitor.shared_cache_rejections.increment();
                contain(|| monitor.notice("an object in the shared cache was rejected", format!("{key}: {cause}")));
            }
        }
        checked.ok()
    }

    pub fn publish(&self, module: &ModuleData, artifact: &[u8]) {
        let Some(signer) = &self.signer else { return };
        let key @ Key(name) = self.artifacts.key(&module.hash);
        let put = || self.client.put(&key.to_string(), &tierce_s3::seal(signer, &name, &module.hash, artifact));
        if self.ask(&self.writes_from, "code is not published to the shared cache", put).is_some() {
            self.artifacts.backend.monitor.shared_cache_uploads.increment();
        }
    }

    fn ask<T>(
        &self,
        from: &AtomicU64,
        consequence: &'static str,
        request: impl FnOnce() -> Result<T, StoreError>,
    ) -> Option<T> {
        if clock::now() < from.load(Ordering::Relaxed).max(self.reads_from.load(Ordering::Relaxed)) {
            return None;
        }
        let answer = contain(request).unwrap_or_else(|| Err(StoreError::Failed("its client panicked".into())));
        let note = |error: &StoreError| {
            from.store(clock::after(PAUSE_AFTER_FAILURE), Ordering::Relaxed);
            contain(|| self.artifacts.backend.monitor.notice(consequence, error));
        };
        answer.inspect_err(note).ok()
    }
}
