//! The cryptography behind Ethereum's precompiled contracts. Bad input is a result here, and no failure.

use ark_bn254::{Bn254, Fq, Fq2, G1Affine, G2Affine};
use ark_ec::pairing::Pairing;
use ark_ec::short_weierstrass::{Affine, SWCurveConfig};
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{BigInt, BigInteger, PrimeField, Zero};
use num_bigint::BigUint;
use sha3::{Digest, Keccak256, Sha3_256};

use super::Memory;
use super::memory::require_apart;
use crate::error::Stop;

const FAILURE: i32 = -1;
pub const PAIR_BYTES: u32 = 192;

/// Computes on all spans, and puts the result in the last, which must have room for it.
pub fn compute<const N: usize>(
    memory: &mut impl Memory,
    spans: [[u32; 2]; N],
    work: impl FnOnce([&[u8]; N]) -> Option<Vec<u8>>,
) -> Result<i32, Stop> {
    let [to, len] = spans[N - 1];
    match work(require_apart(memory, spans)?).filter(|result| result.len() <= len as usize) {
        Some(result) => memory.fill_buffer(to, len, &result).map(|_| 0),
        None => Ok(FAILURE),
    }
}

pub fn sha3(memory: &mut impl Memory, spans: [[u32; 2]; 2], keccak: u32) -> Result<(), Stop> {
    let ([data, _], [_, [to, len]]) = (require_apart(memory, spans)?, spans);
    let digest = if keccak == 1 { Keccak256::digest(data) } else { Sha3_256::digest(data) };
    memory.fill_buffer(to, len, &digest).map(drop)
}

pub fn k1_recover([signature, digest, _]: [&[u8]; 3]) -> Option<Vec<u8>> {
    let key = super::recovery::recover_k1(digest.try_into().ok()?, signature.try_into().ok()?).ok()?;
    Some(key.to_sec1_point(false).as_bytes().to_vec())
}

pub fn mod_exp([base, exponent, modulus, out]: [&[u8]; 4]) -> Option<Vec<u8>> {
    let len = Some(modulus.len()).filter(|len| (1..=out.len()).contains(len))?;
    let [base, exponent, modulus] = [base, exponent, modulus].map(BigUint::from_bytes_be);
    let mut result = if modulus == BigUint::ZERO { Vec::new() } else { base.modpow(&exponent, &modulus).to_bytes_le() };
    result.resize(len, 0);
    result.reverse();
    Some(result)
}

fn number(bytes: &[u8; 32]) -> BigInt<4> {
    let (words, _) = bytes.as_chunks();
    BigInt(std::array::from_fn(|at| u64::from_be_bytes(words[3 - at])))
}

/// Each is big-endian, and less than the field's modulus.
fn coordinates<const N: usize>(bytes: &[u8]) -> Option<[Fq; N]> {
    let (chunks, []) = bytes.as_chunks() else { return None };
    let chunks: &[_; N] = chunks.try_into().ok()?;
    chunks.iter().map(|chunk| Fq::from_bigint(number(chunk))).collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn point<C: SWCurveConfig>(x: C::BaseField, y: C::BaseField) -> Option<Affine<C>> {
    let point = if x.is_zero() && y.is_zero() { Affine::identity() } else { Affine::new_unchecked(x, y) };
    (point.is_on_curve() && point.is_in_correct_subgroup_assuming_on_curve()).then_some(point)
}

fn g1(bytes: &[u8]) -> Option<G1Affine> {
    coordinates(bytes).and_then(|[x, y]| point(x, y))
}

/// The imaginary part of each coordinate comes first.
fn g2(bytes: &[u8]) -> Option<G2Affine> {
    coordinates(bytes).and_then(|[x_i, x, y_i, y]| point(Fq2::new(x, x_i), Fq2::new(y, y_i)))
}

fn encoded(point: G1Affine) -> Vec<u8> {
    let (x, y) = point.xy().unwrap_or_default();
    [x, y].map(|coordinate| coordinate.into_bigint().to_bytes_be()).concat()
}

pub fn bn128_add([left, right, _]: [&[u8]; 3]) -> Option<Vec<u8>> {
    Some(encoded((g1(left)? + g1(right)?).into_affine()))
}

pub fn bn128_mul([point, scalar, _]: [&[u8]; 3]) -> Option<Vec<u8>> {
    Some(encoded(g1(point)?.mul_bigint(number(scalar.try_into().ok()?)).into_affine()))
}

/// Gives 0 if the product of the pairings is one, and 1 if it is not.
pub fn bn128_pair(pairs: &[u8]) -> i32 {
    let (pairs, []) = pairs.as_chunks::<{ PAIR_BYTES as usize }>() else { return FAILURE };
    let points: Option<(Vec<_>, Vec<_>)> =
        pairs.iter().map(|pair| Some((g1(&pair[..64])?, g2(&pair[64..])?))).collect();
    let product = points.and_then(|(left, right)| Bn254::final_exponentiation(Bn254::multi_miller_loop(left, right)));
    // The crate writes this group as a sum, so its zero is the product's one.
    product.map_or(FAILURE, |product| (!product.is_zero()).into())
}
