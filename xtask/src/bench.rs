//! Builds and starts the benchmarks, which live in a package of their own because of the peers.

use std::process::ExitCode;

use anyhow::{Context, Result};
use tierce_tests::corpus::workspace_root;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Arguments {
    /// A group and its options; `--help` lists them
    #[arg(value_name = "GROUP", trailing_var_arg = true, allow_hyphen_values = true)]
    forwarded: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    crate::corpus::fetch()?;
    let status = crate::cargo()
        .current_dir(workspace_root())
        .args(["run", "--release", "--package", "tierce-benches", "--features", "peers", "--"])
        .args(&arguments.forwarded)
        .status()
        .context("cannot start cargo")?;
    let code = status.code().and_then(|code| u8::try_from(code).ok());
    code.map(ExitCode::from).with_context(|| format!("the benchmarks ended with {status}"))
}
