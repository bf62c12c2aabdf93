//! Asks the Polkadot runtime for its version.

use anyhow::{Context, Result, ensure};

use super::{Guest, Job, polkadot_host};

const SPEC_NAME: &str = "polkadot";
const SPEC_VERSION: u32 = 9160;

pub(super) fn prepare(_: &mut dyn Guest) -> Result<Box<dyn Job>> {
    Ok(Box::new(CoreVersion))
}

struct CoreVersion;

impl Job for CoreVersion {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        polkadot_host::call(guest, "Core_version", &[])
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let (name, version) = spec_name_and_version(answer).context("the version is malformed")?;
        ensure!(
            (name, version) == (SPEC_NAME, SPEC_VERSION),
            "the runtime is {name} {version}, not {SPEC_NAME} {SPEC_VERSION}"
        );
        Ok(())
    }
}

/// Decodes the first fields of a SCALE-encoded `RuntimeVersion`.
fn spec_name_and_version(encoded: &[u8]) -> Option<(&str, u32)> {
    let (spec_name, rest) = split_short_string(encoded)?;
    let (_implementation_name, rest) = split_short_string(rest)?;
    let (_authoring_version, rest) = rest.split_first_chunk::<4>()?;
    Some((spec_name, u32::from_le_bytes(*rest.first_chunk()?)))
}

/// SCALE writes a length under 64 as one byte, whose two low bits are zero.
fn split_short_string(encoded: &[u8]) -> Option<(&str, &[u8])> {
    let (prefix, rest) = encoded.split_first().filter(|(prefix, _)| *prefix & 0b11 == 0)?;
    let (text, rest) = rest.split_at_checked(usize::from(prefix >> 2))?;
    Some((str::from_utf8(text).ok()?, rest))
}
