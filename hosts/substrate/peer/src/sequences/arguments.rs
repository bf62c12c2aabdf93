//! Arguments for host functions. Keys come from a small set, so that calls meet one another's.

use codec::Encode;
use fastrand::Rng;
use sp_core::{Blake2Hasher, H256, Hasher, KeccakHasher, Pair, ecdsa, ed25519, sr25519};
use sp_io::hashing::blake2_256;
use sp_trie::{LayoutV0, LayoutV1, MemoryDB, TrieConfiguration, TrieDBMutBuilder, TrieMut};

use super::guest::Argument::{self, Number, Pointer, Span};
use super::guest::Function;

const SEED: [u8; 32] = [3; 32];

fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}

/// A key that may be written. Of three, each is never the start of the next: removing the first, if it is absent, makes
/// trie-db 0.31 remove the second or panic, and we do not imitate that.
pub fn key(random: &mut Rng) -> Vec<u8> {
    key_of(random, &[1, 3, 3])
}

fn any_key(random: &mut Rng) -> Vec<u8> {
    key_of(random, &[0, 1, 1, 2, 2, 3, 3])
}

fn key_of(random: &mut Rng, lengths: &[usize]) -> Vec<u8> {
    let start: &[u8] = match random.u8(..40) {
        0 => b":child_storage:default:",
        1 => b":ch",
        2 | 3 => &[0x22; 40],
        _ => b"",
    };
    let len = pick(random, lengths);
    start.iter().copied().chain((0..len).map(|_| pick(random, &[0x00, 0x01, 0x10, 0x11]))).collect()
}

pub fn child(random: &mut Rng) -> Vec<u8> {
    pick(random, &[&[1][..], &[1], &[1, 0], &[2]]).into()
}

/// Few differ, so that a proof has some twice. Their lengths lie about the one at which a value is hashed.
pub fn value(random: &mut Rng) -> Vec<u8> {
    vec![pick(random, &[0, 4, 0xfc, 0xff]); pick(random, &[0, 1, 5, 31, 32, 33, 34, 70])]
}

fn values(random: &mut Rng) -> Vec<Vec<u8>> {
    (0..random.usize(..8)).map(|_| value(random)).collect()
}

fn entries(random: &mut Rng) -> Vec<(Vec<u8>, Vec<u8>)> {
    (0..random.usize(1..12)).map(|_| (any_key(random), value(random))).collect()
}

pub fn for_function(random: &mut Rng, function: &Function) -> Vec<Argument> {
    let kinds = function.is("default_child").then_some("child").into_iter().chain(function.recipe.split_whitespace());
    let mut arguments: Vec<_> = kinds.flat_map(|kind| of_kind(random, function, kind)).collect();
    arguments.truncate(function.params.len());
    // RFC-0004 has a place for the result where its twin has a cursor or a version.
    if function.params.last() == Some(&"i32")
        && ["clear_prefix", "_kill", "storage_root_version_3"].iter().any(|part| function.is(part))
    {
        arguments.pop();
        arguments.push(Pointer(vec![0xee; 40]));
    }
    arguments
}

/// Makes one argument wrong, or at least strange.
pub fn spoil(random: &mut Rng, function: &Function, arguments: &mut [Argument]) {
    // A wrong seed makes a key at random, and a far time makes a call sleep.
    if arguments.is_empty() || function.is("_generate") || function.is("sleep_until") {
        return;
    }
    let argument = &mut arguments[random.usize(..arguments.len())];
    *argument = match argument.clone() {
        Number(_) => Number(pick(random, &[0, 2, 3, 5, 256, 257, 0x1_0001, u32::MAX.into()])),
        Span(bytes) if random.bool() && !function.is("storage") => Span(bytes[..random.usize(..=bytes.len())].into()),
        Span(_) if random.bool() => Span(vec![pick(random, &[2, 0xff]); 5]),
        Span(_) => Number(pick(random, &[0x7fff_ffff, 1 << 32 | 0xffff_ffff, 0xffff_ffff << 32])),
        Pointer(_) => Number(0xffff_fff0),
    };
}

