//! Content-addressed, checksummed files and their index. It knows nothing of what they hold.
//! This crate is a part of `tierce`, and makes no promise of its own. `docs/cache-format.md` has the format.
//!
//! The files are the truth. The index only says how recently each was used, and no read waits for it.

mod database;
mod entry;
mod folder;
mod index;
mod lock;
mod upkeep;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::{fmt, fs, io};

pub use entry::Entry;
use folder::{Area, Folder};
pub use upkeep::{Pruned, Stats, Verified};

/// The name of an entry, or of the subject that entries were made from.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(pub [u8; 32]);

impl Key {
    pub fn from_hex(hex: &str) -> Option<Key> {
        let key = Key(blake3::Hash::from_hex(hex).ok()?.into());
        (key.to_string() == hex).then_some(key)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        blake3::Hash::from(self.0).fmt(f)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CacheError {
    #[error("{path:?}: {cause}")]
    Io { path: PathBuf, cause: io::Error },
    #[error(
        "{0:?} can be written by other users, and the cache holds executable code; make it yours alone (chmod go-w)"
    )]
    Exposed(PathBuf),
    #[error(
        "{path:?} belongs to user {owner}, but this is user {user}, and the cache holds executable code; \
         run as its owner, or choose a folder of your own"
    )]
    Foreign { path: PathBuf, owner: u32, user: u32 },
    #[error("{path:?} is damaged: {cause}")]
    Damaged { path: PathBuf, cause: &'static str },
    /// Only the order of use is lost. All else was done.
    #[error("the index {path:?}: {cause}")]
    Index { path: PathBuf, cause: io::Error },
}

impl CacheError {
    fn at(path: &Path) -> impl FnOnce(io::Error) -> CacheError {
        move |cause| CacheError::Io { path: path.to_owned(), cause }
    }

    fn is_not_found(&self) -> bool {
        matches!(self, CacheError::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound)
    }
}

/// Starts a thread with this name. Unless that blocks `SIGXFSZ`, a write past `ulimit -f` ends the process.
pub type StartThread = fn(&'static str, Box<dyn FnOnce() + Send>) -> io::Result<()>;

/// One cache folder. Any number of threads and processes may share it.
#[derive(Debug)]
pub struct Cache {
    folder: Folder,
    start_thread: StartThread,
    /// When each entry was last used, until the index hears of it.
    recent_uses: Mutex<HashMap<Key, u64>>,
}

impl Cache {
    /// Opens the folder, making it if need be. One that other users can write is refused.
    pub fn open(path: &Path) -> Result<Cache, CacheError> {
        let start_thread: StartThread =
            |name, work| std::thread::Builder::new().name(name.into()).spawn(work).map(drop);
        Ok(Cache { folder: Folder::open(path)?, start_thread, recent_uses: Mutex::default() })
    }

    /// Chooses how the index's thread is started. Sled's own threads inherit its signal mask and float mode.
    pub fn starting_threads_with(self, start_thread: StartThread) -> Cache {
        Cache { start_thread, ..self }
    }

    pub fn path(&self) -> &Path {
        self.folder.root()
    }

    /// Maps an entry and verifies its checksum. `None` means that there is no such file.
    pub fn get(&self, key: Key) -> Result<Option<Entry>, CacheError> {
        let entry = absent_as_none(Entry::open(&self.folder.file(Area::Artifacts, key), key))?;
        if entry.is_some() {
            self.note_use(key);
        }
        Ok(entry)
    }

    pub fn keys(&self) -> Result<Vec<Key>, CacheError> {
        self.folder.list(Area::Artifacts)
    }

    pub fn file(&self, key: Key) -> PathBuf {
        self.folder.file(Area::Artifacts, key)
    }

    /// Like [`Cache::get`], but it does not count as a use, and a damaged entry is absent.
    pub fn peek(&self, key: Key) -> Option<Entry> {
        Entry::open(&self.file(key), key).ok()
    }

    /// Stores `contents` whole or not at all. Whoever has an earlier file of this name mapped keeps it.
    pub fn put(&self, key: Key, subject: Key, contents: &[u8]) -> Result<(), CacheError> {
        self.folder.write(Area::Artifacts, key, &[contents, &entry::quick_trailer(key, subject, contents)])?;
        self.note_use(key);
        Ok(())
    }

    /// Keeps every entry made from `subject` from eviction, or lets them go again.
    pub fn set_pinned(&self, subject: Key, pinned: bool) -> Result<(), CacheError> {
        if pinned { self.folder.write(Area::Pins, subject, &[]) } else { self.folder.remove(Area::Pins, subject) }
    }

    pub fn is_pinned(&self, subject: Key) -> bool {
        fs::exists(self.folder.file(Area::Pins, subject)).unwrap_or(false)
    }

    /// Remembers why no entry can be made for `key`.
    pub fn put_refusal(&self, key: Key, reason: &str) -> Result<(), CacheError> {
        self.put_text(Area::Refusals, key, reason)
    }

    pub fn refusal(&self, key: Key) -> Option<String> {
        self.text(Area::Refusals, key)
    }

    /// Remembers the size that every user of the folder should keep it to.
    pub fn set_max_bytes(&self, bytes: u64) -> Result<(), CacheError> {
        if self.max_bytes() == Some(bytes) {
            Ok(())
        } else {
            self.put_text(Area::Settings, max_bytes_key(), &bytes.to_string())
        }
    }

    pub fn max_bytes(&self) -> Option<u64> {
        self.text(Area::Settings, max_bytes_key())?.parse().ok()
    }

    fn put_text(&self, area: Area, key: Key, text: &str) -> Result<(), CacheError> {
        self.folder.write(area, key, &[text.as_bytes(), &entry::trailer(key, key, text.as_bytes())])
    }

    /// Damaged text counts as absent.
    fn text(&self, area: Area, key: Key) -> Option<String> {
        String::from_utf8(Entry::open(&self.folder.file(area, key), key).ok()?.contents().to_vec()).ok()
    }

    fn note_use(&self, key: Key) {
        let now = index::microseconds(std::time::SystemTime::now());
        self.recent_uses.lock().unwrap_or_else(PoisonError::into_inner).insert(key, now);
    }
}

fn max_bytes_key() -> Key {
    Key(blake3::hash(b"max_bytes").into())
}

fn absent_as_none<T>(result: Result<T, CacheError>) -> Result<Option<T>, CacheError> {
    match result {
        Err(error) if error.is_not_found() => Ok(None),
        result => result.map(Some),
    }
}
