//! `tierce antelope`: replays scenarios that were recorded from a Leap chain.

use std::path::{Path, PathBuf};

use serde_json::json;
use tierce_antelope::Error;
use tierce_antelope::scenario::{Mismatch, Replay, Scenario};

use crate::files::{Files, read_text};
use crate::options::{CommandEngine, Common, Running};
use crate::profile::Recorder;
use crate::report::{Failure, InFile, Report, Status};
use crate::source::Source;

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
        /// Write a flame graph of fuel by function, and list the functions that use most. It runs on the interpreter
        #[arg(long, value_name = "OUT.svg")]
        profile: Option<PathBuf>,
        #[command(flatten)]
        running: Running,
    },
}

impl Action {
    pub fn files(&self) -> Files<'_> {
        let Action::Replay { scenario, profile, .. } = self;
        Files::new([scenario], profile.as_deref())
    }
}

pub(crate) fn run(
    Action::Replay { scenario: path, contracts, profile, running }: &Action,
    common: &Common,
) -> Result<Report, Failure> {
    let mut scenario = Scenario::from_json(&read_text(path)?).map_err(Failure::bad_input).in_file(path)?;
    let mut config = running.config_from(common, tierce_antelope::high_rules())?;
    config.allocation = tierce::Allocation::default();
    let engine = CommandEngine::new(config)?;
    let mut chain = scenario.chain(&engine)?;
    let locate = |field: &str, file: &str| {
        if Path::new(file).components().any(|part| !matches!(part, std::path::Component::Normal(_))) {
            return Err(Failure::bad_input(format!("`{field}`: {file:?} is outside the folder"))).in_file(path);
        }
        let file = contracts.join(file);
        Files::new([&file], profile.as_deref()).check().map(|()| file)
    };
    let rules = &engine.config().rules;
    for name in scenario.data_files() {
        let file = locate("data_parts", &name)?;
        let source = Source::read(&file, rules)?;
        scenario.supply_file(&name, source.explain(tierce::assemble(&source.bytes, rules))?.into());
    }
    for (account, file) in scenario.contracts() {
        let file = locate(&format!("contracts.{account}"), file)?;
        let source = Source::read(&file, rules)?;
        match chain.set_code(account, &source.bytes) {
            Err(Error::Engine(error)) => source.explain(Err(error))?,
            other => other.in_file(&file)?,
        };
    }

    let recorder = Recorder::default();
    if profile.is_some() {
        let recorder = recorder.clone();
        chain.set_profiler(move |receiver, profile| recorder.stacks().add(&format!("{receiver}:"), &profile));
    }
    let ended = scenario.replay(&mut chain, |_| {}).in_file(path).map(|replay| {
        let receipts = || replay.receipts.iter().chain(&replay.implicit);
        let fuel_used: u64 = receipts().map(|receipt| receipt.fuel_used).sum();
        let deliveries = receipts().map(|receipt| receipt.traces.len() as u64).sum();
        let mut stacks = recorder.stacks();
        let outside_contracts = fuel_used.saturating_sub(stacks.fuel());
        stacks.add_charge("(delivering actions)", outside_contracts, deliveries);
        report(&replay, fuel_used)
    });
    recorder.finish(profile.as_deref(), &path.to_string_lossy(), ended)
}

fn report(replay: &Replay, fuel_used: u64) -> Report {
    let (steps, mismatches) = (replay.receipts.len(), replay.mismatches.len());
    let as_json = |Mismatch { step, subject, expected, found, .. }: &Mismatch| json!({ "step": step, "subject": subject, "expected": expected, "found": found });
    let details: Vec<_> = replay.mismatches.iter().map(as_json).collect();
    let summary = format!("{steps} steps, {mismatches} mismatches, {fuel_used} fuel used");
    Report {
        status: Status::of_check(mismatches == 0),
        json: json!({ "steps": steps, "mismatches": mismatches, "fuel_used": fuel_used, "details": details }),
        lines: replay.mismatches.iter().map(Mismatch::to_string).chain([summary]).collect(),
    }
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
