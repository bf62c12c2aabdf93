//! `cargo xtask peers`: checks against other machines and programs, one module for each.

mod aarch64;
mod cosmwasm;
mod s3;
mod substrate;

use std::process::Command;

use anyhow::{Context, Result, ensure};
use tierce_tests::corpus::workspace_root;

#[derive(clap::Subcommand)]
pub enum Peer {
    /// Compare outcomes and fuel on aarch64 Linux, under qemu-user, with this machine's, and type-check for macOS
    Aarch64,
    /// Compare responses, writes, gas and uploads with the stock libwasmvm's, on every tier
    Cosmwasm,
    /// Share a cache through s3s-fs, a real S3 server, on loopback
    S3,
    /// Compare our executor and our Polkadot host with polkadot-sdk's executor, on every tier
    Substrate(substrate::Arguments),
    /// Run the tests of the wasmvm Go module on our library
    Wasmvm,
    /// Have a wasmd node on our library follow one on the stock library
    Wasmd,
}

pub fn run(peer: &Peer) -> Result<()> {
    match peer {
        Peer::Aarch64 => aarch64::run(),
        Peer::Cosmwasm => cosmwasm::run("cosmwasm", &[]),
        Peer::S3 => s3::run(),
        Peer::Substrate(arguments) => substrate::run(arguments),
        Peer::Wasmvm => cosmwasm::run("wasmvm", &[]),
        Peer::Wasmd => {
            cosmwasm::run("wasmd", &["-work".as_ref(), workspace_root().join("target/peers/wasmd").as_ref()])
        }
    }
}

fn finish(command: &mut Command) -> Result<()> {
    let status = command.status().context("cannot start cargo")?;
    ensure!(status.success(), "{command:?} ended with {status}");
    Ok(())
}
