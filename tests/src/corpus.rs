//! The manifest of the corpus, real Wasm written by others, and access to its fetched files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};

/// A published package that holds corpus files.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Package {
    pub registry: Registry,
    #[serde(rename = "package")]
    pub name: String,
    pub version: String,
    pub files: Vec<File>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Registry {
    Crates,
    Npm,
    Pypi,
}

/// One file of the corpus, and where its package keeps it.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub name: String,
    /// The path inside the package's archive.
    pub member: String,
    /// Set when the member is JavaScript, and the file is the base64 string that follows this name.
    pub base64_after_name: Option<String>,
    pub bytes: usize,
    pub sha256: String,
}

impl File {
    pub fn path(&self) -> PathBuf {
        folder().join(&self.name)
    }

    /// Fails unless `contents` has the size and the checksum that the manifest lists.
    pub fn verify(&self, contents: &[u8]) -> Result<()> {
        let Self { name, bytes, sha256, .. } = self;
        ensure!(contents.len() == *bytes, "{name} has {} bytes, not {bytes}", contents.len());
        let found = hex(&Sha256::digest(contents));
        ensure!(found == *sha256, "{name} has the SHA-256 {found}, not {sha256}");
        Ok(())
    }

    /// The fetched contents, verified.
    pub fn read(&self) -> Result<Vec<u8>> {
        let path = self.path();
        let advice = || format!("cannot use {}; run `cargo xtask corpus`", path.display());
        let contents = fs::read(&path).with_context(advice)?;
        self.verify(&contents).with_context(advice)?;
        Ok(contents)
    }
}

pub fn workspace_root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate lies inside the workspace")
}

/// Where `cargo xtask corpus` puts the files.
pub fn folder() -> PathBuf {
    workspace_root().join("target/corpus")
}

pub fn packages() -> Result<Vec<Package>> {
    serde_json::from_str(&fs::read_to_string(workspace_root().join("corpus.json"))?).context("corpus.json is malformed")
}

/// The files that are plain Wasm modules.
pub fn modules() -> Result<Vec<File>> {
    Ok(files()?.filter(|file| file.name.ends_with(".wasm")).collect())
}

/// The verified contents of the corpus file called `name`.
pub fn read(name: &str) -> Result<Vec<u8>> {
    let file = files()?.find(|file| file.name == name);
    file.with_context(|| format!("corpus.json lists no file {name}"))?.read()
}

fn files() -> Result<impl Iterator<Item = File>> {
    Ok(packages()?.into_iter().flat_map(|package| package.files))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::{CORE_VERSION, EXECUTION};

    #[test]
    fn every_workload_has_its_module_in_the_manifest() {
        let modules = modules().unwrap();
        for workload in EXECUTION.iter().chain([&CORE_VERSION]) {
            assert!(modules.iter().any(|file| file.name == workload.module), "{}", workload.name);
        }
    }

    #[test]
    fn a_wrong_size_or_checksum_is_refused() {
        let file = File {
            name: "abc.txt".into(),
            member: "package/abc.txt".into(),
            base64_after_name: None,
            bytes: 3,
            sha256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad".into(),
        };
        file.verify(b"abc").unwrap();
        assert_eq!(file.verify(b"ab").unwrap_err().to_string(), "abc.txt has 2 bytes, not 3");
        assert!(file.verify(b"abd").unwrap_err().to_string().contains("SHA-256"));
    }
}
