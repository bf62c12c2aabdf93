//! Scenarios that were recorded from a Leap chain, and replaying them. The manual's page on Antelope has the format.

mod expectation;
mod steps;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Deserializer};
use steps::{Files, Part, Step, Work};
use tables::{Comparison, Idx64Row, Row, Table};
use tierce::Engine;

use crate::{
    Account, Authority, Block, Chain, Error, Failure, Index, MemoryState, Name, Receipt, Resources, Settings,
    Transaction,
};

const SYSTEM_ACCOUNTS: [Name; 3] = [Name::SYSTEM, Name::NULL, Name::PRODUCERS];
/// Leap's default: noon on the first of June 2018.
const GENESIS_US: u64 = 1_527_854_400_000_000;

/// The keys of an object that mean nothing here.
type Unknown = BTreeMap<String, serde::de::IgnoredAny>;

/// Transactions, with what Leap made of them, and the state at the end.
#[derive(Clone, Debug, Deserialize)]
pub struct Scenario {
    format: Option<u32>,
    key: Option<Hex>,
    accounts: Vec<Name>,
    contracts: BTreeMap<Name, String>,
    #[serde(default)]
    privileged: Vec<Name>,
    steps: Vec<Step>,
    tables: Vec<Table<Row>>,
    idx64: Option<Vec<Table<Idx64Row>>>,
    idx128: Option<Vec<Table<Row>>>,
    idx256: Option<Vec<Table<Row>>>,
    idx_double: Option<Vec<Table<Row>>>,
    idx_long_double: Option<Vec<Table<Row>>>,
    #[serde(default)]
    resources: BTreeMap<Name, Resources>,
    #[serde(default, rename = "note")]
    _note: serde::de::IgnoredAny,
    #[serde(flatten)]
    unknown: Unknown,
    #[serde(skip)]
    files: Files,
}

#[derive(Clone, PartialEq, Deserialize)]
struct Hex(#[serde(with = "hex")] Vec<u8>);

impl fmt::Debug for Hex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}

/// In a string, as a rule, since many readers of JSON would round a 64-bit number.
fn decimal<'de, D: Deserializer<'de>, T: From<u64> + std::str::FromStr>(deserializer: D) -> Result<T, D::Error> {
    let value = serde_json::Value::deserialize(deserializer)?;
    let number = value.as_u64().map(T::from).or_else(|| value.as_str()?.parse().ok());
    number.ok_or_else(|| serde::de::Error::custom(format!("expected a {}-bit number in decimal", 8 * size_of::<T>())))
}

/// In the first format, the keys of the second are notes like any other. This drops them, if a file has any.
fn without_later_keys(mut file: serde_json::Value) -> Option<serde_json::Value> {
    const OF_FILE: &str = "format key idx128 idx256 idx_double idx_long_double resources";
    const OF_STEP: &str =
        "block_num promote onblock_hex actions context_free_actions context_free_data header keys read_only deferred";
    let remove = |object: &mut serde_json::Value, keys: &str| {
        object.as_object_mut().map_or(0, |object| keys.split(' ').filter_map(|key| object.remove(key)).count())
    };
    if file["format"].as_u64() >= Some(2) {
        return None;
    }
    let in_steps: usize = file.get_mut("steps")?.as_array_mut()?.iter_mut().map(|step| remove(step, OF_STEP)).sum();
    (in_steps + remove(&mut file, OF_FILE) > 0).then_some(file)
}

/// A scenario's text was refused. The message names the field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct MalformedScenario(String);

/// A place where the replay differs from the recording.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The step's position, from 0. There is none for the final tables.
    pub step: Option<usize>,
    /// The action and the part of its outcome, or the table and its row.
    pub subject: String,
    /// What was recorded.
    pub expected: String,
    /// What happened.
    pub found: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.step.map_or_else(|| "at the end".into(), |step| format!("step {step}"));
        write!(f, "{place}, {}: expected {}, found {}", self.subject, self.expected, self.found)
    }
}

