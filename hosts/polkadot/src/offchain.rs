//! What a node offers to off-chain workers.

use std::collections::HashMap;
use std::io;
use std::sync::Mutex;

use crate::lock;

/// One of the two off-chain stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StorageKind {
    /// It survives a change of fork. Blocks write their off-chain index here.
    Persistent,
    /// It need not.
    Local,
}

/// The node as an off-chain worker sees it. An error is this node's own trouble.
pub trait Offchain: Send + Sync {
    /// The value of a key.
    fn get(&self, kind: StorageKind, key: &[u8]) -> io::Result<Option<Vec<u8>>>;

    /// Sets a value, or with `None` removes it.
    fn set(&self, kind: StorageKind, key: &[u8], value: Option<&[u8]>) -> io::Result<()>;

    /// In one step, sets a value if the present one is `expected`, and says whether it was.
    fn compare_and_set(&self, kind: StorageKind, key: &[u8], expected: Option<&[u8]>, value: &[u8])
    -> io::Result<bool>;

    /// Offers a transaction to the pool, and says whether that took it.
    fn submit_transaction(&self, transaction: &[u8]) -> io::Result<bool>;

    /// Whether the node is a validator.
    fn is_validator(&self) -> bool;

    /// The node's identity on the network, if it has one.
    fn peer_id(&self) -> Option<[u8; 38]>;

    /// Names the peers that the node is to keep, and says whether it is to talk to no others. By default nothing is done.
    fn set_authorized_nodes(&self, _peers: &[Vec<u8>], _are_the_only_ones: bool) -> io::Result<()> {
        Ok(())
    }
}

type Stores = HashMap<(StorageKind, Vec<u8>), Vec<u8>>;

/// Stores and a pool of transactions in memory.
#[derive(Debug, Default)]
pub struct MemoryOffchain {
    /// Default `false`.
    pub is_validator: bool,
    /// Default `None`.
    pub peer_id: Option<[u8; 38]>,
    stores: Mutex<Stores>,
    transactions: Mutex<Vec<Vec<u8>>>,
}

impl MemoryOffchain {
    /// Empties the pool, and gives what was submitted.
    pub fn take_transactions(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut lock(&self.transactions))
    }
}

impl Offchain for MemoryOffchain {
    fn get(&self, kind: StorageKind, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(lock(&self.stores).get(&(kind, key.into())).cloned())
    }

    fn set(&self, kind: StorageKind, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        match value {
            Some(value) => lock(&self.stores).insert((kind, key.into()), value.into()),
            None => lock(&self.stores).remove(&(kind, key.into())),
        };
        Ok(())
    }

    fn compare_and_set(
        &self,
        kind: StorageKind,
        key: &[u8],
        expected: Option<&[u8]>,
        value: &[u8],
    ) -> io::Result<bool> {
        let (mut stores, key) = (lock(&self.stores), (kind, key.to_vec()));
        let is_as_expected = stores.get(&key).map(Vec::as_slice) == expected;
        stores.extend(is_as_expected.then(|| (key, value.into())));
        Ok(is_as_expected)
    }

    /// It refuses one that it has already.
    fn submit_transaction(&self, transaction: &[u8]) -> io::Result<bool> {
        let mut pool = lock(&self.transactions);
        let is_new = !pool.iter().any(|other| other == transaction);
        pool.extend(is_new.then(|| transaction.into()));
        Ok(is_new)
    }

    fn is_validator(&self) -> bool {
        self.is_validator
    }

    fn peer_id(&self) -> Option<[u8; 38]> {
        self.peer_id
    }
}

pub(crate) fn random_bytes() -> io::Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(|error| io::Error::other(error.to_string()))
}

/// Milliseconds since 1970.
pub(crate) fn timestamp() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
