//! The hashes. This is public for the benchmarks, and promises nothing.

#![allow(missing_docs)]

use sha2::Digest;

pub fn blake2<const N: usize>(data: &[u8]) -> [u8; N] {
    let hash = blake2b_simd::Params::new().hash_length(N).hash(data);
    std::array::from_fn(|at| hash.as_bytes()[at])
}

/// xxHash64 with the seeds 0, 1 and so on, joined.
pub fn twox<const N: usize>(data: &[u8]) -> [u8; N] {
    let mut hash = [0; N];
    for (word, seed) in hash.as_chunks_mut().0.iter_mut().zip(0..) {
        *word = twox_hash::XxHash64::oneshot(seed, data).to_le_bytes();
    }
    hash
}

pub fn keccak_256(data: &[u8]) -> [u8; 32] {
    sha3::Keccak256::digest(data).into()
}

pub fn keccak_512(data: &[u8]) -> [u8; 64] {
    sha3::Keccak512::digest(data).into()
}

pub fn sha2_256(data: &[u8]) -> [u8; 32] {
    sha2::Sha256::digest(data).into()
}