/// What a replay did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Replay {
    /// One for each step.
    pub receipts: Vec<Receipt>,
    /// Those of what else ran, such as `onblock` and `onerror`. Only the state at the end checks them.
    pub implicit: Vec<Receipt>,
    /// Where it differs from the recording.
    pub mismatches: Vec<Mismatch>,
}

impl Scenario {
    /// Reads a scenario.
    pub fn from_json(text: &str) -> Result<Scenario, MalformedScenario> {
        let explain = |error: serde_path_to_error::Error<serde_json::Error>| match &*error.path().to_string() {
            "." | "?" => MalformedScenario(error.inner().to_string()),
            path => MalformedScenario(format!("`{path}`: {}", error.inner())),
        };
        let scenario: Scenario = match serde_json::from_str(text).ok().and_then(without_later_keys) {
            Some(value) => serde_path_to_error::deserialize(value).map_err(explain)?,
            None => {
                let mut json = serde_json::Deserializer::from_str(text);
                let scenario = serde_path_to_error::deserialize(&mut json).map_err(explain)?;
                json.end().map(|()| scenario).map_err(|error| MalformedScenario(error.to_string()))?
            }
        };
        scenario.check().map_err(MalformedScenario)?;
        Ok(scenario)
    }

    fn is_first_format(&self) -> bool {
        self.format.is_none()
    }

    fn check(&self) -> Result<(), String> {
        if let Some(format @ 3..) = self.format {
            return Err(format!("`format`: this version reads 1 and 2, not {format}"));
        }
        let named = self.contracts.keys().map(|name| ("contracts", name));
        let mut named = named.chain(self.privileged.iter().map(|name| ("privileged", name)));
        if let Some((field, name)) =
            named.find(|(_, name)| !self.accounts.contains(name) && !SYSTEM_ACCOUNTS.contains(name))
        {
            return Err(format!("`{field}`: `{name}` is not in `accounts`"));
        }
        // The first format allows other keys, and has an action in every step.
        for (position, step) in self.steps.iter().enumerate() {
            match (self.is_first_format(), &step.work, step.unknown.keys().next()) {
                (true, Work::Nothing, _) => return Err(format!("`steps[{position}]`: missing field `account`")),
                (false, _, Some(key)) => return Err(format!("`steps[{position}]`: unknown field {key:?}")),
                _ => {}
            }
        }
        let unknown = self.unknown.keys().next().filter(|_| !self.is_first_format());
        unknown.map_or(Ok(()), |key| Err(format!("unknown field {key:?}")))
    }

    /// Each account that has a contract, with the name of its file.
    pub fn contracts(&self) -> impl Iterator<Item = (Name, &str)> {
        self.contracts.iter().map(|(account, file)| (*account, &**file))
    }

    /// The names of the files that are part of some action's data.
    pub fn data_files(&self) -> BTreeSet<String> {
        let parts = self.steps.iter().flat_map(Step::actions).flat_map(|action| &action.parts);
        parts.filter_map(|part| if let Part::File { file } = part { Some(file.clone()) } else { None }).collect()
    }

    /// Gives the bytes of one of [`Scenario::data_files`]. A replay needs them all.
    pub fn supply_file(&mut self, name: &str, bytes: Vec<u8>) {
        self.files.insert(name.into(), bytes);
    }

    /// A chain like the recorder's, with the accounts. The caller then sets the code of [`Scenario::contracts`].
    pub fn chain(&self, engine: &Engine) -> Result<Chain<MemoryState>, Error> {
        let settings = Settings { require_authorization: !self.is_first_format(), ..Settings::default() };
        let mut chain = Chain::with_settings(engine, MemoryState::default(), settings);
        let key = self.key.as_ref().map(|key| &*key.0);
        chain.set_block(Block { number: 1, time_us: GENESIS_US });
        chain.create_system_accounts(key)?;
        for name in SYSTEM_ACCOUNTS.iter().chain(&self.accounts) {
            let made = crate::State::account(chain.state(), *name)?.filter(|_| SYSTEM_ACCOUNTS.contains(name));
            let new = || Account::with_authorities(Authority::of_key(key), Authority::of_key(key));
            let mut account = made.map_or_else(new, |account| account.into_owned());
            account.privileged |= self.privileged.contains(name);
            if self.contracts.contains_key(name) {
                account = account.trusting_code_of(*name);
            }
            chain.set_account(*name, account)?;
        }
        Ok(chain)
    }

