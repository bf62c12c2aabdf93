//! Signatures and the keystore.

use tierce::ValType::{I32, I64};
use tierce::{FuncType, Halt};

use super::{Functions, full_name};
use crate::error::{abort, service};
use crate::hashing::blake2;
use crate::host::{Access, Guest, span};
use crate::keystore::Scheme;
use crate::scale;
use crate::signatures::{self, RecoveryError};

const SIGNATURE_FEE: u64 = 500_000;
const MESSAGE_RATE: u64 = 20;
const SCHEMES: [(&str, Scheme); 3] =
    [("ed25519", Scheme::Ed25519), ("sr25519", Scheme::Sr25519), ("ecdsa", Scheme::Ecdsa)];
const PREHASHED: &str = "crypto_ecdsa_sign_prehashed";

/// The sizes of a public key and of a signature.
fn sizes(scheme: Scheme) -> (usize, usize) {
    if scheme == Scheme::Ecdsa { (33, 65) } else { (32, 64) }
}

/// Others may change the keystore meanwhile, so under RFC-0004 a call keeps the list that it first saw.
fn key_list<'a>(guest: &'a mut Guest<'_>, scheme: Scheme, key_type: u32) -> Result<&'a [Vec<u8>], Halt> {
    let list = (scheme, guest.array(key_type)?);
    let host = guest.offchain()?;
    if host.is_legacy || !host.key_lists.contains_key(&list) {
        host.key_lists.insert(list, host.settings.keystore.public_keys(list.0, list.1).map_err(service)?);
    }
    Ok(&host.key_lists[&list])
}

fn generate(guest: &mut Guest<'_>, scheme: Scheme, key_type: u32, seed: u64) -> Result<Vec<u8>, Halt> {
    let (key_type, uri) = (
        guest.array(key_type)?,
        guest.decode(seed, |reader| reader.option(|reader| String::from_utf8(reader.bytes()?.into()).ok()))?,
    );
    guest.charge_fuel(SIGNATURE_FEE * (20 + uri.as_ref().map_or(0, |uri| uri.matches('/').count() as u64)))?;
    let key = guest.offchain()?.settings.keystore.generate(scheme, key_type, uri.as_deref()).map_err(service)?;
    key.ok_or_else(|| abort("a key's seed is malformed"))
}

fn generate_to(guest: &mut Guest<'_>, scheme: Scheme, key_type: u32, seed: u64, out: u32) -> Result<(), Halt> {
    guest.room(span(out, sizes(scheme).0))?;
    generate(guest, scheme, key_type, seed).and_then(|key| guest.put(out, &key))
}

fn sign(
    guest: &mut Guest<'_>,
    scheme: Scheme,
    [key_type, key]: [u32; 2],
    message: u64,
    is_prehashed: bool,
) -> Result<Option<Vec<u8>>, Halt> {
    let (key_type, key, mut message) =
        (guest.array(key_type)?, guest.bytes(span(key, sizes(scheme).0))?, guest.paid(message, MESSAGE_RATE)?);
    if is_prehashed && message.len() != 32 {
        return Err(abort("a prehashed message has 32 bytes"));
    }
    if scheme == Scheme::Ecdsa && !is_prehashed {
        message = blake2::<32>(&message).into();
    }
    guest.charge_fuel(SIGNATURE_FEE)?;
    guest.offchain()?.settings.keystore.sign(scheme, key_type, &key, &message).map_err(service)
}

fn sign_and_give(
    guest: &mut Guest<'_>,
    scheme: Scheme,
    key: [u32; 2],
    message: u64,
    is_prehashed: bool,
) -> Result<u64, Halt> {
    sign(guest, scheme, key, message, is_prehashed).and_then(|signature| guest.give(&scale::option(signature)))
}

fn sign_to(
    guest: &mut Guest<'_>,
    scheme: Scheme,
    key: [u32; 2],
    message: u64,
    is_prehashed: bool,
    out: u32,
) -> Result<u32, Halt> {
    guest.room(span(out, sizes(scheme).1))?;
    sign(guest, scheme, key, message, is_prehashed)?.map_or(Ok(1), |signature| guest.put(out, &signature).map(|()| 0))
}

