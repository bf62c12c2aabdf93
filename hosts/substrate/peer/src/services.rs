//! One node's off-chain services, in memory, behind the SDK's traits and behind those of `tierce-polkadot`.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use codec::Encode;
use sp_core::OpaquePeerId;
use sp_core::offchain::{self as sdk, HttpError, HttpRequestId, HttpRequestStatus, OpaqueNetworkState, Timestamp};
use tierce_polkadot::StorageKind;

const PEER_ID: [u8; 38] = [7; 38];

/// What calls have left with the services.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Effects {
    /// By whether the store is the persistent one, and the key.
    stored: BTreeMap<(bool, Vec<u8>), Vec<u8>>,
    pub read: BTreeSet<(bool, Vec<u8>)>,
    submitted: Vec<Vec<u8>>,
    authorized: Option<(Vec<Vec<u8>>, bool)>,
}

/// A validator with no way to the web.
#[derive(Clone, Default)]
pub struct Services(Arc<Mutex<Effects>>);

impl Services {
    pub fn effects(&self) -> MutexGuard<'_, Effects> {
        self.0.lock().expect("nothing panics with the lock")
    }

    pub fn store(&self, is_persistent: bool, key: &[u8], value: Option<&[u8]>) {
        match value {
            Some(value) => self.effects().stored.insert((is_persistent, key.into()), value.into()),
            None => self.effects().stored.remove(&(is_persistent, key.into())),
        };
    }

    fn load(&self, is_persistent: bool, key: &[u8]) -> Option<Vec<u8>> {
        self.effects().read.insert((is_persistent, key.into()));
        self.effects().stored.get(&(is_persistent, key.into())).cloned()
    }

    fn swap(&self, is_persistent: bool, key: &[u8], expected: Option<&[u8]>, value: &[u8]) -> bool {
        let is_expected = self.load(is_persistent, key).as_deref() == expected;
        is_expected.then(|| self.store(is_persistent, key, Some(value))).is_some()
    }

    /// It refuses an empty transaction.
    fn submit(&self, transaction: &[u8]) -> bool {
        self.effects().submitted.push(transaction.into());
        !transaction.is_empty()
    }
}

impl tierce_polkadot::Offchain for Services {
    fn get(&self, kind: StorageKind, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.load(kind == StorageKind::Persistent, key))
    }

    fn set(&self, kind: StorageKind, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        self.store(kind == StorageKind::Persistent, key, value);
        Ok(())
    }

    fn compare_and_set(
        &self,
        kind: StorageKind,
        key: &[u8],
        expected: Option<&[u8]>,
        value: &[u8],
    ) -> io::Result<bool> {
        Ok(self.swap(kind == StorageKind::Persistent, key, expected, value))
    }

    fn submit_transaction(&self, transaction: &[u8]) -> io::Result<bool> {
        Ok(self.submit(transaction))
    }

    fn is_validator(&self) -> bool {
        true
    }

    fn peer_id(&self) -> Option<[u8; 38]> {
        Some(PEER_ID)
    }

    fn set_authorized_nodes(&self, peers: &[Vec<u8>], only: bool) -> io::Result<()> {
        self.effects().authorized = Some((peers.into(), only));
        Ok(())
    }
}

impl sdk::DbExternalities for Services {
    fn local_storage_set(&mut self, kind: sdk::StorageKind, key: &[u8], value: &[u8]) {
        self.store(kind == sdk::StorageKind::PERSISTENT, key, Some(value));
    }

    fn local_storage_clear(&mut self, kind: sdk::StorageKind, key: &[u8]) {
        self.store(kind == sdk::StorageKind::PERSISTENT, key, None);
    }

    fn local_storage_compare_and_set(
        &mut self,
        kind: sdk::StorageKind,
        key: &[u8],
        expected: Option<&[u8]>,
        value: &[u8],
    ) -> bool {
        self.swap(kind == sdk::StorageKind::PERSISTENT, key, expected, value)
    }

    fn local_storage_get(&mut self, kind: sdk::StorageKind, key: &[u8]) -> Option<Vec<u8>> {
        self.load(kind == sdk::StorageKind::PERSISTENT, key)
    }
}

impl sdk::TransactionPool for Services {
    fn submit_transaction(&mut self, transaction: Vec<u8>) -> Result<(), ()> {
        self.submit(&transaction).then_some(()).ok_or(())
    }
}

impl sdk::Externalities for Services {
    fn is_validator(&self) -> bool {
        true
    }

    fn network_state(&self) -> Result<OpaqueNetworkState, ()> {
        Ok(OpaqueNetworkState { peer_id: OpaquePeerId(PEER_ID[..].encode()), external_addresses: Vec::new() })
    }

    fn timestamp(&mut self) -> Timestamp {
        Timestamp::from_unix_millis(std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64))
    }

    fn sleep_until(&mut self, _: Timestamp) {}

    fn random_seed(&mut self) -> [u8; 32] {
        std::array::from_fn(|_| fastrand::u8(..))
    }

    fn http_request_start(&mut self, _: &str, _: &str, _: &[u8]) -> Result<HttpRequestId, ()> {
        Err(())
    }

    fn http_request_add_header(&mut self, _: HttpRequestId, _: &str, _: &str) -> Result<(), ()> {
        Err(())
    }

    fn http_request_write_body(&mut self, _: HttpRequestId, _: &[u8], _: Option<Timestamp>) -> Result<(), HttpError> {
        Err(HttpError::Invalid)
    }

    fn http_response_wait(&mut self, ids: &[HttpRequestId], _: Option<Timestamp>) -> Vec<HttpRequestStatus> {
        vec![HttpRequestStatus::Invalid; ids.len()]
    }

    fn http_response_headers(&mut self, _: HttpRequestId) -> Vec<(Vec<u8>, Vec<u8>)> {
        Vec::new()
    }

    fn http_response_read_body(
        &mut self,
        _: HttpRequestId,
        _: &mut [u8],
        _: Option<Timestamp>,
    ) -> Result<usize, HttpError> {
        Err(HttpError::Invalid)
    }

    fn set_authorized_nodes(&mut self, peers: Vec<OpaquePeerId>, only: bool) {
        self.effects().authorized = Some((peers.into_iter().map(|peer| peer.0).collect(), only));
    }
}