fn of_kind(random: &mut Rng, function: &Function, kind: &str) -> Vec<Argument> {
    let metadata = ("name", "target", 2u8, "file", 7u32, "module", true, vec!["field"]);
    vec![match kind {
        "key" => Span(key(random)),
        "place" => Span(any_key(random)),
        // A child's root that is none would make the SDK's own trie fail.
        "list" => Span(Some(key(random)).filter(|key| key.len() < 20).unwrap_or(b":child_storage:x".into())),
        "child" => Span(child(random)),
        "value" => Span(value(random)),
        "values" => Span(values(random).encode()),
        "entries" => Span(entries(random).encode()),
        "text" => Span(b"text".into()),
        "buffer" => Span(vec![0xee; pick(random, &[0, 2, 50])]),
        "roomy" => Span(vec![0xee; 50]),
        "out" => Pointer(vec![0xee; 70]),
        "limit" => Span(random.bool().then(|| random.u32(..4)).encode()),
        "cursor" => Span(random.bool().then(|| any_key(random)).encode()),
        "expected" => Span(random.bool().then(|| value(random)).encode()),
        "deadline" => Span(random.bool().then_some(5u64).encode()),
        "ids" => Span(vec![1u16; random.usize(..3)].encode()),
        "zero" => Number(0),
        "positive" => Number(random.u64(1..9)),
        "small" => Number(pick(random, &[0, 1, 2, 33, 100])),
        "kind" => Number(random.u64(..2)),
        "version" => Number(random.u64(..3)),
        "level" => Number(random.u64(..5)),
        "metadata" => Span(metadata.encode()),
        "trace" => Span((Some(1u64), metadata, vec![("field", Some((5u8, 9u64))), ("none", None)]).encode()),
        // The SDK's keystore for tests would show one scheme's keys as another's.
        "purpose" => Pointer(function.name.as_bytes()["ext_crypto_".len()..][..4].into()),
        "seed" => Span(Some(format!("0x{}", hex::encode(SEED))).encode()),
        "public" if function.is("ecdsa") => Pointer(ecdsa::Pair::from_seed(&SEED).public().encode()),
        "public" => Pointer(ed25519::Pair::from_seed(&SEED).public().encode()),
        "digest" if function.params[2] == "i32" => Pointer(vec![9; 32]),
        "digest" => Span(vec![9; 32]),
        "signed" => return signed(random, function),
        "recoverable" => return signed(random, function)[..2].into(),
        "proof" if function.is("blake2") => return proof::<Blake2Hasher>(random),
        "proof" => return proof::<KeccakHasher>(random),
        _ => panic!("there is no kind of argument {kind}"),
    }]
}

/// A signature, a message and a key. Half are good, and some of the rest are those on which the versions part.
fn signed(random: &mut Rng, function: &Function) -> Vec<Argument> {
    fn sign<P: Pair<Seed = [u8; 32]>>(message: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let pair = P::from_seed(&SEED);
        (pair.sign(message).as_ref().into(), pair.public().as_ref().into())
    }
    let message = value(random);
    let (mut signature, mut key) = match () {
        () if function.is("ed25519") => sign::<ed25519::Pair>(&message),
        () if function.is("sr25519") => sign::<sr25519::Pair>(&message),
        () => sign::<ecdsa::Pair>(&message),
    };
    let last = signature.len() - 1;
    match random.u8(..10) {
        0 => signature[random.usize(..=last)] ^= 1 << random.u8(..8),
        1 => signature[last] = pick(random, &[signature[last] ^ 0x80, signature[last].wrapping_add(27), 2, 3, 4, 31]),
        2 => signature[32 * random.usize(..2)..][..32].fill(pick(random, &[0, 0xff])),
        // Points of small order, which only ZIP 215 admits for every message.
        3 | 4 => {
            signature.fill(0);
            key.fill(0);
        }
        _ => {}
    }
    let is_prehashed = function.is("prehashed") || function.is("recover");
    vec![
        Pointer(signature),
        if is_prehashed { Pointer(blake2_256(&message).into()) } else { Span(message) },
        Pointer(key),
    ]
}

/// A root, a proof, a key, a value and a version. About half are altered.
fn proof<H: Hasher<Out = H256>>(random: &mut Rng) -> Vec<Argument> {
    fn prove<L: TrieConfiguration>(entries: &[(Vec<u8>, Vec<u8>)], key: &[u8]) -> (Vec<u8>, Vec<Vec<u8>>) {
        let (mut nodes, mut root) = (MemoryDB::<L::Hash>::default(), Default::default());
        let mut trie = TrieDBMutBuilder::<L>::new(&mut nodes, &mut root).build();
        entries.iter().for_each(|(key, value)| _ = trie.insert(key, value).expect("the trie is in memory"));
        drop(trie);
        (
            root.as_ref().into(),
            sp_trie::generate_trie_proof::<L, _, _, _>(&nodes, root, [&key]).expect("the trie is whole"),
        )
    }
    let (entries, version) = (entries(random), random.u64(..2));
    let (mut proven, mut value) = entries[entries.len() - 1].clone();
    let (root, mut nodes) =
        if version == 0 { prove::<LayoutV0<H>>(&entries, &proven) } else { prove::<LayoutV1<H>>(&entries, &proven) };
    let node = random.usize(..nodes.len());
    match random.u8(..12) {
        0 => proven = key(random),
        1 => value.push(0),
        2 => nodes[node].push(0),
        3 => nodes.push(vec![0]),
        4 => _ = nodes.pop(),
        5 => {
            let at = random.usize(..nodes[node].len());
            nodes[node][at] ^= 1 << random.u8(..8);
        }
        _ => {}
    }
    vec![Pointer(root), Span(nodes.encode()), Span(proven), Span(value), Number(version)]
}
