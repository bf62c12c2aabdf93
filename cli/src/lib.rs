//! The `tierce` command. Its flags, JSON and exit codes are promised; this library is only for the workspace's tools.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod advice;
mod antelope;
mod aot;
mod cache;
mod completions;
mod files;
pub mod flame;
mod inspect;
mod instrument;
mod layout;
mod options;
mod polkadot;
mod profile;
mod report;
mod rules;
mod run;
mod schedule;
pub mod script;
#[cfg(feature = "s3")]
mod shared_cache;
mod source;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::files::{Files, is_standard_stream};
use crate::options::Common;
use crate::report::{Failure, Report, Style};

/// Run, precompile and inspect WebAssembly contracts, metered and deterministic.
#[derive(Parser)]
#[command(name = "tierce", bin_name = "tierce", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

const AFTER_HELP: &str = "Examples:
  tierce run contract.wasm --invoke add 1 2 --fuel 1000
  tierce aot contracts/
  tierce help run

A FILE may be `-`, for standard input or output, and a module may be gzipped.

Exit codes: 0 success; 1 the guest trapped or ran out of fuel, or a check failed; 2 bad usage or input; 3 a local fault.";

#[derive(Subcommand)]
enum Command {
    /// Call one exported function
    Run(run::Arguments),
    /// Compile modules into the cache ahead of time
    Aot(aot::Arguments),
    /// Run test scripts in the specification's format
    Wast(script::Arguments),
    /// Show a module's imports, exports, features, limits and cache state
    Inspect(inspect::Arguments),
    /// Rewrite a module so that it meters itself on any engine
    Instrument(instrument::Arguments),
    /// Print a whole set of rules as TOML, to edit and pass to --rules
    Rules(rules::Arguments),
    /// Print the cost schedule as TOML, to edit and pass to --schedule
    #[command(after_help = "Example:\n  tierce schedule --schedule weighted-v1 > costs.toml")]
    Schedule,
    /// Count, verify, prune or pin the cached artifacts
    #[command(subcommand)]
    Cache(cache::Action),
    /// Explain the layout of a typed value, or assemble a module's declarations
    #[command(subcommand)]
    Layout(layout::Action),
    /// Run Antelope (EOSIO) contracts
    #[command(subcommand)]
    Antelope(antelope::Action),
    /// Run Polkadot runtimes
    #[command(subcommand)]
    Polkadot(polkadot::Action),
    /// Print the script that completes this command in a shell
    Completions(completions::Arguments),
}

impl Command {
    fn files(&self) -> Files<'_> {
        match self {
            Command::Run(arguments) => arguments.files(),
            Command::Aot(arguments) => arguments.files(),
            Command::Wast(arguments) => arguments.files(),
            Command::Inspect(arguments) => arguments.files(),
            Command::Instrument(arguments) => arguments.files(),
            Command::Rules(arguments) => arguments.files(),
            Command::Cache(action) => action.files(),
            Command::Antelope(action) => action.files(),
            Command::Polkadot(action) => action.files(),
            Command::Schedule | Command::Layout(_) | Command::Completions(_) => Files::default(),
        }
    }
}

/// Checks that the files and the report keep out of one another's way.
fn choose_style(command: &Command, common: &Common) -> Result<Style, Failure> {
    let mut files = command.files();
    files.inputs.extend(common.inputs());
    files.check()?;
    match (common.json, files.output.is_some_and(is_standard_stream)) {
        (true, true) => Err(Failure::bad_input("--json and `-` cannot both have standard output; name a file")),
        (true, false) => Ok(Style::Json),
        (false, true) => Ok(Style::TextAside),
        (false, false) => Ok(Style::Text),
    }
}

/// Runs the command with these arguments, the first of which is the program's name.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments: Vec<OsString> = arguments.into_iter().map(values::shield_negative_number).collect();
    let Arguments { command, common } = match Arguments::try_parse_from(&arguments) {
        Ok(parsed) => parsed,
        Err(error) if error.use_stderr() && arguments.iter().any(|argument| argument == "--json") => {
            let message = error.to_string();
            let cause = message.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            return Report::from(Failure::bad_input(cause.split_whitespace().collect::<Vec<_>>().join(" ")))
                .print(Style::Json);
        }
        Err(error) => error.exit(),
    };
    let style = match choose_style(&command, &common) {
        Ok(style) => style,
        Err(failure) => return Report::from(failure).print(if common.json { Style::Json } else { Style::Text }),
    };
    let report = match command {
        Command::Run(arguments) => run::run(&arguments, &common),
        Command::Aot(arguments) => aot::run(&arguments, &common),
        Command::Wast(arguments) => script::run(&arguments, &common),
        Command::Cache(action) => cache::run(&action, &common),
        Command::Instrument(arguments) => instrument::run(&arguments, &common),
        Command::Rules(arguments) => rules::run(&arguments, &common),
        Command::Schedule => schedule::run(&common),
        Command::Layout(action) => layout::run(&action),
        Command::Antelope(action) => antelope::run(&action, &common),
        Command::Polkadot(action) => polkadot::run(&action, &common),
        Command::Completions(arguments) => Ok(completions::run(&arguments, Arguments::command())),
        Command::Inspect(arguments) => inspect::run(&arguments, &common),
    };
    report.unwrap_or_else(Report::from).print(style)
}
