//! Recovering a public key from a signature.

use k256::ecdsa::RecoveryId;
use num_bigint::BigUint;
use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::sec1::ToSec1Point;
use sha2::{Digest, Sha256};

use super::{Memory, client_data};
use crate::error::{Stop, fail, require};
use crate::key::{self, K1, POINT_BYTES, PublicKey, R1, WEBAUTHN};
use crate::packing::{Packed, Reader, pack_bytes};

const R1_ORDER: &[u8] = b"ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551";

pub fn recover_key(
    memory: &mut impl Memory,
    [digest, signature, signature_len, to, len]: [u32; 5],
) -> Result<u32, Stop> {
    memory.span(to, len)?;
    let key = recover(memory.value(digest)?, memory.span(signature, signature_len)?)?;
    if key[0] == WEBAUTHN {
        require!(len as usize >= POINT_BYTES, "wasm_execution_error", "the buffer cannot hold a key");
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
    let PublicKey(expected) = Packed::from_packed(packed)?;
    require!(recover(digest, signature)? == expected, "crypto_api_exception", "the recovered key is another");
    Ok(())
}

/// The packed public key.
fn recover(digest: [u8; 32], signature: &[u8]) -> Result<Vec<u8>, Stop> {
    let mut reader = Reader(signature);
    let (kind, compact): (_, [u8; 65]) = (key::read_kind(&mut reader)?, reader.read()?);
    match kind {
        K1 => Ok([&[K1], recover_k1(digest, compact)?.to_sec1_point(true).as_bytes()].concat()),
        R1 => {
            let is_low = BigUint::from_bytes_be(&compact[33..]) * 2u8 < r1_order();
            require!(is_low, "exception", "the signature's s is in the upper half");
            let mut key = [&[R1], &*recover_r1(digest, compact)?].concat();
            // Leap pads the point at infinity, which takes one byte.
            key.resize(1 + POINT_BYTES, 0);
            Ok(key)
        }
        _ => recover_webauthn(&digest, compact, reader.bytes()?, reader.bytes()?),
    }
}

fn recovery_id(header: u8) -> Result<RecoveryId, Stop> {
    let id = (27..35).contains(&header).then(|| RecoveryId::from_byte((header - 27) & 3)).flatten();
    id.ok_or_else(|| no_key("exception"))
}

fn no_key(exception: &'static str) -> Stop {
    fail(exception, "no public key can be recovered from the signature")
}

pub(super) fn recover_k1(
    digest: [u8; 32],
    [header, scalars @ ..]: [u8; 65],
) -> Result<k256::ecdsa::VerifyingKey, Stop> {
    use k256::ecdsa::{Signature, VerifyingKey};
    let id = recovery_id(header)?;
    Signature::from_slice(&scalars)
        .and_then(|signature| VerifyingKey::recover_from_prehash(&digest, &signature, id))
        .map_err(|_| no_key("assert_exception"))
}

fn r1_order() -> BigUint {
    BigUint::parse_bytes(R1_ORDER, 16).unwrap_or_default()
}

/// The compressed point. Leap takes any r and s modulo the order, and an s of zero, which the crate's recovery refuses.
fn recover_r1(digest: [u8; 32], [header, scalars @ ..]: [u8; 65]) -> Result<Vec<u8>, Stop> {
    use p256::{FieldBytes, ProjectivePoint, Scalar};
    let (id, (r, s)) = (recovery_id(header)?, scalars.split_at(32));
    let x = (BigUint::from_bytes_be(r) + r1_order() * u8::from(id.is_x_reduced())).to_bytes_be();
    let padding = vec![0; 32usize.saturating_sub(x.len())];
    let nonce = p256::PublicKey::from_sec1_bytes(&[&[2 + u8::from(id.is_y_odd())], &*padding, &x].concat());
    let [r, s, digest] = [r, s, &digest].map(|bytes| Scalar::reduce(&FieldBytes::from_fn(|at| bytes[at])));
    let (nonce, inverse) = nonce.ok().zip(r.invert().into_option()).ok_or_else(|| no_key("exception"))?;
    let point = nonce.to_projective() * (s * inverse) - ProjectivePoint::GENERATOR * (digest * inverse);
    Ok(point.to_affine().to_sec1_point(true).as_bytes().to_vec())
}

fn recover_webauthn(digest: &[u8], compact: [u8; 65], authenticator: &[u8], client: &[u8]) -> Result<Vec<u8>, Stop> {
    let [kind, challenge, origin] = client_data::read(client).ok_or_else(|| no_key("assert_exception"))?;
    require!(kind == b"webauthn.get", "assert_exception", "the client's data is no assertion");
    let challenge = client_data::decode_challenge(&challenge).ok_or_else(|| no_key("assert_exception"))?;
    require!(challenge.len() == digest.len(), "exception", "the challenge is no digest");
    require!(challenge == digest, "assert_exception", "the assertion is for another digest");
    let site = origin.strip_prefix(b"https://").ok_or_else(|| no_key("assert_exception"))?;
    let site = &site[..site.iter().rposition(|byte| *byte == b':').unwrap_or(site.len())];
    let is_for_site = authenticator.len() >= 37 && authenticator.starts_with(&Sha256::digest(site));
    require!(is_for_site, "assert_exception", "the authenticator's data is for another site");

    let signed = Sha256::new().chain_update(authenticator).chain_update(Sha256::digest(client)).finalize();
    let point = recover_r1(signed.into(), compact)?;
    require!(compact[0] >= 31 && point.len() == POINT_BYTES, "exception", "the signature gives no compressed key");
    let presence = if authenticator[32] & 4 != 0 { 2 } else { authenticator[32] & 1 };
    let mut key = [&[WEBAUTHN], &*point, &[presence]].concat();
    pack_bytes(site, &mut key);
    Ok(key)
}
