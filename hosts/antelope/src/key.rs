//! Packed public keys.

use crate::error::{Stop, require};
use crate::packing::{Packed, Reader, pack_bytes, pack_length};

pub(crate) const K1: u8 = 0;
pub(crate) const R1: u8 = 1;
pub(crate) const WEBAUTHN: u8 = 2;
pub(crate) const POINT_BYTES: usize = 33;

/// A key in its shortest packed form: its kind, its point, and for WebAuthn the user's presence and the site.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PublicKey(pub Vec<u8>);

/// The kind with which a key or a signature begins.
pub(crate) fn read_kind(reader: &mut Reader<'_>) -> Result<u8, Stop> {
    let kind = reader.length()?;
    require!(kind <= WEBAUTHN.into(), "assert_exception", "there is no key type {kind}");
    Ok(kind as u8)
}

/// Keys sort as this does. A site sorts as text, whatever its length.
pub(crate) fn order_of(key: &[u8]) -> (&[u8], &[u8]) {
    let (fixed, site) = key.split_at(key.len().min(POINT_BYTES + 2));
    (fixed, if site.is_empty() { site } else { Reader(site).bytes().unwrap_or_default() })
}

/// Leap stores a WebAuthn key with its length before it, and bills for that too.
pub(crate) fn stored_len(key: &[u8]) -> usize {
    let mut length = Vec::new();
    if let [WEBAUTHN, rest @ ..] = key {
        pack_length(rest.len(), &mut length);
    }
    key.len() + length.len()
}

impl Packed for PublicKey {
    fn read(reader: &mut Reader<'_>) -> Result<PublicKey, Stop> {
        let kind = read_kind(reader)?;
        let mut key = [&[kind], reader.take(POINT_BYTES + usize::from(kind == WEBAUTHN))?].concat();
        if kind == WEBAUTHN {
            let site = reader.bytes()?;
            require!(!site.is_empty(), "assert_exception", "a WebAuthn key names no site");
            pack_bytes(site, &mut key);
        }
        Ok(PublicKey(key))
    }

    fn write(&self, packed: &mut Vec<u8>) {
        packed.extend_from_slice(&self.0);
    }
}

pub(crate) fn read_weighted(reader: &mut Reader<'_>) -> Result<Vec<(Vec<u8>, u16)>, Stop> {
    reader.list(|reader| Ok((reader.read::<PublicKey>()?.0, reader.read()?)))
}

pub(crate) fn write_weighted(keys: &[(Vec<u8>, u16)], packed: &mut Vec<u8>) {
    pack_length(keys.len(), packed);
    for (key, weight) in keys {
        packed.extend_from_slice(key);
        weight.write(packed);
    }
}
