//! The steps of a scenario, as its file has them.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::expectation::Expectation;
use super::{Hex, Unknown, decimal};
use crate::{Action, DeferredId, Error, Header, Name, PermissionLevel, Promotion, Transaction};

/// Leap takes no action with more data.
const MAX_DATA_BYTES: usize = 32 << 20;

pub(super) type Files = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub time_us: u64,
    pub block_num: Option<u32>,
    pub promote: Vec<Promotion>,
    pub on_block: Option<Vec<u8>>,
    pub work: Work,
    pub expect: Expectation,
    pub unknown: Unknown,
}

#[derive(Clone, Debug)]
pub(super) enum Work {
    /// A transaction that has all but its actions, the context-free ones, and the others.
    Transaction {
        frame: Transaction,
        actions: [Vec<ListedAction>; 2],
        is_read_only: bool,
    },
    Deferred(DeferredId),
    Nothing,
}

#[derive(Deserialize)]
struct RawStep {
    time_us: u64,
    block_num: Option<u32>,
    #[serde(default)]
    promote: Vec<Promotion>,
    onblock_hex: Option<Hex>,
    account: Option<Name>,
    name: Option<Name>,
    authorization: Option<Vec<PermissionLevel>>,
    data_hex: Option<Hex>,
    actions: Option<Vec<ListedAction>>,
    #[serde(default)]
    context_free_actions: Vec<ListedAction>,
    #[serde(default)]
    context_free_data: Vec<Hex>,
    #[serde(default)]
    header: Header,
    keys: Option<Vec<Hex>>,
    #[serde(default)]
    read_only: bool,
    deferred: Option<RawDeferred>,
    expect: Expectation,
    #[serde(default, rename = "note")]
    _note: IgnoredAny,
    #[serde(default, rename = "args")]
    _args: IgnoredAny,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawDeferred {
    sender: Name,
    #[serde(deserialize_with = "decimal")]
    id: u128,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "RawAction")]
pub(super) struct ListedAction {
    /// With no data.
    pub action: Action,
    pub parts: Vec<Part>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawAction {
    account: Name,
    name: Name,
    authorization: Vec<PermissionLevel>,
    data_hex: Option<Hex>,
    data_parts: Option<Vec<Part>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "expected hex, or `hex` and `repeat`, or `file`")]
pub(super) enum Part {
    Once(Hex),
    Repeated { hex: Hex, repeat: usize },
    File { file: String },
}

impl TryFrom<RawAction> for ListedAction {
    type Error = String;

    fn try_from(RawAction { account, name, authorization, data_hex, data_parts }: RawAction) -> Result<Self, String> {
        let parts = match (data_hex, data_parts) {
            (Some(data), None) => vec![Part::Once(data)],
            (None, Some(parts)) => parts,
            _ => return Err("an action has either `data_hex` or `data_parts`".into()),
        };
        let repeated = |part: &Part| match part {
            Part::Repeated { hex, repeat } => hex.0.len().saturating_mul(*repeat),
            _ => 0,
        };
        if parts.iter().map(repeated).fold(0, usize::saturating_add) > MAX_DATA_BYTES {
            return Err(format!("an action's data is more than {MAX_DATA_BYTES} bytes"));
        }
        Ok(ListedAction { action: Action { account, name, authorization, data: Vec::new() }, parts })
    }
}

/// Puts together the data of a step's actions.
pub(super) fn with_data(listed: &[ListedAction], files: &Files) -> Result<Vec<Action>, Error> {
    let mut room = MAX_DATA_BYTES;
    let mut complete = |ListedAction { action, parts }: &ListedAction| {
        let mut action = action.clone();
        for part in parts {
            let (bytes, count) = match part {
                Part::Once(hex) => (&hex.0, 1),
                Part::Repeated { hex, repeat } => (&hex.0, *repeat),
                Part::File { file } => (files.get(file).ok_or_else(|| Error::NoFile(file.clone()))?, 1),
            };
            let too_much = || Error::OverLimit(format!("a step's data is more than {MAX_DATA_BYTES} bytes"));
            room = room.checked_sub(bytes.len() * count).ok_or_else(too_much)?;
            action.data.extend(bytes.repeat(count));
        }
        Ok(action)
    };
    listed.iter().map(&mut complete).collect()
}

impl<'de> Deserialize<'de> for Step {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Step, D::Error> {
        use serde::de::Error as _;
        let raw = RawStep::deserialize(deserializer)?;
        let has_one =
            raw.account.is_some() || raw.name.is_some() || raw.authorization.is_some() || raw.data_hex.is_some();
        let actions = match (has_one, raw.actions, &raw.deferred) {
            (true, None, None) => {
                let missing = D::Error::missing_field;
                let action = Action {
                    account: raw.account.ok_or_else(|| missing("account"))?,
                    name: raw.name.ok_or_else(|| missing("name"))?,
                    authorization: raw.authorization.ok_or_else(|| missing("authorization"))?,
                    data: Vec::new(),
                };
                Some(vec![ListedAction {
                    action,
                    parts: vec![Part::Once(raw.data_hex.ok_or_else(|| missing("data_hex"))?)],
                }])
            }
            (false, actions, None) | (false, actions @ None, Some(_)) => actions,
            _ => return Err(D::Error::custom("a step has one of `account`, `actions` and `deferred`")),
        };
        let bytes = |list: Vec<Hex>| list.into_iter().map(|hex| hex.0).collect();
        let (context_free_data, keys) = (bytes(raw.context_free_data), raw.keys.map(bytes));
        let frame = Transaction { header: raw.header, context_free_data, keys, ..Transaction::default() };
        let work = match (actions, raw.deferred) {
            (Some(actions), _) => {
                Work::Transaction { frame, actions: [raw.context_free_actions, actions], is_read_only: raw.read_only }
            }
            _ if frame != Transaction::default() || !raw.context_free_actions.is_empty() || raw.read_only => {
                return Err(D::Error::missing_field("actions"));
            }
            (None, Some(RawDeferred { sender, id })) => Work::Deferred(DeferredId { sender, id }),
            (None, None) => Work::Nothing,
        };
        let RawStep { time_us, block_num, promote, onblock_hex, expect, unknown, .. } = raw;
        Ok(Step { time_us, block_num, promote, on_block: onblock_hex.map(|hex| hex.0), work, expect, unknown })
    }
}

impl Step {
    pub fn actions(&self) -> impl DoubleEndedIterator<Item = &ListedAction> {
        let lists: &[_] = if let Work::Transaction { actions, .. } = &self.work { actions } else { &[] };
        lists.iter().flatten()
    }

    /// What to call it in a report.
    pub fn title(&self) -> String {
        match (&self.work, self.actions().next_back()) {
            (Work::Deferred(DeferredId { sender, id }), _) => format!("{sender}'s deferred transaction {id}"),
            (_, Some(ListedAction { action, .. })) => format!("{}::{}", action.account, action.name),
            (_, None) => "the block".into(),
        }
    }
}
