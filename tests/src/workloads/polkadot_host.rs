//! The least host on which the Polkadot runtime applies transfers. It takes every signature for a right one.

use std::cell::RefCell;
use std::collections::HashMap;

use anyhow::{Context, Result, bail};
use blake2::digest::consts::{U16, U32};
use blake2::{Blake2b, Digest};

use super::{Guest, HostAccess, HostFunction, Value};

const PAGE_BYTES: u32 = 65_536;

pub(super) type Storage = HashMap<Vec<u8>, Vec<u8>>;

thread_local! {
    /// All instances on a thread share these, so each run begins by setting the storage.
    pub(super) static STORAGE: RefCell<Storage> = RefCell::default();
    static HEAP: RefCell<Heap> = RefCell::default();
}

/// It takes nothing back until the next call.
#[derive(Default)]
struct Heap {
    free: u32,
    end: u32,
}

fn allocate(guest: &mut dyn HostAccess, size: u32) -> Result<u32> {
    HEAP.with_borrow_mut(|heap| {
        let start = heap.free.next_multiple_of(8);
        heap.free = start.checked_add(size).with_context(|| format!("no room for {size} more bytes"))?;
        if heap.free > heap.end {
            let missing = heap.free.div_ceil(PAGE_BYTES).saturating_sub(guest.pages()?);
            guest.grow(missing)?;
            heap.end = guest.pages()?.saturating_mul(PAGE_BYTES);
        }
        Ok(start)
    })
}

fn place(guest: &mut dyn HostAccess, bytes: &[u8]) -> Result<u32> {
    let address = allocate(guest, bytes.len() as u32)?;
    guest.write(address, bytes).map(|()| address)
}

/// The address is the low half of a span, and the length the high half.
fn read_span(guest: &mut dyn HostAccess, span: Option<Value>) -> Result<Vec<u8>> {
    let Some(Value::I64(span)) = span else { bail!("{span:?} is no span") };
    let mut bytes = vec![0; (span >> 32) as usize];
    guest.read(span as u32, &mut bytes).map(|()| bytes)
}

fn span_with(guest: &mut dyn HostAccess, bytes: &[u8]) -> Result<Value> {
    Ok(Value::I64(i64::from(place(guest, bytes)?) | (bytes.len() as i64) << 32))
}

/// Calls the runtime with an empty heap.
pub(super) fn call(guest: &mut dyn Guest, export: &str, input: &[u8]) -> Result<Vec<u8>> {
    let (free, end) = (guest.global("__heap_base")?.unsigned()?, guest.pages()?.saturating_mul(PAGE_BYTES));
    HEAP.set(Heap { free, end });
    let address = place(guest, input)?;
    let output = guest.call(export, &[address.into(), (input.len() as u32).into()])?;
    read_span(guest, output)
}

/// SCALE's compact form of a number below 2^30.
pub(super) fn compact(number: usize) -> Vec<u8> {
    let (bytes, mode) = [(1, 0), (2, 1), (4, 2)][usize::from(number >= 1 << 6) + usize::from(number >= 1 << 14)];
    (number << 2 | mode).to_le_bytes()[..bytes].to_vec()
}

pub(super) fn twox<const WORDS: u64>(data: &[u8]) -> Vec<u8> {
    (0..WORDS).flat_map(|seed| twox_hash::XxHash64::oneshot(seed, data).to_le_bytes()).collect()
}

pub(super) fn blake2_128(data: &[u8]) -> Vec<u8> {
    Blake2b::<U16>::digest(data).to_vec()
}

/// The behaviour of the import with this name, if the workloads need it.
pub(super) fn function(name: &str) -> Option<HostFunction> {
    let nothing = || -> HostFunction { Box::new(|_, _| Ok(None)) };
    Some(match name.strip_prefix("ext_")?.rsplit_once("_version_")?.0 {
        "allocator_malloc" => Box::new(|guest, arguments| Ok(Some(allocate(guest, arguments[0].unsigned()?)?.into()))),
        // No transfer here fails, so none is rolled back.
        "allocator_free" | "storage_start_transaction" | "storage_commit_transaction" | "logging_log" => nothing(),
        "crypto_sr25519_verify" => Box::new(|_, _| Ok(Some(Value::I32(1)))),
        "hashing_twox_64" => hashing(twox::<1>),
        "hashing_twox_128" => hashing(twox::<2>),
        "hashing_blake2_128" => hashing(blake2_128),
        "hashing_blake2_256" => hashing(|data| Blake2b::<U32>::digest(data).to_vec()),
        "storage_exists" => on_key(|_, storage, key, _| Ok(Some(Value::I32(storage.contains_key(&key).into())))),
        "storage_get" => on_key(|guest, storage, key, _| {
            let some = |value: &Vec<u8>| [&[1], &compact(value.len())[..], value].concat();
            span_with(guest, &storage.get(&key).map_or(vec![0], some)).map(Some)
        }),
        "storage_set" => on_key(|guest, storage, key, value| {
            storage.insert(key, read_span(guest, value)?);
            Ok(None)
        }),
        "storage_clear" => on_key(|_, storage, key, _| {
            storage.remove(&key);
            Ok(None)
        }),
        // Events and digests are only read when a block is finished.
        "storage_append" => nothing(),
        // The runtime asks this of an empty map, and hears that none of its keys is left.
        "storage_clear_prefix" => Box::new(|guest, _| span_with(guest, &[0; 5]).map(Some)),
        _ => return None,
    })
}

fn hashing(hash: fn(&[u8]) -> Vec<u8>) -> HostFunction {
    Box::new(move |guest, arguments| {
        let digest = hash(&read_span(guest, arguments.first().copied())?);
        Ok(Some(place(guest, &digest)?.into()))
    })
}

type OnKey = fn(&mut dyn HostAccess, &mut Storage, Vec<u8>, Option<Value>) -> Result<Option<Value>>;

fn on_key(work: OnKey) -> HostFunction {
    Box::new(move |guest, arguments| {
        let key = read_span(guest, arguments.first().copied())?;
        STORAGE.with_borrow_mut(|storage| work(guest, storage, key, arguments.get(1).copied()))
    })
}
