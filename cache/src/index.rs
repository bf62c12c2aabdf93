//! The sled index of each entry's last use, size and subject. Sled admits one process, so it is opened briefly.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use crate::folder::{Area, Folder, remove_path};
use crate::{CacheError, Key};

const LOCK_PATIENCE: Duration = Duration::from_millis(500);
const LOCK_POLL: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub last_use: u64,
    pub bytes: u64,
    pub subject: Key,
}

impl Record {
    fn encode(&self) -> Vec<u8> {
        [&self.last_use.to_le_bytes()[..], &self.bytes.to_le_bytes(), &self.subject.0].concat()
    }

    fn decode(encoded: &[u8]) -> Option<Record> {
        let (last_use, rest) = encoded.split_first_chunk()?;
        let (bytes, subject) = rest.split_first_chunk()?;
        let (last_use, bytes) = (u64::from_le_bytes(*last_use), u64::from_le_bytes(*bytes));
        Some(Record { last_use, bytes, subject: Key(subject.try_into().ok()?) })
    }
}

pub(crate) type Records = HashMap<Key, Record>;

pub(crate) fn microseconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64)
}

/// Holds the lock that keeps other processes out of the index.
pub(crate) struct Index {
    database: sled::Db,
    records: Records,
    // After the database, so that it is sealed and unlocked once that is closed.
    _seal: Seal,
}

impl Index {
    pub fn open(folder: &Folder) -> Result<Index, CacheError> {
        let area = folder.make(Area::Index)?;
        Index::open_in(&area).map_err(CacheError::at(&area))
    }

    fn open_in(area: &Path) -> io::Result<Index> {
        let lock = File::open(area)?;
        wait_for_lock(&lock)?;
        let seal = Seal { database: area.join("sled"), file: area.join("seal"), _lock: lock };
        if !seal.is_intact() && fs::exists(&seal.database)? {
            remove_path(&seal.database)?;
        }
        let config = sled::Config::new().path(&seal.database).flush_every_ms(None).segment_size(64 << 10);
        let database = config.open().inspect_err(|_| _ = remove_path(&seal.database))?;
        let mut records = Records::new();
        for pair in database.iter() {
            let (key, value) = pair?;
            if let (Ok(key), Some(record)) = (key[..].try_into(), Record::decode(&value)) {
                records.insert(Key(key), record);
            }
        }
        Ok(Index { database, records, _seal: seal })
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    /// Makes the index hold exactly `records`.
    pub fn save(self, records: &Records) -> io::Result<()> {
        for key in self.records.keys().filter(|key| !records.contains_key(key)) {
            self.database.remove(key.0)?;
        }
        for (key, record) in records.iter().filter(|(key, record)| self.records.get(key) != Some(record)) {
            self.database.insert(key.0, record.encode())?;
        }
        Ok(self.database.flush().map(drop)?)
    }
}

fn wait_for_lock(file: &File) -> io::Result<()> {
    let give_up = Instant::now() + LOCK_PATIENCE;
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if Instant::now() < give_up => std::thread::sleep(LOCK_POLL),
            result => return Ok(result?),
        }
    }
}

/// A checksum of the database's files as they were last closed. Sled can panic on a damaged file, so it never sees one.
struct Seal {
    database: PathBuf,
    file: PathBuf,
    _lock: File,
}

impl Seal {
    fn is_intact(&self) -> bool {
        let recorded = || self.file.is_file().then(|| fs::read(&self.file).ok()).flatten();
        self.checksum().is_ok_and(|checksum| recorded().is_some_and(|recorded| recorded == checksum.as_bytes()))
    }

    fn checksum(&self) -> io::Result<blake3::Hash> {
        let mut hasher = blake3::Hasher::new();
        hash_tree(&self.database, &mut hasher)?;
        Ok(hasher.finalize())
    }
}

impl Drop for Seal {
    fn drop(&mut self) {
        // Without a seal the index is rebuilt, so a failure here loses nothing but recency.
        _ = remove_path(&self.file);
        _ = self.checksum().and_then(|checksum| fs::write(&self.file, checksum.as_bytes()));
    }
}

fn hash_tree(folder: &Path, hasher: &mut blake3::Hasher) -> io::Result<()> {
    let mut entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        hasher.update(entry.file_name().as_encoded_bytes());
        match entry.file_type()? {
            kind if kind.is_dir() => hash_tree(&entry.path(), hasher)?,
            kind if kind.is_file() => _ = hasher.update_reader(File::open(entry.path())?)?,
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
    Ok(())
}
