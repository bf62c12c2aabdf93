//! Hashes, and recovering a public key from a signature.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use k256::elliptic_curve::scalar::IsHigh;
pub use ripemd::Ripemd160;
pub use sha1::Sha1;
use sha2::Digest;
pub use sha2::{Sha256, Sha512};

use super::Memory;
use crate::error::{Stop, fail, require};
use crate::reader::{Reader, pack_bytes};

const K1: u32 = 0;
const R1: u32 = 1;
const WEBAUTHN: u32 = 2;
const KEY_BYTES: usize = 33;

pub fn hash<H: Digest>(memory: &mut impl Memory, data: u32, len: u32, to: u32) -> Result<(), Stop> {
    let digest = H::digest(memory.span(data, len)?);
    memory.set_value(to, &digest)
}

pub fn assert_hash<H: Digest>(memory: &impl Memory, data: u32, len: u32, expected: u32) -> Result<(), Stop> {
    let digest = H::digest(memory.span(data, len)?);
    require!(*memory.value_bytes(expected, digest.len() as u32)? == *digest, "crypto_api_exception", "hash mismatch");
    Ok(())
}

pub fn recover_key(
    memory: &mut impl Memory,
    [digest, signature, signature_len, to, len]: [u32; 5],
) -> Result<u32, Stop> {
    memory.span(to, len)?;
    let key = recover(memory.value(digest)?, memory.span(signature, signature_len)?)?;
    if u32::from(key[0]) == WEBAUTHN {
        require!(len as usize >= KEY_BYTES, "wasm_execution_error", "the buffer cannot hold a key");
    } else {
        require!(len as usize >= key.len(), "out_of_range_exception", "the buffer cannot hold the key");
    }
    memory.fill_buffer(to, len, &key).map(|_| key.len() as u32)
}

pub fn assert_recover_key(
    memory: &impl Memory,
    [digest, signature, signature_len, key, len]: [u32; 5],
) -> Result<(), Stop> {
    let (digest, signature, packed) =
        (memory.value(digest)?, memory.span(signature, signature_len)?, memory.span(key, len)?);
    let mut reader = Reader(packed);
    let kind = key_kind(&mut reader)?;
    let mut expected = [&[kind as u8], reader.take(KEY_BYTES + usize::from(kind == WEBAUTHN))?].concat();
    if kind == WEBAUTHN {
        pack_bytes(reader.bytes()?, &mut expected);
    }
    require!(recover(digest, signature)? == expected, "crypto_api_exception", "the recovered key is another");
    Ok(())
}

fn key_kind(reader: &mut Reader<'_>) -> Result<u32, Stop> {
    let kind = reader.length()?;
    require!(kind <= WEBAUTHN, "assert_exception", "there is no key type {kind}");
    Ok(kind)
}

/// The packed public key.
fn recover(digest: [u8; 32], signature: &[u8]) -> Result<Vec<u8>, Stop> {
    let mut reader = Reader(signature);
    let (kind, compact) = (key_kind(&mut reader)?, reader.array()?);
    match kind {
        K1 => Ok([&[K1 as u8], &*recover_k1(&digest, compact)?].concat()),
        R1 => Ok([&[R1 as u8], &*recover_r1(&digest, compact)?].concat()),
        _ => recover_webauthn(&digest, compact, reader.bytes()?, reader.bytes()?),
    }
}

fn recovery_id(header: u8) -> Result<k256::ecdsa::RecoveryId, Stop> {
    let id = (27..35).contains(&header).then(|| k256::ecdsa::RecoveryId::from_byte((header - 27) & 3)).flatten();
    id.ok_or_else(|| no_key("exception"))
}

fn no_key(exception: &'static str) -> Stop {
    fail(exception, "no public key can be recovered from the signature")
}

fn recover_k1(digest: &[u8], [header, scalars @ ..]: [u8; 65]) -> Result<Vec<u8>, Stop> {
    use k256::ecdsa::{Signature, VerifyingKey};
    let id = recovery_id(header)?;
    let key = Signature::from_slice(&scalars)
        .and_then(|signature| VerifyingKey::recover_from_prehash(digest, &signature, id));
    Ok(key.map_err(|_| no_key("assert_exception"))?.to_sec1_point(true).as_bytes().to_vec())
}

fn recover_r1(digest: &[u8], [header, scalars @ ..]: [u8; 65]) -> Result<Vec<u8>, Stop> {
    use p256::ecdsa::{Signature, VerifyingKey};
    let (id, signature) = (recovery_id(header)?, Signature::from_slice(&scalars).map_err(|_| no_key("exception"))?);
    require!(!bool::from(signature.s().is_high()), "exception", "the signature's s is in the upper half");
    let key = VerifyingKey::recover_from_prehash(digest, &signature, id).map_err(|_| no_key("exception"))?;
    Ok(key.to_sec1_point(true).as_bytes().to_vec())
}

fn recover_webauthn(
    digest: &[u8],
    compact: [u8; 65],
    authenticator: &[u8],
    client_json: &[u8],
) -> Result<Vec<u8>, Stop> {
    #[derive(serde::Deserialize)]
    struct Client {
        r#type: String,
        challenge: String,
        origin: String,
    }
    let client: Client = serde_json::from_slice(client_json).map_err(|_| no_key("assert_exception"))?;
    let challenge =
        URL_SAFE_NO_PAD.decode(client.challenge.trim_end_matches('=')).map_err(|_| no_key("assert_exception"))?;
    require!(client.r#type == "webauthn.get", "assert_exception", "the client's data is no assertion");
    require!(challenge.len() == digest.len(), "exception", "the challenge is no digest");
    require!(challenge == digest, "assert_exception", "the assertion is for another digest");
    let site = client.origin.strip_prefix("https://").ok_or_else(|| no_key("assert_exception"))?;
    let site = site.rsplit_once(':').map_or(site, |(host, _port)| host);
    let is_for_site = authenticator.len() >= 37 && authenticator.starts_with(&Sha256::digest(site));
    require!(is_for_site, "assert_exception", "the authenticator's data is for another site");

    let signed = Sha256::new().chain_update(authenticator).chain_update(Sha256::digest(client_json)).finalize();
    let presence = if authenticator[32] & 4 != 0 { 2 } else { authenticator[32] & 1 };
    let mut key = [&[WEBAUTHN as u8], &*recover_r1(&signed, compact)?, &[presence]].concat();
    pack_bytes(site.as_bytes(), &mut key);
    Ok(key)
}
