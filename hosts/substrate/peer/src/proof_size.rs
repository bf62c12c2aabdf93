//! The host function that a parachain's node adds.

#![allow(dead_code, reason = "the macro also makes a function for native runtimes")]

use sp_externalities::ExternalitiesExt;
use sp_trie::proof_size_extension::ProofSizeExt;

#[sp_runtime_interface::runtime_interface]
pub trait StorageProofSize {
    fn storage_proof_size(&mut self) -> u64 {
        self.extension::<ProofSizeExt>().map_or(u64::MAX, |recorder| recorder.storage_proof_size())
    }
}
