//! Development tasks, run as `cargo xtask TASK`.

mod bench;
mod corpus;

use std::env;
use std::process::{Command, ExitCode};

use anyhow::Result;
use clap::Parser;

/// Development tasks for Tierce.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Fetch the real modules that corpus.json lists into target/corpus
    Corpus,
    /// Run the benchmarks beside other engines, and merge their ratios into target/bench.json
    Bench(bench::Arguments),
}

fn main() -> ExitCode {
    run(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(task: Task) -> Result<ExitCode> {
    match task {
        Task::Corpus => {
            println!("The corpus in {} is complete.", corpus::fetch()?.display());
            Ok(ExitCode::SUCCESS)
        }
        Task::Bench(arguments) => bench::run(&arguments),
    }
}

/// The cargo that started this task, so that both use one toolchain.
fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}
