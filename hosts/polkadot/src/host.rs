//! The state of one call, and how host functions reach the guest's memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use tierce::{Caller, Engine, Halt, MemoryView};

use crate::allocator::{Allocated, Allocator};
use crate::error::{abort, service};
use crate::http::Requests;
use crate::keystore::{KeyType, Scheme};
use crate::overlay::Overlay;
use crate::scale::Reader;
use crate::settings::Settings;
use crate::trie::StateVersion;

pub(crate) const CALL_FEE: u64 = 20;
const STORAGE_FEE: u64 = 500;
pub(crate) const PAGE_FEE: u64 = 8192;
const NO_HEAP: &str = "this needs the host's allocator, and the runtime exports no `__heap_base`";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// It may use the keystore and the off-chain services.
    Offchain,
    Block,
    /// Asking a runtime for its version or its genesis. It must not ask another for a version.
    Loading,
}

pub(crate) struct Host {
    pub engine: Engine,
    pub settings: Arc<Settings>,
    pub purpose: Purpose,
    /// Whether the entry point takes its input in the heap, as all do that polkadot-sdk can call.
    pub is_legacy: bool,
    /// Whether the start function of such a call is running. polkadot-sdk gives its host functions no memory.
    pub is_starting: bool,
    pub state: Overlay,
    pub state_version: StateVersion,
    pub input: Vec<u8>,
    pub allocator: Option<Allocator>,
    /// Each list as it was first seen.
    pub key_lists: BTreeMap<(Scheme, KeyType), Vec<Vec<u8>>>,
    /// Whether all of the open batch of signatures is good.
    pub batch: Option<bool>,
    pub requests: Requests,
    /// What the runtime last printed or logged as an error, which after a panic says why.
    pub last_message: Option<String>,
}

pub(crate) type Guest<'a> = Caller<'a, Host>;

/// A pointer in the low half, and a size in the high one.
pub(crate) fn unpack(span: u64) -> (u32, u32) {
    (span as u32, (span >> 32) as u32)
}

#[inline]
pub(crate) fn try_allocate(
    allocator: &mut Option<Allocator>,
    mut memory: MemoryView<'_>,
    size: u32,
) -> Result<Allocated, Halt> {
    allocator.as_mut().ok_or(NO_HEAP).and_then(|allocator| allocator.allocate(&mut memory, size)).map_err(abort)
}

/// Each checks bounds, then pays by the size, then works.
pub(crate) trait Access {
    /// The bytes of a span, paid at `rate` for each.
    fn paid(&mut self, span: u64, rate: u64) -> Result<Vec<u8>, Halt>;
    fn array<const N: usize>(&mut self, address: u32) -> Result<[u8; N], Halt>;
    /// Fails unless the span lies in the memory, even an empty one. Gives its size.
    fn room(&mut self, span: u64) -> Result<usize, Halt>;
    /// Writes as much as fits, and gives how much that is.
    fn fill(&mut self, span: u64, bytes: &[u8]) -> Result<u32, Halt>;
    fn malloc(&mut self, size: u32) -> Result<u32, Halt>;
    fn free(&mut self, pointer: u32) -> Result<(), Halt>;
    /// Works on the state, and pays for what that took.
    fn storage<T>(&mut self, work: impl FnOnce(&mut Overlay) -> std::io::Result<T>) -> Result<T, Halt>;
    /// Fails in a block, whose outcome must not depend on this node.
    fn offchain(&mut self) -> Result<&mut Host, Halt>;

    fn bytes(&mut self, span: u64) -> Result<Vec<u8>, Halt> {
        self.paid(span, 1)
    }

    fn decode<T>(&mut self, span: u64, read: impl FnOnce(&mut Reader<'_>) -> Option<T>) -> Result<T, Halt> {
        read(&mut Reader(&self.bytes(span)?)).ok_or_else(|| abort("a host function's argument is not valid SCALE"))
    }

    fn text(&mut self, span: u64) -> Result<String, Halt> {
        String::from_utf8(self.bytes(span)?).map_err(|_| abort("a host function's argument is not UTF-8"))
    }

    fn put(&mut self, address: u32, bytes: &[u8]) -> Result<(), Halt> {
        self.fill(span(address, bytes.len()), bytes).map(drop)
    }

    /// Copies into a new allocation, and gives its span.
    fn give(&mut self, bytes: &[u8]) -> Result<u64, Halt> {
        let address = self.malloc(bytes.len().try_into().unwrap_or(u32::MAX))?;
        self.put(address, bytes).map(|()| span(address, bytes.len()))
    }

    fn give_pointer(&mut self, bytes: &[u8]) -> Result<u32, Halt> {
        self.give(bytes).map(|span| span as u32)
    }
}

pub(crate) fn span(address: u32, len: usize) -> u64 {
    (len as u64) << 32 | u64::from(address)
}

impl Access for Guest<'_> {
    fn paid(&mut self, span: u64, rate: u64) -> Result<Vec<u8>, Halt> {
        let (len, address) = (self.room(span)?, span as u32);
        self.charge_fuel(CALL_FEE + rate * len as u64)?;
        Ok(self.memory().get(address, len as u32)?.to_vec())
    }

    fn array<const N: usize>(&mut self, address: u32) -> Result<[u8; N], Halt> {
        self.room(span(address, N))?;
        Ok(self.memory().read(address)?)
    }

    #[inline]
    fn room(&mut self, span: u64) -> Result<usize, Halt> {
        if self.data().is_starting {
            return Err(abort("a host function cannot reach the memory from the start function"));
        }
        let (address, len) = unpack(span);
        Ok(self.memory().get(address, len)?.len())
    }

    #[inline]
    fn fill(&mut self, span: u64, bytes: &[u8]) -> Result<u32, Halt> {
        let len = self.room(span)?.min(bytes.len());
        self.charge_fuel(CALL_FEE + len as u64 / 8)?;
        self.memory().write(span as u32, &bytes[..len])?;
        Ok(len as u32)
    }

    #[inline]
    fn malloc(&mut self, size: u32) -> Result<u32, Halt> {
        self.charge_fuel(CALL_FEE)?;
        loop {
            let (memory, host) = self.memory_and_data();
            match try_allocate(&mut host.allocator, memory, size)? {
                Allocated::At(address) => return Ok(address),
                Allocated::AfterGrowing(pages) => {
                    self.charge_fuel(PAGE_FEE * u64::from(pages))?;
                    let memory = self.instance().memory(self)?;
                    memory.grow(self, pages)?.ok_or_else(|| abort("the allocator ran out of space"))?;
                }
            }
        }
    }

    #[inline]
    fn free(&mut self, pointer: u32) -> Result<(), Halt> {
        self.charge_fuel(CALL_FEE)?;
        let (mut memory, host) = self.memory_and_data();
        host.allocator.as_mut().ok_or(NO_HEAP).and_then(|allocator| allocator.free(&mut memory, pointer)).map_err(abort)
    }

    fn storage<T>(&mut self, work: impl FnOnce(&mut Overlay) -> std::io::Result<T>) -> Result<T, Halt> {
        let result = work(&mut self.data_mut().state).map_err(service)?;
        self.charge_fuel(STORAGE_FEE + self.data().state.take_work()).map(|()| result)
    }

    fn offchain(&mut self) -> Result<&mut Host, Halt> {
        self.charge_fuel(STORAGE_FEE)?;
        let host = Some(self.data_mut()).filter(|host| host.purpose == Purpose::Offchain);
        host.ok_or_else(|| abort("the keystore and the off-chain services are not there while a block runs"))
    }
}
