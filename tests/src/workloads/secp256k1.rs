//! Signs once and verifies ten times with libsecp256k1, as tiny-secp256k1 builds it.

use anyhow::{Result, ensure};
use k256::ecdsa::signature::hazmat::{PrehashSigner, PrehashVerifier};
use k256::ecdsa::{Signature, SigningKey};
use sha2::{Digest, Sha256};

use super::{Guest, Job};
use crate::corpus::hex;

const VERIFICATIONS: usize = 10;
const SIGNATURE_BYTES: usize = 64;
const NO_EXTRA_ENTROPY: u32 = 0;
const REQUIRE_LOW_S: u32 = 1;

pub(super) fn prepare(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    let key = SigningKey::from_slice(&Sha256::digest("a key for benchmarks only"))?;
    let public_key = key.verifying_key().to_sec1_point(true).as_bytes().to_vec();
    guest.procedure("initializeContext", [])?;
    let mut address_of = |export| guest.global(export)?.unsigned();
    Ok(Box::new(Signing {
        private_key_address: address_of("PRIVATE_INPUT")?,
        public_key_address: address_of("PUBLIC_KEY_INPUT")?,
        digest_address: address_of("HASH_INPUT")?,
        signature_address: address_of("SIGNATURE_INPUT")?,
        key,
        public_key,
        signed: Sha256::digest("pay the ferryman one coin").into(),
        forged: Sha256::digest("pay the ferryman ten coins").into(),
    }))
}

struct Signing {
    private_key_address: u32,
    public_key_address: u32,
    digest_address: u32,
    signature_address: u32,
    key: SigningKey,
    public_key: Vec<u8>,
    signed: [u8; 32],
    forged: [u8; 32],
}

impl Signing {
    /// Refusing a forgery costs as much as accepting the truth, and shows that the guest can say no.
    fn digests_to_verify(&self) -> impl Iterator<Item = &[u8; 32]> {
        [&self.signed, &self.forged].into_iter().cycle().take(VERIFICATIONS)
    }
}

/// The answer is the signature, then one byte for each verdict.
impl Job for Signing {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        // The signature of the run before must not pass for this one's.
        guest.write(self.signature_address, &[0; SIGNATURE_BYTES])?;
        guest.write(self.private_key_address, &self.key.to_bytes())?;
        guest.write(self.digest_address, &self.signed)?;
        guest.procedure("sign", [NO_EXTRA_ENTROPY])?;
        let mut answer = guest.read_bytes(self.signature_address, SIGNATURE_BYTES as u32)?;

        guest.write(self.public_key_address, &self.public_key)?;
        for digest in self.digests_to_verify() {
            guest.write(self.digest_address, digest)?;
            let verdict = guest.function("verify", [self.public_key.len() as u32, REQUIRE_LOW_S])?;
            answer.push(verdict.try_into()?);
        }
        Ok(answer)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        // Both sides derive the nonce by RFC 6979, so the signatures are equal, not merely valid.
        let signature: Signature = self.key.sign_prehash(&self.signed)?;
        let mut expected = signature.to_bytes().to_vec();
        expected.extend(
            self.digests_to_verify()
                .map(|digest| u8::from(self.key.verifying_key().verify_prehash(digest, &signature).is_ok())),
        );
        ensure!(answer == expected, "the signature and the verdicts are {}, not {}", hex(answer), hex(&expected));
        Ok(())
    }
}