/// Version 1 of sr25519 and of ECDSA admits more.
fn verify(
    guest: &mut Guest<'_>,
    scheme: Scheme,
    is_lax: bool,
    signature: u32,
    message: u64,
    key: u32,
) -> Result<bool, Halt> {
    let message = guest.paid(message, MESSAGE_RATE)?;
    guest.charge_fuel(SIGNATURE_FEE)?;
    Ok(match scheme {
        Scheme::Ed25519 if guest.data().settings.uses_dalek => {
            signatures::verify_ed25519_as_dalek(guest.array(signature)?, &message, guest.array(key)?)
        }
        Scheme::Ed25519 => signatures::verify_ed25519(guest.array(signature)?, &message, guest.array(key)?),
        Scheme::Sr25519 => signatures::verify_sr25519(guest.array(signature)?, &message, guest.array(key)?, is_lax),
        Scheme::Ecdsa => signatures::verify_ecdsa(guest.array(signature)?, blake2(&message), guest.array(key)?, is_lax),
    })
}

fn recover(
    guest: &mut Guest<'_>,
    signature: u32,
    digest: u32,
    is_lax: bool,
    compressed: bool,
) -> Result<Result<Vec<u8>, RecoveryError>, Halt> {
    guest.charge_fuel(2 * SIGNATURE_FEE)?;
    Ok(signatures::recover_key(guest.array(signature)?, guest.array(digest)?, is_lax, compressed))
}

pub(super) fn define(all: &mut Functions) {
    for (scheme_name, scheme) in SCHEMES {
        let name = |verb| format!("crypto_{scheme_name}_{verb}");
        all.legacy(&name("public_keys"), 1, move |mut g: Guest<'_>, kind: u32| {
            key_list(&mut g, scheme, kind).map(scale::list).and_then(|keys| g.give(&keys))
        });
        all.add(&name("num_public_keys"), 1, move |mut g: Guest<'_>, kind: u32| {
            key_list(&mut g, scheme, kind).map(|keys| keys.len() as u32)
        });
        all.add(&name("public_key"), 2, move |mut g: Guest<'_>, kind: u32, index: u32, out: u32| {
            let key = key_list(&mut g, scheme, kind)?.get(index as usize).cloned();
            g.put(out, &key.ok_or_else(|| abort(format!("there is no key number {index}")))?)
        });
        all.legacy(&name("generate"), 1, move |mut g: Guest<'_>, kind: u32, seed: u64| {
            generate(&mut g, scheme, kind, seed).and_then(|key| g.give_pointer(&key))
        });
        all.add(&name("generate"), 2, move |mut g: Guest<'_>, kind: u32, seed: u64, out: u32| {
            generate_to(&mut g, scheme, kind, seed, out)
        });
        all.legacy(&name("sign"), 1, move |mut g: Guest<'_>, kind: u32, key: u32, message: u64| {
            sign_and_give(&mut g, scheme, [kind, key], message, false)
        });
        all.add(&name("sign"), 2, move |mut g: Guest<'_>, kind: u32, key: u32, message: u64, out: u32| {
            sign_to(&mut g, scheme, [kind, key], message, false, out)
        });
        for version in 1..=if scheme == Scheme::Ed25519 { 1 } else { 2 } {
            all.add(&name("verify"), version, move |mut g: Guest<'_>, signature: u32, message: u64, key: u32| {
                verify(&mut g, scheme, version == 1, signature, message, key).map(u32::from)
            });
        }
        all.add(&name("batch_verify"), 1, move |mut g: Guest<'_>, signature: u32, message: u64, key: u32| {
            let is_good = verify(&mut g, scheme, false, signature, message, key)?;
            g.data_mut().batch.iter_mut().for_each(|all_are_good| *all_are_good &= is_good);
            Ok::<_, Halt>(u32::from(is_good))
        });
    }
    all.add("crypto_start_batch_verify", 1, |mut g: Guest<'_>| {
        g.data_mut().batch.replace(true).map_or(Ok(()), |_| Err(abort("a batch is open already")))
    });
    all.add("crypto_finish_batch_verify", 1, |mut g: Guest<'_>| {
        g.data_mut().batch.take().map(u32::from).ok_or_else(|| abort("no batch is open"))
    });
    all.add("crypto_ecdsa_verify_prehashed", 1, |mut g: Guest<'_>, signature: u32, digest: u32, key: u32| {
        g.charge_fuel(SIGNATURE_FEE)?;
        Ok::<_, Halt>(u32::from(signatures::verify_ecdsa(g.array(signature)?, g.array(digest)?, g.array(key)?, false)))
    });
    all.legacy(PREHASHED, 1, |mut g: Guest<'_>, kind: u32, key: u32, digest: u32| {
        sign_and_give(&mut g, Scheme::Ecdsa, [kind, key], span(digest, 32), true)
    });
    all.add(PREHASHED, 2, |mut g: Guest<'_>, kind: u32, key: u32, digest: u64, out: u32| {
        sign_to(&mut g, Scheme::Ecdsa, [kind, key], digest, true, out).map(u64::from)
    });

    for (name, compressed, key_bytes) in
        [("crypto_secp256k1_ecdsa_recover", false, 64), ("crypto_secp256k1_ecdsa_recover_compressed", true, 33)]
    {
        for version in [1, 2] {
            all.legacy(name, version, move |mut g: Guest<'_>, signature: u32, digest: u32| {
                recover(&mut g, signature, digest, version == 1, compressed)
                    .and_then(|key| g.give(&scale::result(key.map_err(|error| [error as u8]))))
            });
        }
        all.add(name, 3, move |mut g: Guest<'_>, signature: u32, digest: u32, out: u32| {
            g.room(span(out, key_bytes))?;
            recover(&mut g, signature, digest, false, compressed)?
                .map_or_else(|error| Ok(error as u64 + 1), |key| g.put(out, &key).map(|()| 0))
        });
    }
}

