//! Names this build of the compiler by its sources, so that code from any other build is never run.

use std::path::{Path, PathBuf};
use std::{fs, io};

fn collect_sources(folder: &Path, sources: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect_sources(&path, sources)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            sources.push(path);
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut sources = Vec::new();
    collect_sources(Path::new("src"), &mut sources)?;
    sources.sort();
    let mut hasher = blake3::Hasher::new();
    for source in sources {
        hasher.update(blake3::hash(&fs::read(source)?).as_bytes());
    }
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rustc-env=TIERCE_SOURCE_HASH={}", &hasher.finalize().to_hex()[..16]);
    Ok(())
}
