//! One immutable file: its contents, then a trailer that names and checksums them.

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use memmap2::{Mmap, MmapOptions};
use twox_hash::XxHash3_128;

use crate::folder::require_private;
use crate::{CacheError, Key};

const MAGIC: &[u8; 8] = b"TIERCE\x00\x01";
/// In the second version, the checksum is made from a quick hash of the contents. Artifacts have it, since they are
/// large and each start reads them whole. It need only find damage: whoever can write a file can work out either kind.
const QUICK_MAGIC: &[u8; 8] = b"TIERCE\x00\x02";
const SUBJECT_BYTES: usize = 32;
const TRAILER_BYTES: usize = SUBJECT_BYTES + blake3::OUT_LEN + MAGIC.len();

/// The subject, the checksum, and the magic number with the format's version.
/// The checksum is keyed with the file's name, so a file under another name is damaged.
pub(crate) fn trailer(key: Key, subject: Key, contents: &[u8]) -> Vec<u8> {
    let checksum = blake3::Hasher::new_keyed(&key.0).update(contents).update(&subject.0).finalize();
    [&subject.0[..], checksum.as_bytes(), MAGIC].concat()
}

pub(crate) fn quick_trailer(key: Key, subject: Key, contents: &[u8]) -> Vec<u8> {
    let mut quick = trailer(key, subject, &XxHash3_128::oneshot(contents).to_le_bytes());
    quick[TRAILER_BYTES - MAGIC.len()..].copy_from_slice(QUICK_MAGIC);
    quick
}

/// The subject that a file's trailer claims, unverified.
pub(crate) fn read_subject(path: &Path) -> Result<Key, CacheError> {
    let (file, len) = open_file(path)?;
    let mut subject = [0; SUBJECT_BYTES];
    file.read_exact_at(&mut subject, len - TRAILER_BYTES as u64).map_err(CacheError::at(path))?;
    Ok(Key(subject))
}

fn open_file(path: &Path) -> Result<(File, u64), CacheError> {
    // Without blocking, in case a pipe has taken the file's place.
    let file =
        OpenOptions::new().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path).map_err(CacheError::at(path))?;
    let metadata = file.metadata().map_err(CacheError::at(path))?;
    require_private(path, &metadata)?;
    if !metadata.is_file() || metadata.len() < TRAILER_BYTES as u64 {
        return Err(CacheError::Damaged { path: path.to_owned(), cause: "it is cut short, or is no file" });
    }
    Ok((file, metadata.len()))
}

/// A mapped file whose checksum is right. It stays valid after the file is replaced or removed.
#[derive(Debug)]
pub struct Entry {
    file: File,
    map: Mmap,
}

impl Entry {
    pub(crate) fn open(path: &Path, key: Key) -> Result<Entry, CacheError> {
        let (file, len) = open_file(path)?;
        // SAFETY: the cache never writes to a file that has its final name, and only its owner could.
        let map = unsafe { MmapOptions::new().len(len as usize).map_copy_read_only(&file) };
        let map = map.map_err(CacheError::at(path))?;
        let (contents, found) = map.split_at(map.len() - TRAILER_BYTES);
        let damaged = |cause| Err(CacheError::Damaged { path: path.to_owned(), cause });
        let is_quick = found.ends_with(QUICK_MAGIC);
        let Some(subject) = found.first_chunk().filter(|_| is_quick || found.ends_with(MAGIC)) else {
            return damaged("it is cut short, or of another format");
        };
        let expected = if is_quick { quick_trailer } else { trailer };
        if found != expected(key, Key(*subject), contents) {
            return damaged("its checksum is wrong");
        }
        Ok(Entry { file, map })
    }

    pub fn contents(&self) -> &[u8] {
        &self.map[..self.map.len() - TRAILER_BYTES]
    }

    pub fn subject(&self) -> Key {
        Key(*self.map[self.contents().len()..].first_chunk().expect("the trailer begins with it"))
    }

    /// Maps a part of the contents again, to be executed. A file system may forbid that.
    pub fn map_executable(&self, range: Range<usize>) -> io::Result<Mmap> {
        let len = self.contents().get(range.clone()).ok_or(io::ErrorKind::InvalidInput)?.len();
        // SAFETY: as in `open`, the file never changes.
        unsafe { MmapOptions::new().offset(range.start as u64).len(len).map_exec(&self.file) }
    }

    /// Closes the file and keeps the mapping, which begins with the contents.
    pub fn into_map(self) -> Mmap {
        self.map
    }
}
