//! Everything beside the Wasm that shapes a module's machine code, and the cache key made from it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::BUILD_ID;
use crate::body::LoopHead;
use crate::rules::Rules;

/// Reserving this much for a memory lets guard pages catch every access.
pub const FULL_ADDRESS_SPACE: u64 = 8 << 30;

/// A level of the x86-64 instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cpu {
    /// `x86-64-v2`: SSE 4.2 and POPCNT.
    V2,
    /// `x86-64-v3`: also AVX2, BMI2, FMA and LZCNT.
    V3,
}

impl Cpu {
    /// The highest level that this machine runs, if it runs any.
    #[cfg(not(target_arch = "x86_64"))]
    pub fn detect() -> Option<Cpu> {
        None
    }

    /// The highest level that this machine runs, if it runs any.
    #[cfg(target_arch = "x86_64")]
    pub fn detect() -> Option<Cpu> {
        macro_rules! has {
            ($($feature:tt)*) => { $(is_x86_feature_detected!($feature))&&* };
        }
        let v2 = has!("sse3" "ssse3" "sse4.1" "sse4.2" "popcnt" "cmpxchg16b");
        let v3 = has!("avx" "avx2" "bmi1" "bmi2" "fma" "lzcnt");
        v2.then_some(if v3 { Cpu::V3 } else { Cpu::V2 })
    }
}

/// The levels whose code runs on `cpu`, best first.
pub fn runnable_on(cpu: Cpu) -> impl Iterator<Item = Cpu> {
    [Cpu::V3, Cpu::V2].into_iter().filter(move |level| *level <= cpu)
}

impl fmt::Display for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Cpu::V2 => "x86-64-v2",
            Cpu::V3 => "x86-64-v3",
        })
    }
}

/// A name that is no [`Cpu`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown CPU level {0:?}: use x86-64-v2 or x86-64-v3")]
pub struct UnknownCpu(String);

impl FromStr for Cpu {
    type Err = UnknownCpu;

    fn from_str(name: &str) -> Result<Cpu, UnknownCpu> {
        runnable_on(Cpu::V3).find(|cpu| cpu.to_string() == name).ok_or_else(|| UnknownCpu(name.to_owned()))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub rules: Rules,
    pub cpu: Cpu,
    /// How much is reserved for each memory. All of it past the memory's end faults.
    pub address_space_bytes: u64,
}

impl Target {
    /// Whether guard pages catch every bad access of `bytes` bytes at `offset` from a 32-bit address.
    #[inline]
    pub fn guard_covers(&self, offset: u32, bytes: u8) -> bool {
        u64::from(u32::MAX) + u64::from(offset) + u64::from(bytes) <= self.address_space_bytes
    }

    /// A hash of this target and of the compiler's build.
    pub fn fingerprint(&self) -> [u8; 32] {
        let encoded = postcard::to_stdvec(&(BUILD_ID, self)).expect("plain data always encodes");
        blake3::derive_key("tierce target", &encoded)
    }
}

/// The name of the artifact for one module on one target.
pub fn artifact_key(fingerprint: &[u8; 32], wasm_hash: &[u8; 32]) -> [u8; 32] {
    blake3::keyed_hash(fingerprint, wasm_hash).into()
}

/// The key of the code that takes over at one loop of the module whose artifact has the key `module`.
pub fn loop_key(module: &[u8; 32], head: LoopHead) -> [u8; 32] {
    blake3::keyed_hash(module, [head.body, head.position].map(u32::to_le_bytes).as_flattened()).into()
}