/// The RFC, the specification and the SDK disagree on a few signatures. This takes the one that a runtime imports.
pub(super) fn choose_form(all: &mut Functions, import: &str, ty: &FuncType) {
    for (name, scheme) in SCHEMES.map(|(name, scheme)| (format!("crypto_{name}_generate"), scheme)) {
        if ty.results() == [I32] && import == full_name(&name, 2) {
            all.add(&name, 2, move |mut g: Guest<'_>, kind: u32, seed: u64, out: u32| {
                generate_to(&mut g, scheme, kind, seed, out).map(|()| 0u32)
            });
        }
    }
    let to = |guest: &mut Guest<'_>, key, digest, out| sign_to(guest, Scheme::Ecdsa, key, digest, true, out);
    match (import.strip_prefix("ext_crypto_ecdsa_sign_prehashed_version_"), ty.params().get(2), ty.results()) {
        (Some("1"), Some(I64), _) => all.add(PREHASHED, 1, |mut g: Guest<'_>, kind: u32, key: u32, digest: u64| {
            sign_and_give(&mut g, Scheme::Ecdsa, [kind, key], digest, true)
        }),
        (Some("2"), Some(I64), [I32]) => {
            all.add(PREHASHED, 2, move |mut g: Guest<'_>, kind: u32, key: u32, digest: u64, out: u32| {
                to(&mut g, [kind, key], digest, out)
            })
        }
        (Some("2"), Some(I32), [I32]) => {
            all.add(PREHASHED, 2, move |mut g: Guest<'_>, kind: u32, key: u32, digest: u32, out: u32| {
                to(&mut g, [kind, key], span(digest, 32), out)
            })
        }
        (Some("2"), Some(I32), _) => {
            all.add(PREHASHED, 2, move |mut g: Guest<'_>, kind: u32, key: u32, digest: u32, out: u32| {
                to(&mut g, [kind, key], span(digest, 32), out).map(u64::from)
            })
        }
        _ => {}
    }
}
