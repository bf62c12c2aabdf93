//! What the tests, the conformance run and the benchmarks share: real modules, and work to give them.

pub mod antelope;
pub mod corpus;
pub mod differential;
pub mod endurance;
pub mod extremes;
pub mod guest;
pub mod layouts;
pub mod libwasmvm;
pub mod mutation;
pub mod polkadot;
pub mod shapes;
pub mod specification;
pub mod substrate;
pub mod traps;
pub mod verification;
pub mod wasmi_guest;
pub mod work;
pub mod workloads;

/// The tiers that this build runs.
pub const TIERS: &[tierce::Tier] = if cfg!(tierce_portable) { &[tierce::Tier::Interpreter] } else { tierce::Tier::ALL };

/// Turns Wasm text into the binary.
pub fn assemble(text: &str) -> Result<Vec<u8>, wast::Error> {
    wast::parser::parse::<wast::Wat<'_>>(&wast::parser::ParseBuffer::new(text)?)?.encode()
}
