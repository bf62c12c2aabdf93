//! `tierce antelope`: replays scenarios that were recorded from a Leap chain.

use std::path::{Path, PathBuf};

use serde_json::json;
use tierce_antelope::Error;
use tierce_antelope::scenario::{Mismatch, Scenario};

use crate::files::{read_file, read_text};
use crate::options::{CommandEngine, Common, Running};
use crate::report::{Failure, InFile, Report, Status};

#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  tierce antelope replay token.json --contracts contracts/")]
pub(crate) enum Action {
    /// Run a recorded scenario, and report where it differs; exit 1 if it does
    Replay {
        /// The recording, in JSON
        scenario: PathBuf,
        /// The folder with the contracts that it names
        #[arg(long, value_name = "DIR")]
        contracts: PathBuf,
        #[command(flatten)]
        running: Running,
    },
}

pub(crate) fn run(
    Action::Replay { scenario: path, contracts, running }: &Action,
    common: &Common,
) -> Result<Report, Failure> {
    let scenario = Scenario::from_json(&read_text(path)?).map_err(Failure::bad_input).in_file(path)?;
    let mut config = running.config(common)?;
    let schedule = std::mem::replace(&mut config.rules, tierce_antelope::rules()).schedule;
    (config.rules.schedule, config.allocation) = (schedule, tierce::Allocation::default());
    let engine = CommandEngine::new(config)?;
    let mut chain = scenario.chain(&engine)?;
    for (account, file) in scenario.contracts() {
        if Path::new(file).components().any(|part| !matches!(part, std::path::Component::Normal(_))) {
            return Err(Failure::bad_input(format!("`contracts.{account}`: {file:?} is outside the folder")))
                .in_file(path);
        }
        let file = contracts.join(file);
        chain.set_code(account, &read_file(&file)?).in_file(&file)?;
    }

    let replay = scenario.replay(&mut chain, |_| {}).in_file(path)?;
    let (steps, mismatches) = (replay.receipts.len(), replay.mismatches.len());
    let fuel_used: u64 = replay.receipts.iter().map(|receipt| receipt.fuel_used).sum();
    let as_json = |Mismatch { step, subject, expected, found, .. }: &Mismatch| json!({ "step": step, "subject": subject, "expected": expected, "found": found });
    let details: Vec<_> = replay.mismatches.iter().map(as_json).collect();
    let summary = format!("{steps} steps, {mismatches} mismatches, {fuel_used} fuel used");
    Ok(Report {
        status: Status::of_check(mismatches == 0),
        json: json!({ "steps": steps, "mismatches": mismatches, "fuel_used": fuel_used, "details": details }),
        lines: replay.mismatches.iter().map(Mismatch::to_string).chain([summary]).collect(),
    })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Engine(error) => error.into(),
            Error::State(_) | Error::Threads(_) => Failure { status: Status::LocalFault, message: error.to_string() },
            other => Failure::bad_input(other),
        }
    }
}
