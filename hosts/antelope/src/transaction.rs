//! Transactions, and their packed form.

use sha2::{Digest, Sha256};

use crate::action::Action;
use crate::error::{Failure, Stop};
use crate::packing::{Packed, Reader, pack_bytes, pack_length};

/// Actions that succeed or fail together.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transaction {
    /// What comes before the actions.
    pub header: Header,
    /// These run first, claim no permission, and cannot reach the chain's state.
    pub context_free_actions: Vec<Action>,
    /// The actions, in order.
    pub actions: Vec<Action>,
    /// Each with its type. Only a transaction that a contract defers may have any.
    pub extensions: Vec<(u16, Vec<u8>)>,
    /// What context-free actions read with `get_context_free_data`.
    pub context_free_data: Vec<Vec<u8>>,
    /// The packed public keys whose signatures the caller has verified. With `None`, every claim counts as signed.
    pub keys: Option<Vec<Vec<u8>>>,
}

/// The start of a transaction. Contracts can read all of it, but the chain acts only on the delay; the node checks the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Header {
    /// When it expires, in seconds since 1970.
    pub expiration: u32,
    /// The low bits of the number of a block that it builds on.
    pub ref_block_num: u16,
    /// A part of that block's id.
    pub ref_block_prefix: u32,
    /// The most NET that it may be billed, in words of 8 bytes.
    pub max_net_usage_words: u32,
    /// The most CPU time that it may be billed.
    pub max_cpu_usage_ms: u8,
    /// If this is not zero, the actions are deferred for so many seconds.
    pub delay_sec: u32,
}

impl Transaction {
    /// A transaction whose claims all count as signed.
    pub fn new(actions: impl IntoIterator<Item = Action>) -> Transaction {
        Transaction { actions: actions.into_iter().collect(), ..Transaction::default() }
    }

    /// Reads a packed transaction, which holds neither keys nor context-free data. No key counts as having signed it.
    pub fn unpack(packed: &[u8]) -> Result<Transaction, Failure> {
        Transaction::from_packed(packed).map_err(|stop| match stop {
            Stop::Failed(failure) => *failure,
            other => Failure::new("exception", other.to_string()),
        })
    }

    /// Its packed form, which is what gets signed.
    pub fn pack(&self) -> Vec<u8> {
        let size = |action: &Action| 24 + 16 * action.authorization.len() + action.data.len();
        let mut packed = Vec::with_capacity(32 + self.actions.iter().map(size).sum::<usize>());
        self.write(&mut packed);
        packed
    }

    /// The SHA-256 of its packed form.
    pub fn id(&self) -> [u8; 32] {
        Sha256::digest(self.pack()).into()
    }
}

impl Packed for Transaction {
    fn read(reader: &mut Reader<'_>) -> Result<Transaction, Stop> {
        Ok(Transaction {
            header: reader.read()?,
            context_free_actions: reader.read()?,
            actions: reader.read()?,
            extensions: reader.list(|reader| Ok((reader.read()?, reader.bytes()?.to_vec())))?,
            context_free_data: Vec::new(),
            keys: Some(Vec::new()),
        })
    }

    fn write(&self, packed: &mut Vec<u8>) {
        self.header.write(packed);
        self.context_free_actions.write(packed);
        self.actions.write(packed);
        pack_length(self.extensions.len(), packed);
        for (kind, data) in &self.extensions {
            kind.write(packed);
            pack_bytes(data, packed);
        }
    }
}

impl Packed for Header {
    fn read(reader: &mut Reader<'_>) -> Result<Header, Stop> {
        Ok(Header {
            expiration: reader.read()?,
            ref_block_num: reader.read()?,
            ref_block_prefix: reader.read()?,
            max_net_usage_words: reader.length()?,
            max_cpu_usage_ms: reader.read()?,
            delay_sec: reader.length()?,
        })
    }

    fn write(&self, packed: &mut Vec<u8>) {
        ((self.expiration, self.ref_block_num), self.ref_block_prefix).write(packed);
        pack_length(self.max_net_usage_words as usize, packed);
        self.max_cpu_usage_ms.write(packed);
        pack_length(self.delay_sec as usize, packed);
    }
}
