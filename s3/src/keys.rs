//! The Ed25519 keys that objects are signed with, and their form as text.

use std::fmt;
use std::str::FromStr;

use crate::BadSetting;

const SECRET_LABEL: &str = "tierce-signing-key-1:";

/// Signs what is published to a shared cache. Whoever holds it decides what those who trust it compute.
#[derive(Clone)]
pub struct SigningKey(pub(crate) ed25519_dalek::SigningKey);

/// Tells whether a [`SigningKey`] signed something. As text it is 64 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey(pub(crate) ed25519_dalek::VerifyingKey);

fn bytes_from_hex(text: &str) -> Option<[u8; 32]> {
    hex::FromHex::from_hex(text).ok()
}

/// An editor may have added a byte-order mark or a line's end.
fn trim(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim()
}

impl SigningKey {
    /// A new key from the system's randomness.
    pub fn generate() -> std::io::Result<SigningKey> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| std::io::Error::other(error.to_string()))?;
        Ok(SigningKey(seed.into()))
    }

    /// What others need in order to trust it.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    /// The secret, as the line that a key file holds and that `parse` reads.
    pub fn to_secret_text(&self) -> String {
        format!("{SECRET_LABEL}{}\n", hex::encode(self.0.as_bytes()))
    }
}

impl FromStr for SigningKey {
    type Err = BadSetting;

    fn from_str(text: &str) -> Result<SigningKey, BadSetting> {
        let seed = trim(text).strip_prefix(SECRET_LABEL).and_then(bytes_from_hex);
        let expected = || format!("it is no signing key, which is `{SECRET_LABEL}` and then 64 hexadecimal digits");
        seed.map(|seed| SigningKey(seed.into())).ok_or_else(|| BadSetting(expected()))
    }
}

impl FromStr for PublicKey {
    type Err = BadSetting;

    fn from_str(text: &str) -> Result<PublicKey, BadSetting> {
        let refuse = |cause: &str| BadSetting(cause.into());
        if text.contains(SECRET_LABEL) {
            return Err(refuse("that is a signing key, which must stay secret; give its public key"));
        }
        let bytes = bytes_from_hex(trim(text)).ok_or_else(|| refuse("a public key is 64 hexadecimal digits"))?;
        let key = ed25519_dalek::VerifyingKey::from_bytes(&bytes).ok().filter(|key| !key.is_weak());
        key.map(PublicKey).ok_or_else(|| refuse("these digits are no Ed25519 public key"))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0.as_bytes()))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey(for {})", self.public_key())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first vector of RFC 8032.
    const SEED: &str = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
    const PUBLIC: &str = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";

    #[test]
    fn a_key_file_is_read_as_editors_leave_it_and_its_secret_is_never_shown() {
        let text = format!("tierce-signing-key-1:{SEED}\n");
        let key: SigningKey = format!("\u{feff}{}\r\n", text.trim()).parse().unwrap();
        assert_eq!((key.to_secret_text(), key.public_key()), (text.clone(), PUBLIC.parse().unwrap()));
        let refusals = [text.parse::<PublicKey>().unwrap_err(), text[..80].parse::<SigningKey>().unwrap_err()];
        assert!(!format!("{key:?} {refusals:?}").contains(&SEED[..8]));
        assert!(PUBLIC.parse::<SigningKey>().is_err() && "0".repeat(64).parse::<PublicKey>().is_err());
    }
}
