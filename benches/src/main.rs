//! Runs groups of benchmarks beside other engines, and records their ratios.

mod engines;
mod groups;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use tierce_benches::report::{self, Figure};
use tierce_tests::corpus::workspace_root;

use groups::{
    antelope, baseline_compile, buyram, c_interface, cold_start, compile, cosmwasm, exec, first_result, fresh_call,
    fuel_time, host_interface, layouts, long_call, metering, polkadot, scaling, substrate, traffic,
};

/// Runs one group of benchmarks, or all, and merges their ratios into target/bench.json.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench", subcommand_value_name = "GROUP")]
struct Arguments {
    #[command(subcommand)]
    group: Option<Group>,
}

#[derive(Subcommand)]
enum Group {
    /// The execution workloads
    Exec(exec::Options),
    /// Compiling the Polkadot runtime
    Compile,
    /// Compiling it on the baseline
    BaselineCompile,
    /// From the bytes of the Polkadot runtime to the result of Core_version
    FirstResult,
    /// Calls completed against time, from a module's bytes; it draws target/cold-start.svg
    ColdStart,
    /// A call of about a second from a cold cache, which changes tier as it runs
    LongCall,
    /// Instantiating, one short call, and releasing
    FreshCall,
    /// Fresh instances of many contracts, with calls that differ
    Traffic(traffic::Options),
    /// A host call through the C interface
    CInterface,
    /// Modules that are very large, or slow to optimise
    Scaling,
    /// The engine's metering beside both instrumentations
    Metering,
    /// The time that a unit of fuel takes, by class of operator
    FuelTime,
    /// An eosio.token transfer, and read-only transactions
    Antelope,
    /// The system contract's buyram, beside Leap. It runs only when it is named
    Buyram,
    /// Our libwasmvm beside the stock one
    Cosmwasm,
    /// Polkadot's metadata, and importing blocks
    Polkadot(polkadot::Options),
    /// Our executor beside polkadot-sdk's, and importing on a larger state
    Substrate(polkadot::Options),
    /// Polkadot's legacy host functions against those of RFC-0004
    HostInterface,
    /// Witnesses as bytecode and compiled, and a call between contracts
    Layouts,
}

impl Group {
    fn all() -> Vec<Self> {
        vec![
            Self::Compile,
            Self::BaselineCompile,
            Self::Exec(exec::Options::default()),
            Self::FirstResult,
            Self::ColdStart,
            Self::LongCall,
            Self::FreshCall,
            Self::Traffic(traffic::Options::default()),
            Self::CInterface,
            Self::Scaling,
            Self::Metering,
            Self::FuelTime,
            Self::Antelope,
            Self::Cosmwasm,
            Self::Polkadot(polkadot::Options::from_environment()),
            Self::Substrate(polkadot::Options::from_environment()),
            Self::HostInterface,
            Self::Layouts,
        ]
    }

    fn run(&self) -> Result<Vec<Figure>> {
        match self {
            Self::Exec(options) => exec::run(options),
            Self::Compile => compile::run(),
            Self::Cosmwasm => cosmwasm::run(),
            Self::Antelope => antelope::run(),
            Self::Buyram => buyram::run(),
            Self::Polkadot(options) => polkadot::run(options),
            Self::Substrate(options) => substrate::run(options),
            Self::HostInterface => host_interface::run(),
            Self::Layouts => layouts::run(),
            Self::ColdStart => cold_start::run(),
            Self::LongCall => long_call::run(),
            Self::Metering => metering::run(),
            Self::FuelTime => fuel_time::run(),
            Self::CInterface => c_interface::run(),
            Self::Scaling => scaling::run(),
            Self::Traffic(options) => traffic::run(options),
            Self::FreshCall => fresh_call::run(),
            Self::BaselineCompile => baseline_compile::run(),
            Self::FirstResult => first_result::run(),
        }
    }
}

fn main() -> ExitCode {
    tierce::run_worker_if_asked();
    let groups = Arguments::parse().group.map_or_else(Group::all, |group| vec![group]);
    match groups.iter().try_for_each(run_and_record) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run_and_record(group: &Group) -> Result<()> {
    let figures = group.run()?;
    for (name, value) in &figures {
        println!("{name} = {value:.3}");
    }
    println!();
    report::merge(&workspace_root().join("target/bench.json"), &figures)
}
