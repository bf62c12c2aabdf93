//! Hashes 1.6 MB with the SHA-256, SHA3-256 and BLAKE2b-512 modules of hash-wasm.

use anyhow::{Result, ensure};
use blake2::Blake2b512;
use sha2::{Digest, Sha256};
use sha3::Sha3_256;

use super::{Guest, Job, inputs};
use crate::corpus::hex;

/// The size of the modules' one buffer, which takes the input and then holds the digest.
const BUFFER_BYTES: usize = 16 * 1024;
const MESSAGE_BYTES: usize = 100 * BUFFER_BYTES;

/// What tells SHA-3 from plain Keccak, which the same module computes.
const SHA3_PADDING: u32 = 0x06;

pub(super) fn prepare_sha256(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    prepare::<Sha256>(guest, None)
}

pub(super) fn prepare_sha3(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    prepare::<Sha3_256>(guest, Some(SHA3_PADDING))
}

pub(super) fn prepare_blake2b(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    prepare::<Blake2b512>(guest, None)
}

fn prepare<Native: Digest>(guest: &mut dyn Guest, padding: Option<u32>) -> Result<Box<dyn Job>> {
    let message = inputs::noise(MESSAGE_BYTES);
    let digest = Native::digest(&message).to_vec();
    Ok(Box::new(Hashing { buffer: guest.function("Hash_GetBuffer", [])?, padding, message, digest }))
}

struct Hashing {
    buffer: u32,
    padding: Option<u32>,
    message: Vec<u8>,
    digest: Vec<u8>,
}

impl Job for Hashing {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        let digest_bytes = self.digest.len() as u32;
        guest.procedure("Hash_Init", [digest_bytes * 8])?;
        for chunk in self.message.chunks(BUFFER_BYTES) {
            guest.write(self.buffer, chunk)?;
            guest.procedure("Hash_Update", [chunk.len() as u32])?;
        }
        match self.padding {
            Some(padding) => guest.procedure("Hash_Final", [padding])?,
            None => guest.procedure("Hash_Final", [])?,
        }
        guest.read_bytes(self.buffer, digest_bytes)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        ensure!(answer == self.digest, "the digest is {}, not {}", hex(answer), hex(&self.digest));
        Ok(())
    }
}
