//! The comparison with polkadot-sdk, which is a program in hosts/substrate.

use std::path::PathBuf;

use anyhow::Result;
use tierce_tests::substrate::{cargo, peer};

use super::finish;

#[derive(clap::Args)]
pub struct Arguments {
    /// Also import these blocks of Westend: results of chain_getBlock from block 1 on, one on each line
    #[arg(long, value_name = "FILE", env = "WESTEND_BLOCKS")]
    westend_blocks: Option<PathBuf>,
    /// Also type-check the executor in sc-service's client, which needs protoc and 400 more crates
    #[arg(long)]
    node: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    crate::corpus::fetch()?;
    finish(&mut peer("compare", arguments.westend_blocks.as_deref())?)?;
    finish(cargo().args(["test", "--locked", "--release", "--doc"]))?;
    if arguments.node {
        finish(cargo().args(["clippy", "--locked", "--package", "tierce-substrate-node", "--", "--deny", "warnings"]))?;
    }
    Ok(())
}
