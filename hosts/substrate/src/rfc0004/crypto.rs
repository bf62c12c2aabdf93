//! The keystore, and recovering keys.

use sp_core::crypto::KeyTypeId;
use sp_io::{EcdsaVerifyError, crypto};

use super::{Forms, Result, span};
use crate::guest::Guest;

const DIGEST_BYTES: usize = 32;

/// A scheme's functions in sp-io, for keys `P` and signatures `S`.
struct Scheme<P, S> {
    name: &'static str,
    keys: fn(KeyTypeId) -> Vec<P>,
    generate: fn(KeyTypeId, Option<Vec<u8>>) -> P,
    sign: fn(KeyTypeId, &P, &[u8]) -> Option<S>,
}

/// `a` has the key's type, the key, the message and the output. A missing key gives 1.
fn sign<const N: usize, P: From<[u8; N]>, S: AsRef<[u8]>>(
    guest: &mut Guest<'_>,
    a: &[u64],
    sign: impl FnOnce(KeyTypeId, &P) -> Option<S>,
) -> Result {
    guest.room(span(a[3], size_of::<S>()))?;
    sign(KeyTypeId(guest.array(a[0])?), &guest.array(a[1])?.into())
        .map_or(Ok(1), |signature| guest.put(a[3], signature))
}

fn define_scheme<const N: usize, P, S>(all: &mut Forms, scheme: Scheme<P, S>)
where
    P: From<[u8; N]> + AsRef<[u8]> + 'static,
    S: AsRef<[u8]> + 'static,
{
    let name = |verb| format!("crypto_{}_{verb}", scheme.name);
    // Others may change the keystore meanwhile, so a call keeps the list that it first saw.
    let key = move |guest: &mut Guest<'_>, kind: u64, index: u64| -> Result<(u64, Option<Vec<u8>>)> {
        let kind = guest.array(kind)?;
        let list = || (scheme.keys)(KeyTypeId(kind)).iter().map(|key| key.as_ref().to_vec()).collect();
        let keys = guest.caller.data_mut().key_lists.entry((scheme.name, kind)).or_insert_with(list);
        Ok((keys.len() as u64, keys.get(index as usize).cloned()))
    };
    all.add(&name("num_public_keys"), 1, "i:i", move |g, a| Ok(key(g, a[0], 0)?.0));
    all.add(&name("public_key"), 2, "iii", move |g, a| {
        let found = key(g, a[0], a[1])?.1.ok_or_else(|| format!("there is no key number {}", a[1]))?;
        g.put(a[2], found)
    });
    // The RFC gives some of these a result and some none.
    for ty in ["ili", "ili:i"] {
        all.add(&name("generate"), 2, ty, move |g, a| {
            g.room(span(a[2], N))?;
            let key = (scheme.generate)(KeyTypeId(g.array(a[0])?), g.decode(a[1])?);
            g.put(a[2], key)
        });
    }
    all.add(&name("sign"), 2, "iili:i", move |g, a| {
        g.bytes(a[2]).and_then(|message| sign(g, a, |kind, key| (scheme.sign)(kind, key, &message)))
    });
}

type Recover<const N: usize> = fn(&[u8; 65], &[u8; DIGEST_BYTES]) -> std::result::Result<[u8; N], EcdsaVerifyError>;

fn define_recovery<const N: usize>(all: &mut Forms, name: &str, recover: Recover<N>) {
    all.add(name, 3, "iii:l", move |g, a| {
        g.room(span(a[2], N))?;
        recover(&g.array(a[0])?, &g.array(a[1])?).map_or_else(|error| Ok(error as u64 + 1), |key| g.put(a[2], key))
    });
}

pub(super) fn define(all: &mut Forms) {
    use crypto::*;
    define_scheme(
        all,
        Scheme { name: "ed25519", keys: ed25519_public_keys, generate: ed25519_generate, sign: ed25519_sign },
    );
    define_scheme(
        all,
        Scheme { name: "sr25519", keys: sr25519_public_keys, generate: sr25519_generate, sign: sr25519_sign },
    );
    define_scheme(all, Scheme { name: "ecdsa", keys: ecdsa_public_keys, generate: ecdsa_generate, sign: ecdsa_sign });
    // The RFC, the specification and the SDK disagree on how the digest is passed, and on the result.
    for (ty, is_span) in [("iili:l", true), ("iili:i", true), ("iiii:l", false), ("iiii:i", false)] {
        all.add("crypto_ecdsa_sign_prehashed", 2, ty, move |g, a| {
            let digest = g.bytes(if is_span { a[2] } else { span(a[2], DIGEST_BYTES) })?;
            let digest = digest.try_into().map_err(|_| "a prehashed message has 32 bytes")?;
            sign(g, a, |kind, key| ecdsa_sign_prehashed(kind, key, &digest))
        });
    }
    define_recovery(all, "crypto_secp256k1_ecdsa_recover", secp256k1_ecdsa_recover);
    define_recovery(all, "crypto_secp256k1_ecdsa_recover_compressed", secp256k1_ecdsa_recover_compressed);
}