    /// Runs every step in a block of its own, each after `before_step` with its position, and compares.
    pub fn replay(&self, chain: &mut Chain<MemoryState>, mut before_step: impl FnMut(usize)) -> Result<Replay, Error> {
        let mut replay = Replay::default();
        for (position, step) in self.steps.iter().enumerate() {
            before_step(position);
            chain.set_block(Block { number: step.block_num.unwrap_or(position as u32 + 1), time_us: step.time_us });
            let mut differences = Vec::new();
            for promotion in &step.promote {
                if !chain.promote_producers(*promotion)? {
                    differences.push(("schedule", format!("one to promote from {promotion:?}"), "none".into()));
                }
            }
            replay.implicit.extend(step.on_block.as_ref().map(|header| chain.push_on_block(header)).transpose()?);
            let receipt = self.play(step, chain, &mut replay.implicit)?;
            for (part, expected, found) in differences.into_iter().chain(step.expect.differences(&receipt)) {
                let subject = format!("{part} of {}", step.title());
                replay.mismatches.push(Mismatch { step: Some(position), subject, expected, found });
            }
            replay.receipts.push(receipt);
        }
        self.compare_end(chain, &mut replay.mismatches).map(|()| replay)
    }

    fn play(&self, step: &Step, chain: &mut Chain<MemoryState>, implicit: &mut Vec<Receipt>) -> Result<Receipt, Error> {
        match &step.work {
            Work::Nothing => Ok(Receipt::default()),
            Work::Deferred(deferred) => {
                let Some(ended) = chain.push_deferred(*deferred)? else {
                    let failure = Failure::new("unknown_transaction_exception", "no such deferred transaction is due");
                    return Ok(Receipt { failure: Some(failure), ..Receipt::default() });
                };
                implicit.extend(ended.on_error);
                Ok(ended.receipt)
            }
            Work::Transaction { frame, actions, is_read_only } => {
                let [context_free_actions, actions] =
                    actions.each_ref().map(|list| steps::with_data(list, &self.files));
                let transaction =
                    Transaction { context_free_actions: context_free_actions?, actions: actions?, ..frame.clone() };
                if *is_read_only {
                    return chain.read_only(&transaction);
                }
                // The recorder of the first format sent a step with no claim as read-only, which shows only when it
                // fails. In a file that was written by hand, such a step may change the state.
                let claims_nothing = transaction.actions.iter().all(|action| action.authorization.is_empty());
                if self.is_first_format() && claims_nothing && step.expect.is_failure() {
                    let receipt = chain.read_only(&transaction)?;
                    if step.expect.differences(&receipt).is_empty() {
                        return Ok(receipt);
                    }
                }
                chain.push(&transaction)
            }
        }
    }

    fn compare_end(&self, chain: &Chain<MemoryState>, mismatches: &mut Vec<Mismatch>) -> Result<(), Error> {
        let mut comparison = Comparison::default();
        comparison.expect(None, Some(&self.tables));
        comparison.expect(Some(Index::U64), self.idx64.as_deref());
        comparison.expect(Some(Index::U128), self.idx128.as_deref());
        comparison.expect(Some(Index::U256), self.idx256.as_deref());
        comparison.expect(Some(Index::Double), self.idx_double.as_deref());
        comparison.expect(Some(Index::LongDouble), self.idx_long_double.as_deref());
        mismatches.extend(comparison.mismatches(chain.state()));
        for (name, expected) in &self.resources {
            let found = chain.resources(*name)?;
            if found != Some(*expected) {
                let (subject, expected) = (format!("resources of {name}"), format!("{expected:?}"));
                let found = found.map_or("no account".into(), |found| format!("{found:?}"));
                mismatches.push(Mismatch { step: None, subject, expected, found });
            }
        }
        Ok(())
    }
}
