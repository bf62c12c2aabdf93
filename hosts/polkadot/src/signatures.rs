//! Verifying signatures, with exactly the verdicts that old blocks rely on.

use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};

pub(crate) const SIGNING_CONTEXT: &[u8] = b"substrate";

/// The order of secp256k1's group, in two halves.
const ORDER: (u128, u128) = (0xffff_ffff_ffff_ffff_ffff_ffff_ffff_fffe, 0xbaae_dce6_af48_a03b_bfd2_5e8c_d036_4141);

/// In the order of the legacy encoding.
#[derive(Clone, Copy)]
pub(crate) enum RecoveryError {
    Scalars,
    RecoveryId,
    Signature,
}

/// By the rules of ZIP 215, which admit points that are not canonical.
pub(crate) fn verify_ed25519(signature: [u8; 64], message: &[u8], key: [u8; 32]) -> bool {
    ed25519_zebra::VerificationKey::try_from(key).is_ok_and(|key| key.verify(&signature.into(), message).is_ok())
}

/// By the older rules, which leave the cofactor out and compare the bytes of R.
pub(crate) fn verify_ed25519_as_dalek(signature: [u8; 64], message: &[u8], key: [u8; 32]) -> bool {
    use ed25519_dalek::{Signature, Verifier, VerifyingKey};
    VerifyingKey::from_bytes(&key).is_ok_and(|key| key.verify(message, &Signature::from_bytes(&signature)).is_ok())
}

pub(crate) fn verify_sr25519(signature: [u8; 64], message: &[u8], key: [u8; 32], admits_old_form: bool) -> bool {
    schnorrkel::PublicKey::from_bytes(&key).is_ok_and(|key| match admits_old_form {
        true => key.verify_simple_preaudit_deprecated(SIGNING_CONTEXT, message, &signature).is_ok(),
        false => schnorrkel::Signature::from_bytes(&signature)
            .is_ok_and(|signature| key.verify_simple(SIGNING_CONTEXT, message, &signature).is_ok()),
    })
}

pub(crate) fn verify_ecdsa(signature: [u8; 65], digest: [u8; 32], key: [u8; 33], admits_overflow: bool) -> bool {
    recover(signature, digest, admits_overflow).is_ok_and(|found| found.to_sec1_point(true).as_bytes() == key)
}

/// The key in 33 bytes, or else its two coordinates. The last byte of the signature may count from 27.
pub(crate) fn recover_key(
    mut signature: [u8; 65],
    digest: [u8; 32],
    admits_overflow: bool,
    compressed: bool,
) -> Result<Vec<u8>, RecoveryError> {
    signature[64] = signature[64].checked_sub(27).unwrap_or(signature[64]);
    Ok(recover(signature, digest, admits_overflow)?.to_sec1_point(compressed).as_bytes()[usize::from(!compressed)..]
        .to_vec())
}

fn recover(
    [mut scalars @ .., id]: [u8; 65],
    digest: [u8; 32],
    admits_overflow: bool,
) -> Result<VerifyingKey, RecoveryError> {
    let id = RecoveryId::from_byte(id).ok_or(RecoveryError::RecoveryId)?;
    for [high, low] in scalars.as_chunks_mut::<16>().0.as_chunks_mut().0 {
        let value = (u128::from_be_bytes(*high), u128::from_be_bytes(*low));
        if value >= ORDER {
            admits_overflow.then_some(()).ok_or(RecoveryError::Scalars)?;
            let (reduced, borrow) = value.1.overflowing_sub(ORDER.1);
            (*high, *low) = ((value.0 - ORDER.0 - u128::from(borrow)).to_be_bytes(), reduced.to_be_bytes());
        }
    }
    let signature = Signature::from_slice(&scalars).map_err(|_| RecoveryError::Signature)?;
    // Either half of s is good, whatever the library thinks of the upper one.
    let low = signature.normalize_s();
    let id = RecoveryId::new(id.is_y_odd() ^ (low != signature), id.is_x_reduced());
    VerifyingKey::recover_from_prehash(&digest, &low, id).map_err(|_| RecoveryError::Signature)
}
