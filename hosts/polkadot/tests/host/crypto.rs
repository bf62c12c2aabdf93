//! Keys and signatures, against published vectors.

use tierce_polkadot::hashing::blake2;
use tierce_polkadot::{Keystore, MemoryKeystore, Scheme};

use crate::script::Arg::{self, I32, LatestOut, Out, Pointer, Span};
use crate::script::{Script, unhex};

const KIND: Arg<'_> = Pointer(b"test");
/// The keys of `//Alice`, as every development chain has them.
const ALICE: [(&str, &str); 3] = [
    ("ed25519", "88dc3417d5058ec4b4503e0c12ea1a0a89be200fe98922423d4334014fa6b0ee"),
    ("sr25519", "d43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d"),
    ("ecdsa", "020a1091341fe5664bfa1782d5e04779689068c916b04cb365ec3153755684d9a1"),
];
const ALICE_SEED: Arg<'_> = Span(b"\x01\x1c//Alice");
/// The generator of secp256k1, which is the public key of the secret 1.
const GENERATOR: &str = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798\
                         483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8";
const ORDER: &str = "fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141";

fn seed(hex: &str) -> Vec<u8> {
    [&[1, 0x09, 0x01], format!("0x{hex}").as_bytes()].concat()
}

#[test]
fn keys_are_derived_and_listed_and_a_list_does_not_change_during_a_call() {
    for (scheme, key) in ALICE {
        let (mut script, key, name) = (Script::default(), unhex(key), |verb| format!("crypto_{scheme}_{verb}"));
        let out = Out(key.len() as u32);
        script.call(&name("generate"), 1, &[KIND, ALICE_SEED]).points_to(&key);
        script.call(&name("generate"), 2, &[KIND, ALICE_SEED, out]).writes(&key);
        script.call(&name("num_public_keys"), 1, &[KIND]).gives_i32(1);
        script.call(&name("generate"), 2, &[KIND, Span(&[0]), out]).writes_anything();
        script.call(&name("num_public_keys"), 1, &[KIND]).gives_i32(1);
        script.call(&name("num_public_keys"), 1, &[Pointer(b"none")]).gives_i32(0);
        script.call(&name("public_keys"), 1, &[KIND]).allocates(&[&[4], &key[..]].concat());
        script.call(&name("public_key"), 2, &[KIND, I32(0), out]).writes(&key);
        script.check();
        script.call(&name("public_key"), 2, &[KIND, I32(1), out]);
        script.last_fails_with("no key number 1");
        script.call(&name("generate"), 2, &[KIND, Span(b"\x01\x0cbad"), out]);
        script.last_fails_with("seed is malformed");

        let mut other_form = Script::default();
        other_form.call(&name("generate"), 2, &[KIND, ALICE_SEED, out]).gives_i32(0).writes(&key);
        other_form.check();
    }
}

#[test]
fn what_each_scheme_signs_it_verifies_and_an_unknown_key_writes_nothing() {
    for (scheme, key) in ALICE {
        let (mut script, key, name) = (Script::default(), unhex(key), |verb| format!("crypto_{scheme}_{verb}"));
        let (out, signer) = (Out(key.len() as u32 + 32), Pointer(&key));
        script.call(&name("sign"), 1, &[KIND, signer, Span(b"text")]).allocates(&[0]);
        script.call(&name("sign"), 2, &[KIND, signer, Span(b"text"), out]).gives_i32(1);
        script.call(&name("generate"), 1, &[KIND, ALICE_SEED]).points_to(&key);
        script.call(&name("sign"), 2, &[KIND, signer, Span(b"text"), out]).gives_i32(0).writes_anything();
        script.call("crypto_start_batch_verify", 1, &[]);
        for (message, verdict) in [(b"next", 0), (b"text", 1)] {
            script.call(&name("verify"), 1, &[LatestOut, Span(message), signer]).gives_i32(verdict);
            script.call(&name("batch_verify"), 1, &[LatestOut, Span(message), signer]).gives_i32(verdict);
        }
        script.call("crypto_finish_batch_verify", 1, &[]).gives_i32(0);
        script.check();
    }
}

