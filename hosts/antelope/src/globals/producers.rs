//! The schedules of producers. A contract proposes one; the node makes it pending, and then active.

use std::collections::BTreeSet;

use crate::error::{Stop, fail, require};
use crate::key::{self, K1, PublicKey, R1};
use crate::name::Name;
use crate::packing::{Packed, Reader, packed_fields};

const MAX_PRODUCERS: usize = 125;

/// Who makes blocks, in turn.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    /// One more than that of the schedule before it.
    pub version: u32,
    /// In their order. A stage that holds no schedule has none.
    pub producers: Vec<Producer>,
}
packed_fields!(Schedule: version, producers);

/// An account that makes blocks, and the keys that sign them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Producer {
    /// The account.
    pub name: Name,
    /// What the weights of a block's signatures must reach.
    pub threshold: u32,
    /// Packed public keys, with their weights.
    pub keys: Vec<(Vec<u8>, u16)>,
}

/// The three stages that a schedule passes through.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedules {
    /// What a contract has proposed.
    pub proposed: Schedule,
    /// The number of the block in which it did so.
    pub proposed_in: u32,
    /// The one that is next.
    pub pending: Schedule,
    /// The one that makes blocks now. At first it has `eosio` alone.
    pub active: Schedule,
}
packed_fields!(Schedules: proposed, proposed_in, pending, active);

/// Which schedule moves on to its next stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Promotion {
    /// The proposed one becomes pending. Leap does so once the block that proposed it is irreversible.
    Proposed,
    /// The pending one becomes active. Leap does so once the block that made it pending is irreversible.
    Pending,
}

impl Packed for Producer {
    fn read(reader: &mut Reader<'_>) -> Result<Producer, Stop> {
        let (name, kind) = (reader.read()?, reader.length()?);
        require!(kind == 0, "assert_exception", "there is no signing authority of type {kind}");
        Ok(Producer { name, threshold: reader.read()?, keys: key::read_weighted(reader)? })
    }

    fn write(&self, packed: &mut Vec<u8>) {
        ((self.name, 0u8), self.threshold).write(packed);
        key::write_weighted(&self.keys, packed);
    }
}

impl Producer {
    /// Reads a proposal, and checks all but that its accounts exist.
    pub(crate) fn unpack_all(format: u64, packed: &[u8]) -> Result<Vec<Producer>, Stop> {
        let with_one_key = |(name, key): (Name, PublicKey)| Producer { name, threshold: 1, keys: vec![(key.0, 1)] };
        let producers: Vec<Producer> = match format {
            0 => Vec::from_packed(packed)?.into_iter().map(with_one_key).collect(),
            1 => Vec::from_packed(packed)?,
            _ => return Err(fail("wasm_execution_error", format!("there is no format {format} of schedules"))),
        };
        let names: BTreeSet<_> = producers.iter().map(|producer| producer.name).collect();
        let is_sound = (1..=MAX_PRODUCERS).contains(&producers.len()) && names.len() == producers.len();
        require!(is_sound, "wasm_execution_error", "a schedule has 1 to {MAX_PRODUCERS} producers, each once");
        for Producer { name, threshold, keys } in &producers {
            if format == 0 {
                check_point(&keys[0].0)?;
            }
            let weight: u64 = keys.iter().map(|(_, weight)| u64::from(*weight)).sum();
            let are_distinct = keys.iter().map(|(key, _)| key).collect::<BTreeSet<_>>().len() == keys.len();
            let is_sound = are_distinct && (1..=weight).contains(&(*threshold).into());
            require!(is_sound, "wasm_execution_error", "the authority of {name} repeats a key or cannot be met");
        }
        Ok(producers)
    }
}

/// Leap looks closely only at an R1 key.
fn check_point(key: &[u8]) -> Result<(), Stop> {
    let is_empty = match key {
        [K1, point @ ..] => point.iter().all(|byte| *byte == 0),
        [R1, 0, ..] => true,
        [R1, point @ ..] => {
            let is_point = matches!(point[0], 2 | 3) && p256::PublicKey::from_sec1_bytes(point).is_ok();
            require!(is_point, "exception", "a producer's key is not on its curve");
            false
        }
        _ => false,
    };
    require!(!is_empty, "wasm_execution_error", "a producer's key is empty");
    Ok(())
}

impl Schedules {
    /// `key` signs for `eosio`.
    pub(crate) fn at_genesis(key: Option<&[u8]>) -> Schedules {
        let keys = key.and_then(|key| PublicKey::from_packed(key).ok()).map(|key| (key.0, 1)).into_iter().collect();
        let active = Schedule { version: 0, producers: vec![Producer { name: Name::SYSTEM, threshold: 1, keys }] };
        Schedules { proposed: Schedule::default(), proposed_in: 0, pending: Schedule::default(), active }
    }

    /// Gives the new version, unless that would change nothing or an earlier block's proposal is still waiting.
    pub(crate) fn propose(&mut self, producers: Vec<Producer>, block: u32) -> Option<u32> {
        let latest = if self.pending.producers.is_empty() { &self.active } else { &self.pending };
        let is_waiting = !self.proposed.producers.is_empty() && self.proposed_in != block;
        if is_waiting || producers == self.proposed.producers || producers == latest.producers {
            return None;
        }
        (self.proposed, self.proposed_in) = (Schedule { version: latest.version.wrapping_add(1), producers }, block);
        Some(self.proposed.version)
    }

    /// Gives whether there was a schedule to promote, and room for it.
    pub(crate) fn promote(&mut self, promotion: Promotion) -> bool {
        let (from, to) = match promotion {
            Promotion::Proposed if self.pending.producers.is_empty() => (&mut self.proposed, &mut self.pending),
            Promotion::Proposed => return false,
            Promotion::Pending => (&mut self.pending, &mut self.active),
        };
        let is_there = !from.producers.is_empty();
        if is_there {
            *to = std::mem::take(from);
        }
        is_there
    }
}
