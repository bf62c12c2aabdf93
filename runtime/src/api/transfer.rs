//! Copies artifacts between the disk cache and a shared one.

use std::collections::HashSet;

use tierce_cache::Key;
use tierce_compiler::artifact::is_of_this_build;
use tierce_s3::{PublicKey, S3Store, SigningKey, StoreError};

use super::disk_cache::DiskCache;
use crate::base::error::{Error, LocalFault};
use crate::code::verify;
use crate::service::artifacts::cache_fault;
use crate::service::fleet::client;
use crate::sys::platform;

/// What [`DiskCache::push`] or [`DiskCache::pull`] did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Transferred {
    /// Artifacts that were copied.
    pub copied: u64,
    /// Artifacts that both sides had already.
    pub present: u64,
    /// Artifacts that were left alone: for a push those of other builds, and for a pull those that this machine cannot
    /// run or that the cache's size limit has no room for.
    pub skipped: u64,
    /// The name of each artifact that is damaged, untrusted, refused by the verifier or denied by the store, with the cause.
    pub rejected: Vec<(String, String)>,
}

fn store_fault(error: StoreError) -> LocalFault {
    LocalFault::SharedCache(error.to_string())
}

/// Makes a request for one object, twice if the store says that the fault is its own. The inner error concerns that
/// object alone.
fn for_one<T>(request: impl Fn() -> Result<T, StoreError>) -> Result<Result<T, String>, LocalFault> {
    let answer = match request() {
        Err(StoreError::Denied { status: 500.., .. }) => request(),
        answer => answer,
    };
    match answer {
        Err(error @ StoreError::Failed(_)) => Err(store_fault(error)),
        answer => Ok(answer.map_err(|error| error.to_string())),
    }
}

impl DiskCache<'_> {
    /// Signs and uploads this build's artifacts that the store lacks, once the verifier has taken them.
    pub fn push(&self, store: &S3Store, key: &SigningKey) -> Result<Transferred, Error> {
        let there = client(store).list().map_err(store_fault)?;
        self.push_except(store, key, &there.into_iter().map(|(name, _)| name).collect())
    }

    /// The same, but it also replaces what the store has. That mends an object, or signs it with a new key.
    pub fn push_all(&self, store: &S3Store, key: &SigningKey) -> Result<Transferred, Error> {
        self.push_except(store, key, &HashSet::new())
    }

    fn push_except(&self, store: &S3Store, key: &SigningKey, there: &HashSet<String>) -> Result<Transferred, Error> {
        let (client, mut done) = (client(store), Transferred::default());
        for name in self.cache.keys().map_err(cache_fault)? {
            let text = name.to_string();
            if there.contains(&text) {
                done.present += 1;
                continue;
            }
            let sent = match self.cache.peek(name) {
                None => Err("its file is damaged or gone".into()),
                Some(entry) if is_of_this_build(entry.contents()) == Some(false) => {
                    done.skipped += 1;
                    continue;
                }
                Some(entry) if let Err(cause) = verify::alone(entry.contents(), &name.0) => Err(cause),
                Some(entry) => {
                    let object = tierce_s3::seal(key, &name.0, &entry.subject().0, entry.contents());
                    for_one(|| client.put(&text, &object))?
                }
            };
            match sent {
                Ok(()) => done.copied += 1,
                Err(cause) => done.rejected.push((text, cause)),
            }
        }
        Ok(done)
    }

    /// Downloads what this build can run, under any rules. It keeps what a trusted key has signed and the verifier takes.
    pub fn pull(&self, store: &S3Store, trusted: &[PublicKey]) -> Result<Transferred, Error> {
        let (client, mut done) = (client(store), Transferred::default());
        let mut room = self.max_bytes().saturating_sub(self.stats()?.bytes);
        for (text, listed_bytes) in client.list().map_err(store_fault)? {
            match Key::from_hex(&text) {
                None => done.rejected.push((text, "no artifact has such a name".into())),
                Some(name) if self.cache.peek(name).is_some() => done.present += 1,
                Some(_) if listed_bytes > room => done.skipped += 1,
                Some(name) => {
                    let object = for_one(|| client.get(&text))?.and_then(|object| Ok(object.ok_or("it is gone")?));
                    let checked = object.as_ref().map_err(String::clone).and_then(|object| {
                        let opened = tierce_s3::open(trusted, &name.0, object)?;
                        Ok((verify::alone(opened.contents, &name.0)?, opened))
                    });
                    match checked {
                        Err(cause) => done.rejected.push((text, cause)),
                        Ok((cpu, opened)) if Some(cpu) <= platform::cpu() && opened.contents.len() as u64 <= room => {
                            self.cache.put(name, Key(opened.subject), opened.contents).map_err(cache_fault)?;
                            room -= opened.contents.len() as u64;
                            done.copied += 1;
                        }
                        Ok(_) => done.skipped += 1,
                    }
                }
            }
        }
        Ok(done)
    }
}
