//! Development tasks, run as `cargo xtask TASK`.

mod bench;
mod conformance;
mod corpus;
mod fuzz;
mod header;
mod peers;
mod profile;
mod verify;

use std::env;
use std::ffi::OsString;
use std::process::{Command, ExitCode};

use anyhow::Result;
use clap::Parser;

/// Development tasks for Tierce.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Compile modules into the cache, exactly as `tierce aot` does
    #[command(disable_help_flag = true)]
    Aot {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Check the specification's tests, the corpus and the workloads, through the worker and the cache
    Conformance(conformance::Arguments),
    /// Fetch the real modules that corpus.json lists into target/corpus
    Corpus,
    /// Write the C header
    Header(header::Arguments),
    /// Compare the tiers on random programs, or feed damaged bytes to the readers
    Fuzz(fuzz::Arguments),
    /// Check against other machines and programs
    #[command(subcommand)]
    Peers(peers::Peer),
    /// Draw the flame graph of a workload
    Profile(profile::Arguments),
    /// Verify the code of the corpus and the specification's tests, at each CPU level and address space
    Verify,
    /// Run the benchmarks beside other engines, and merge their ratios into target/bench.json
    Bench(bench::Arguments),
}

fn main() -> ExitCode {
    tierce::run_worker_if_asked();
    run(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(task: Task) -> Result<ExitCode> {
    match task {
        Task::Aot { arguments } => Ok(tierce_cli::main(["tierce".into(), "aot".into()].into_iter().chain(arguments))),
        Task::Conformance(arguments) => conformance::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Corpus => {
            println!("The corpus in {} is complete.", corpus::fetch()?.display());
            Ok(ExitCode::SUCCESS)
        }
        Task::Header(arguments) => header::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Fuzz(arguments) => fuzz::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Peers(peer) => peers::run(&peer).map(|()| ExitCode::SUCCESS),
        Task::Profile(arguments) => profile::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Verify => verify::run().map(|()| ExitCode::SUCCESS),
        Task::Bench(arguments) => bench::run(&arguments),
    }
}

/// The cargo that started this task, so that both use one toolchain.
fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}
