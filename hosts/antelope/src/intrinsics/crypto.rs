//! Hashes.

pub use ripemd::Ripemd160;
pub use sha1::Sha1;
use sha2::Digest;
pub use sha2::{Sha256, Sha512};

use super::Memory;
use crate::error::{Stop, require};

pub fn hash<H: Digest>(memory: &mut impl Memory, data: u32, len: u32, to: u32) -> Result<(), Stop> {
    let digest = H::digest(memory.span(data, len)?);
    memory.set_value(to, &digest)
}

pub fn assert_hash<H: Digest>(memory: &impl Memory, data: u32, len: u32, expected: u32) -> Result<(), Stop> {
    let digest = H::digest(memory.span(data, len)?);
    require!(*memory.value_bytes(expected, digest.len() as u32)? == *digest, "crypto_api_exception", "hash mismatch");
    Ok(())
}
