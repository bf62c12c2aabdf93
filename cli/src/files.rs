//! Reading and writing users' files.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use tierce::Limits;

use crate::report::{Failure, InFile};

/// Reads a file that is no larger than a module may be, so that an endless one is refused quickly.
pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>, Failure> {
    read_within(path, Limits::default().module_bytes.into(), "the limit `module_bytes`")
}

/// Reads a chain spec or a list of blocks.
pub(crate) fn read_large_file(path: &Path) -> Result<Vec<u8>, Failure> {
    read_within(path, 1 << 30, "the limit on a file")
}

fn read_within(path: &Path, limit: u64, name: &str) -> Result<Vec<u8>, Failure> {
    let (file, mut bytes) = (File::open(path).in_file(path)?, Vec::new());
    if file.metadata().in_file(path)?.len() > limit
        || file.take(limit + 1).read_to_end(&mut bytes).in_file(path)? as u64 > limit
    {
        return Err(Failure::bad_input(format!("over {name}: it has more than {limit} bytes"))).in_file(path);
    }
    Ok(bytes)
}

pub(crate) fn read_text(path: &Path) -> Result<String, Failure> {
    tierce::decode_text(&read_file(path)?).map(String::from).map_err(Failure::bad_input).in_file(path)
}

/// Replaces a file only once all of the new one is written, since it may be the input.
pub(crate) fn write_whole(path: &Path, contents: &[u8]) -> Result<(), Failure> {
    let write = || match path.canonicalize() {
        Ok(existing) if existing.is_file() => {
            let mut file = tempfile::NamedTempFile::new_in(existing.parent().unwrap_or(&existing))?;
            file.write_all(contents)?;
            file.as_file().set_permissions(existing.metadata()?.permissions())?;
            file.persist(&existing).map(drop).map_err(|failure| failure.error)
        }
        _ => std::fs::write(path, contents),
    };
    write().in_file(path)
}
