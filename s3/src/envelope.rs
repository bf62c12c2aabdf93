//! One object: its contents, then their subject, a signature, and a magic number with the format's version.

use ed25519_dalek::{Signature, Signer};

use crate::{PublicKey, SigningKey};

const MAGIC: &[u8; 8] = b"TIERCES\x01";

/// What a trusted key has signed.
#[derive(Debug, PartialEq, Eq)]
pub struct Opened<'a> {
    /// What the contents were made from.
    pub subject: [u8; 32],
    /// All but the envelope.
    pub contents: &'a [u8],
}

/// What is signed. The name is a part of it, so that an object cannot stand in for another.
fn digest(name: &[u8; 32], subject: &[u8; 32], contents: &[u8]) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new_derive_key("tierce shared cache object 1");
    hasher.update(name).update(subject).update(contents).finalize().into()
}

/// The object that holds `contents` under `name`.
pub fn seal(key: &SigningKey, name: &[u8; 32], subject: &[u8; 32], contents: &[u8]) -> Vec<u8> {
    [contents, subject, &key.0.sign(&digest(name, subject, contents)).to_bytes(), MAGIC].concat()
}

/// Gives what one of `trusted` sealed under `name`, or why that is not so.
pub fn open<'a>(trusted: &[PublicKey], name: &[u8; 32], object: &'a [u8]) -> Result<Opened<'a>, &'static str> {
    let parts = || {
        let (rest, signature) = object.strip_suffix(MAGIC)?.split_last_chunk()?;
        rest.split_last_chunk().zip(Some(Signature::from_bytes(signature)))
    };
    let ((contents, subject), signature) = parts().ok_or("it is not signed, or is cut short")?;
    let digest = digest(name, subject, contents);
    match trusted.iter().any(|key| key.0.verify_strict(&digest, &signature).is_ok()) {
        true => Ok(Opened { subject: *subject, contents }),
        false => Err("no trusted key has signed these contents under this name"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_opens_only_whole_under_its_name_and_for_those_who_trust_its_signer() {
        let [signer, other] = [1, 2].map(|seed| SigningKey([seed; 32].into()));
        let (trusted, object) = ([other.public_key(), signer.public_key()], seal(&signer, &[3; 32], &[4; 32], b"code"));
        assert_eq!(open(&trusted, &[3; 32], &object), Ok(Opened { subject: [4; 32], contents: b"code" }));
        assert!(open(&trusted[..1], &[3; 32], &object).is_err() && open(&trusted, &[5; 32], &object).is_err());
        for at in 0..object.len() {
            let mut altered = object.clone();
            altered[at] ^= 1;
            assert!(
                [&altered, &object[..at], &object[at + 1..]].iter().all(|it| open(&trusted, &[3; 32], it).is_err())
            );
        }
    }
}
