//! The host's handle on the disk cache.

use std::path::{Path, PathBuf};

use tierce_cache::{Cache, Key, Pruned, Stats, Verified};
use tierce_compiler::artifact::is_of_this_build;

use super::engine::Engine;
use crate::base::config::CacheDir;
use crate::base::error::Error;
use crate::code::verify;
use crate::service::artifacts::{cache_fault, cache_path};

/// An engine's disk cache. Other processes may use the folder meanwhile, and no running call is disturbed.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// let mut config = tierce::Config::default();
/// config.cache_dir = tierce::CacheDir::At(folder.path().join("cache"));
/// let engine = tierce::Engine::new(config)?;
/// let module = tierce::Module::new(&engine, "(module)")?;
/// engine.cache()?.set_pinned(module.hash(), true)?;
/// assert_eq!(engine.cache()?.prune(0)?.stats.pins, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct DiskCache<'a> {
    pub(super) cache: &'a Cache,
    max_bytes: u64,
}

/// What [`DiskCache::verify_code`] found. Files with a wrong checksum are left to [`DiskCache::verify`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CodeVerified {
    /// Artifacts whose code the verifier takes.
    pub sound: u64,
    /// Artifacts from another build of the compiler. This one neither runs them nor can check them.
    pub of_other_builds: u64,
    /// The files whose code it refuses, each with the cause.
    pub refused: Vec<(PathBuf, String)>,
}

impl CacheDir {
    /// The folder that this stands for, if any. It need not exist: an engine makes it.
    pub fn path(&self) -> Option<PathBuf> {
        cache_path(self).ok()
    }
}

impl Engine {
    /// Its disk cache, or why it has none.
    pub fn cache(&self) -> Result<DiskCache<'_>, Error> {
        Ok(DiskCache { cache: self.0.artifacts.cache()?, max_bytes: self.0.artifacts.max_bytes() })
    }
}

impl DiskCache<'_> {
    /// The folder.
    pub fn path(&self) -> &Path {
        self.cache.path()
    }

    /// The size that it is evicted down to.
    pub fn max_bytes(&self) -> u64 {
        self.max_bytes
    }

    /// Counts what it holds.
    pub fn stats(&self) -> Result<Stats, Error> {
        Ok(self.cache.stats().map_err(cache_fault)?)
    }

    /// Checks every artifact's checksum, and changes nothing.
    pub fn verify(&self) -> Result<Verified, Error> {
        Ok(self.cache.verify().map_err(cache_fault)?)
    }

    /// Has the verifier check the machine code of every artifact, and changes nothing.
    pub fn verify_code(&self) -> Result<CodeVerified, Error> {
        let mut found = CodeVerified::default();
        for key in self.cache.keys().map_err(cache_fault)? {
            let Some(entry) = self.cache.peek(key) else { continue };
            if is_of_this_build(entry.contents()) == Some(false) {
                found.of_other_builds += 1;
            } else if let Err(cause) = verify::alone(entry.contents(), &key.0) {
                found.refused.push((self.cache.file(key), cause));
            } else {
                found.sound += 1;
            }
        }
        Ok(found)
    }

    /// Removes damaged and unfinished files, then the least recently used artifacts down to `max_bytes`.
    pub fn prune(&self, max_bytes: u64) -> Result<Pruned, Error> {
        Ok(self.cache.prune(max_bytes).map_err(cache_fault)?)
    }

    /// Keeps the artifacts of the module with this [`hash`](crate::Module::hash) from eviction, or lets them go.
    /// A pin holds for every configuration and every later version.
    pub fn set_pinned(&self, module_hash: [u8; 32], pinned: bool) -> Result<(), Error> {
        Ok(self.cache.set_pinned(Key(module_hash), pinned).map_err(cache_fault)?)
    }

    /// Whether the module with this hash is pinned.
    pub fn is_pinned(&self, module_hash: [u8; 32]) -> bool {
        self.cache.is_pinned(Key(module_hash))
    }
}
