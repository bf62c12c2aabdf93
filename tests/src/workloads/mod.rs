//! Checked work for corpus modules, written once for every engine.
//!
//! An engine's adapter defines each imported function with [`host_function`], gives an imported
//! memory the size that its type asks for, instantiates, and implements [`Guest`].

mod brotli;
mod core_version;
mod cosmwasm;
mod guest;
mod hashes;
mod imports;
mod inputs;
mod markdown;
mod polkadot_block;
mod polkadot_host;
mod quickjs;
mod secp256k1;
mod sqlite;

use anyhow::{Context, Result};

pub use guest::{Guest, HostAccess, Value};
pub use imports::{Answer, HostFunction, host_function};

/// The execution workloads.
pub const EXECUTION: [Workload; 10] = [
    Workload { name: "sha256", module: "sha256.wasm", prepare: hashes::prepare_sha256 },
    Workload { name: "sha3", module: "sha3.wasm", prepare: hashes::prepare_sha3 },
    Workload { name: "blake2b", module: "blake2b.wasm", prepare: hashes::prepare_blake2b },
    Workload { name: "secp256k1", module: "secp256k1.wasm", prepare: secp256k1::prepare },
    Workload { name: "brotli", module: "brotli.wasm", prepare: brotli::prepare },
    Workload { name: "sqlite", module: "sqlite.wasm", prepare: sqlite::prepare },
    Workload { name: "quickjs", module: "quickjs.wasm", prepare: quickjs::prepare },
    Workload { name: "markdown", module: "markdown.wasm", prepare: markdown::prepare },
    Workload { name: "cosmwasm", module: "cosmwasm-oraichain-cw1-whitelist.wasm", prepare: cosmwasm::prepare },
    Workload { name: "polkadot", module: "polkadot-9160.wasm", prepare: polkadot_block::prepare },
];

/// A tiny call into a huge module, so that its time is the time an engine needs to get going.
pub const CORE_VERSION: Workload =
    Workload { name: "core_version", module: "polkadot-9160.wasm", prepare: core_version::prepare };

pub struct Workload {
    pub name: &'static str,
    /// The name of the module in the corpus.
    pub module: &'static str,
    prepare: fn(&mut dyn Guest) -> Result<Box<dyn Job>>,
}

impl Workload {
    /// Sets up a fresh instance of the module. The job belongs to that instance.
    pub fn prepare(&self, guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
        (self.prepare)(guest).with_context(|| format!("cannot prepare {}", self.name))
    }

    /// Prepares a fresh instance, runs once and checks the answer.
    pub fn verify(&self, guest: &mut dyn Guest) -> Result<()> {
        let job = self.prepare(guest)?;
        let answer = job.run(guest).with_context(|| format!("cannot run {}", self.name))?;
        job.check(&answer).with_context(|| format!("{} gave a wrong answer", self.name))
    }
}

/// A workload that is ready to run on one instance.
pub trait Job {
    /// The part to time. It can be repeated, and does the same work each time.
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>>;

    /// Compares what `run` returned with an answer worked out natively.
    fn check(&self, answer: &[u8]) -> Result<()>;
}
