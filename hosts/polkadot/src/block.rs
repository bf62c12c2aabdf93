//! Blocks, as `chain_getBlock` gives them.

use serde::Deserialize;

use crate::error::Error;
use crate::hashing::blake2;
use crate::json::{Hex, read_json};
use crate::scale;

const SEAL: u8 = 5;

/// A block with its seal.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Block {
    /// The hash of the block before.
    pub parent_hash: [u8; 32],
    /// Its number.
    pub number: u32,
    /// The state's root after it.
    pub state_root: [u8; 32],
    /// The root of its extrinsics.
    pub extrinsics_root: [u8; 32],
    /// The header's digest items, each in SCALE.
    pub logs: Vec<Vec<u8>>,
    /// Its extrinsics, each in SCALE.
    pub extrinsics: Vec<Vec<u8>>,
}

#[derive(Deserialize)]
struct Body {
    header: Header,
    extrinsics: Vec<Hex>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Header {
    parent_hash: Hex,
    number: serde_json::Value,
    state_root: Hex,
    extrinsics_root: Hex,
    digest: Digest,
}

#[derive(Deserialize)]
struct Digest {
    logs: Vec<Hex>,
}

impl Block {
    /// Reads a result of `chain_getBlock`, with or without its JSON-RPC envelope.
    pub fn from_json(text: &str) -> Result<Block, Error> {
        let json: serde_json::Value =
            serde_json::from_str(text).map_err(|error| Error::Malformed(format!("not a block in JSON: {error}")))?;
        let result = json.get("result").unwrap_or(&json);
        let Body { header, extrinsics } = read_json(result.get("block").unwrap_or(result), "block")?;
        let wrong = |field: &str, wanted: &str| Error::Malformed(format!("`block.header.{field}` must be {wanted}"));
        let hash = |hash: Hex, field| hash.0.try_into().map_err(|_| wrong(field, "32 bytes"));
        let number = header
            .number
            .as_u64()
            .or_else(|| u64::from_str_radix(header.number.as_str()?.strip_prefix("0x")?, 16).ok());
        Ok(Block {
            parent_hash: hash(header.parent_hash, "parentHash")?,
            number: number
                .and_then(|number| number.try_into().ok())
                .ok_or_else(|| wrong("number", "a 32-bit number, or one in hexadecimal after 0x"))?,
            state_root: hash(header.state_root, "stateRoot")?,
            extrinsics_root: hash(header.extrinsics_root, "extrinsicsRoot")?,
            logs: header.digest.logs.into_iter().map(|log| log.0).collect(),
            extrinsics: extrinsics.into_iter().map(|extrinsic| extrinsic.0).collect(),
        })
    }

    /// The hash of its header.
    pub fn hash(&self) -> [u8; 32] {
        blake2(&self.header(&self.logs))
    }

    /// What `Core_execute_block` takes: the seal is no business of the runtime's.
    pub fn without_seal(&self) -> Vec<u8> {
        let is_sealed = self.logs.last().is_some_and(|log| log.first() == Some(&SEAL));
        [self.header(&self.logs[..self.logs.len() - usize::from(is_sealed)]), scale::list(&self.extrinsics)].concat()
    }

    fn header(&self, logs: &[Vec<u8>]) -> Vec<u8> {
        [
            &self.parent_hash[..],
            &scale::compact(self.number as usize),
            &self.state_root,
            &self.extrinsics_root,
            &scale::list(logs),
        ]
        .concat()
    }
}