#[test]
fn ed25519_signs_as_in_rfc_8032_and_admits_what_zip_215_admits() {
    let secret = seed("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60");
    let key = unhex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a");
    let signature = unhex(
        "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155\
         5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
    );
    let mut script = Script::default();
    script.call("crypto_ed25519_generate", 2, &[KIND, Span(&secret), Out(32)]).writes(&key);
    script
        .call("crypto_ed25519_sign", 1, &[KIND, Pointer(&key), Span(b"")])
        .allocates(&[&[1], &signature[..]].concat());
    script.call("crypto_ed25519_sign", 2, &[KIND, Pointer(&key), Span(b""), Out(64)]).gives_i32(0).writes(&signature);
    script.call("crypto_ed25519_verify", 1, &[Pointer(&[0; 64]), Span(b"any"), Pointer(&[0; 32])]).gives_i32(1);
    script.check();
}

#[test]
fn ecdsa_signs_a_hash_in_each_form_and_recovers_its_key() {
    let (keystore, secret, digest) = (MemoryKeystore::default(), format!("{:064}", 1), blake2::<32>(b"text"));
    let key = keystore.generate(Scheme::Ecdsa, *b"test", Some(&format!("0x{secret}"))).unwrap().unwrap();
    let signature = keystore.sign(Scheme::Ecdsa, *b"test", &key, &digest).unwrap().unwrap();
    let (mut script, signer, some) = (Script::default(), Pointer(&key), [&[1], &signature[..]].concat());
    script.call("crypto_ecdsa_sign_prehashed", 2, &[KIND, signer, Span(&digest), Out(65)]).gives_i64(1);
    script
        .call("crypto_ecdsa_generate", 2, &[KIND, Span(&seed(&secret)), Out(33)])
        .writes(&unhex(&format!("02{}", &GENERATOR[..64])));
    script.call("crypto_ecdsa_sign", 1, &[KIND, signer, Span(b"text")]).allocates(&some);
    script.call("crypto_ecdsa_sign", 2, &[KIND, signer, Span(b"text"), Out(65)]).gives_i32(0).writes(&signature);
    for (digest, gives_i32) in [Pointer(&digest), Span(&digest)].into_iter().flat_map(|at| [(at, false), (at, true)]) {
        let mut form = Script::default();
        form.call("crypto_ecdsa_generate", 1, &[KIND, Span(&seed(&secret))]).points_to(&key);
        form.call("crypto_ecdsa_sign_prehashed", 1, &[KIND, signer, digest]).allocates(&some);
        let step = form.call("crypto_ecdsa_sign_prehashed", 2, &[KIND, signer, digest, Out(65)]);
        if gives_i32 { step.gives_i32(0) } else { step.gives_i64(0) }.writes(&signature);
        form.check();
    }

    let (r, s, id) = (&signature[..32], &signature[32..64], signature[64]);
    let high_s =
        k256::ecdsa::Signature::from_slice(&signature[..64]).map(|signature| (-signature.s()).to_bytes()).unwrap();
    for (name, key) in [
        ("crypto_secp256k1_ecdsa_recover", unhex(GENERATOR)),
        ("crypto_secp256k1_ecdsa_recover_compressed", key.clone()),
    ] {
        for (signature, code) in [
            ([r, s, &[id]], 0),
            ([r, s, &[id + 27]], 0),
            ([r, &high_s, &[id ^ 1]], 0),
            ([&unhex(ORDER), s, &[id]], 1),
            ([r, s, &[4]], 2),
            ([&[0; 32], s, &[id]], 3),
        ] {
            let (signature, found) = (signature.concat(), if code == 0 { &key[..] } else { &[] });
            let legacy = if code == 0 { [&[0], found].concat() } else { vec![1, code - 1] };
            script.call(name, 2, &[Pointer(&signature), Pointer(&digest)]).allocates(&legacy);
            script
                .call(name, 3, &[Pointer(&signature), Pointer(&digest), Out(key.len() as u32)])
                .gives_i64(code.into())
                .writes(found);
        }
        // Version 1 reduces the order to zero, and so finds another fault.
        script.call(name, 1, &[Pointer(&[&unhex(ORDER), s, &[id]].concat()), Pointer(&digest)]).allocates(&[1, 2]);
    }
    script.call("crypto_ecdsa_verify", 2, &[Pointer(&[r, s, &[id + 27]].concat()), Span(b"text"), signer]).gives_i32(0);
    script.check();
    script.call("crypto_ecdsa_sign_prehashed", 2, &[KIND, signer, Span(&[0; 31]), Out(65)]).gives_i64(0);
    script.last_fails_with("has 32 bytes");
}
