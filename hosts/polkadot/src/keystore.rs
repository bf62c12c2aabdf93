//! The node's signing keys.

use std::collections::BTreeMap;
use std::io;
use std::sync::Mutex;

use schnorrkel::derive::{ChainCode, Derivation};
use schnorrkel::{ExpansionMode, MiniSecretKey};

use crate::hashing::blake2;
use crate::signatures::SIGNING_CONTEXT;
use crate::{lock, scale};

/// The public phrase of development chains, which a seed such as `//Alice` starts from.
const DEVELOPMENT_PHRASE: &str = "bottom drive obey lake curtain smoke basket hold race lonely fit walk";

/// What a key is for, such as `*b"gran"`.
pub type KeyType = [u8; 4];

/// A signature scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// Keys of 32 bytes, signatures of 64.
    Ed25519,
    /// Keys of 32 bytes, signatures of 64.
    Sr25519,
    /// On secp256k1: keys of 33 bytes, signatures of 65.
    Ecdsa,
}

/// Holds secret keys. An error is this node's own trouble.
pub trait Keystore: Send + Sync {
    /// The public keys of a type.
    fn public_keys(&self, scheme: Scheme, key_type: KeyType) -> io::Result<Vec<Vec<u8>>>;

    /// Makes a key, at random or from a secret URI, and gives its public half. `None` means a malformed URI.
    fn generate(&self, scheme: Scheme, key_type: KeyType, uri: Option<&str>) -> io::Result<Option<Vec<u8>>>;

    /// Signs, if it has the key. For ECDSA the message is a hash of 32 bytes.
    fn sign(&self, scheme: Scheme, key_type: KeyType, public_key: &[u8], message: &[u8])
    -> io::Result<Option<Vec<u8>>>;
}

enum Secret {
    Ed25519(ed25519_zebra::SigningKey),
    Sr25519(schnorrkel::Keypair),
    Ecdsa(k256::ecdsa::SigningKey),
}

type Keys = BTreeMap<Vec<u8>, Secret>;

/// Keys in memory. A URI is a phrase or `0x` and a seed, then `//hard` and `/soft` steps, then `///password`.
#[derive(Default)]
pub struct MemoryKeystore(Mutex<BTreeMap<(Scheme, KeyType), Keys>>);

impl std::fmt::Debug for MemoryKeystore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MemoryKeystore").finish_non_exhaustive()
    }
}

impl Keystore for MemoryKeystore {
    fn public_keys(&self, scheme: Scheme, key_type: KeyType) -> io::Result<Vec<Vec<u8>>> {
        Ok(lock(&self.0).get(&(scheme, key_type)).map(|keys| keys.keys().cloned().collect()).unwrap_or_default())
    }

    fn generate(&self, scheme: Scheme, key_type: KeyType, uri: Option<&str>) -> io::Result<Option<Vec<u8>>> {
        let secret = match uri {
            Some(uri) => from_uri(scheme, uri),
            None => derive(scheme, crate::offchain::random_bytes()?, &[]),
        };
        Ok(secret.map(|secret| {
            let public_key = match &secret {
                Secret::Ed25519(key) => <[u8; 32]>::from(ed25519_zebra::VerificationKey::from(key)).to_vec(),
                Secret::Sr25519(pair) => pair.public.to_bytes().to_vec(),
                Secret::Ecdsa(key) => key.verifying_key().to_sec1_point(true).as_bytes().to_vec(),
            };
            lock(&self.0).entry((scheme, key_type)).or_default().insert(public_key.clone(), secret);
            public_key
        }))
    }

    fn sign(
        &self,
        scheme: Scheme,
        key_type: KeyType,
        public_key: &[u8],
        message: &[u8],
    ) -> io::Result<Option<Vec<u8>>> {
        Ok(lock(&self.0).get(&(scheme, key_type)).and_then(|keys| keys.get(public_key)).map(|secret| match secret {
            Secret::Ed25519(key) => key.sign(message).to_bytes().to_vec(),
            Secret::Sr25519(pair) => pair.sign_simple(SIGNING_CONTEXT, message).to_bytes().to_vec(),
            Secret::Ecdsa(key) => {
                let (signature, id) = key.sign_prehash_recoverable(message);
                [&signature.to_bytes()[..], &[id.to_byte()]].concat()
            }
        }))
    }
}

fn from_uri(scheme: Scheme, uri: &str) -> Option<Secret> {
    let (uri, password) = uri.split_once("///").unwrap_or((uri, ""));
    let (phrase, mut path) = uri.split_at(uri.find('/').unwrap_or(uri.len()));
    let seed = match phrase.strip_prefix("0x") {
        Some(seed) => hex::decode(seed).ok()?.try_into().ok()?,
        None => {
            let words = bip39::Mnemonic::parse(if phrase.is_empty() { DEVELOPMENT_PHRASE } else { phrase }).ok()?;
            *substrate_bip39::seed_from_entropy(&words.to_entropy(), password).ok()?.first_chunk()?
        }
    };
    let mut steps = Vec::new();
    while let Some(rest) = path.strip_prefix('/') {
        let (is_hard, rest) = rest.strip_prefix('/').map_or((false, rest), |rest| (true, rest));
        let (name, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let mut code =
            name.parse::<u64>().map_or_else(|_| scale::bytes(name.as_bytes()), |number| number.to_le_bytes().into());
        code = if code.len() > 32 { blake2::<32>(&code).into() } else { code };
        steps.push((is_hard, std::array::from_fn(|at| code.get(at).copied().unwrap_or(0))));
        path = Some(after).filter(|_| !name.is_empty())?;
    }
    derive(scheme, seed, &steps)
}

fn derive(scheme: Scheme, seed: [u8; 32], steps: &[(bool, [u8; 32])]) -> Option<Secret> {
    let hashed = |label: &str| {
        steps.iter().try_fold(seed, |seed, (is_hard, code)| {
            is_hard.then(|| blake2(&[&scale::bytes(label.as_bytes())[..], &seed, code].concat()))
        })
    };
    Some(match scheme {
        Scheme::Ed25519 => Secret::Ed25519(hashed("Ed25519HDKD")?.into()),
        Scheme::Ecdsa => Secret::Ecdsa(k256::ecdsa::SigningKey::from_slice(&hashed("Secp256k1HDKD")?).ok()?),
        Scheme::Sr25519 => {
            let step = |key: schnorrkel::SecretKey, (is_hard, code): &(bool, [u8; 32])| match is_hard {
                true => key.hard_derive_mini_secret_key(Some(ChainCode(*code)), b"").0.expand(ExpansionMode::Ed25519),
                false => key.derived_key_simple(ChainCode(*code), []).0,
            };
            Secret::Sr25519(
                steps
                    .iter()
                    .fold(MiniSecretKey::from_bytes(&seed).ok()?.expand(ExpansionMode::Ed25519), step)
                    .to_keypair(),
            )
        }
    })
}
