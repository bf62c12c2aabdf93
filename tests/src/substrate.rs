//! Readies cargo for hosts/substrate, which is a workspace of its own.

use std::env;
use std::path::Path;
use std::process::Command;

use crate::corpus::{self, workspace_root};

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.current_dir(workspace_root().join("hosts/substrate"));
    cargo
}

/// The command that runs polkadot-sdk beside us, for the task `compare` or `bench`. The corpus must have been fetched.
pub fn peer(task: &str, westend_blocks: Option<&Path>) -> std::io::Result<Command> {
    let mut cargo = cargo();
    cargo.args(["run", "--locked", "--release", "--bin", "tierce-substrate-peer", "--", task]).arg(corpus::folder());
    cargo.args(westend_blocks.map(std::path::absolute).transpose()?);
    Ok(cargo)
}
