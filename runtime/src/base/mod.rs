//! Errors, settings, ids and counters. Every other layer may use them.

pub(crate) mod allocation;
pub(crate) mod bounds;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod ids;
pub(crate) mod monitor;
pub(crate) mod shards;
#[cfg(feature = "s3")]
pub(crate) mod shared_cache;
pub(crate) mod word;

/// No lock here guards an invariant that a panic could break, so poison is ignored.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
