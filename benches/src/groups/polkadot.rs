//! Times Polkadot's metadata with the same host logic on Tierce and on Wasmtime, and importing blocks.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tierce::{Engine, Tier};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_polkadot::allocator::{Allocated, Allocator, Heap};
use tierce_polkadot::{Chain, MemoryStorage, Settings, hashing};
use tierce_tests::{assemble, corpus, polkadot};
use wasmtime::{AsContextMut, Caller, Extern, Memory};

use crate::engines::{Tierce, wasmtime_pools};

const ROUNDS: usize = 60;
const IMPORT_ROUNDS: usize = 5;
const MAX_PAGES: u32 = 2048;

#[derive(Default, clap::Args)]
pub struct Options {
    /// Also time importing these blocks of Westend
    #[arg(long, value_name = "FILE", env = "WESTEND_BLOCKS")]
    pub westend_blocks: Option<PathBuf>,
}

impl Options {
    pub fn from_environment() -> Options {
        Options { westend_blocks: std::env::var_os("WESTEND_BLOCKS").map(PathBuf::from) }
    }
}

pub fn run(options: &Options) -> Result<Vec<Figure>> {
    eprintln!("Measuring Polkadot");
    let mut figures = vec![("metadata_vs_wasmtime", metadata()?)];
    match &options.westend_blocks {
        Some(path) => figures.extend(import(&polkadot::read_blocks(path)?)?),
        None => println!("No block was imported: give --westend-blocks, or set WESTEND_BLOCKS."),
    }
    Ok(figures)
}

fn metadata() -> Result<f64> {
    let (tierce, wasm) = (Tierce::optimized()?, corpus::read("polkadot-9160.wasm")?);
    let mut chain = Chain::new(&tierce.engine, MemoryStorage::with_code(&wasm), Settings::default());
    let with_own_memory = with_own_memory(&wasm)?;
    let [first, second] = wasmtime_pools()?.map(|engine| link(&wasmtime::Module::new(&engine, &with_own_memory)?));
    let peers = [first?, second?];
    let times @ [ours, first, second] = best_of(ROUNDS, |index| {
        let (metadata, time) =
            timed(
                || if index == 0 { Ok(chain.call("Metadata_metadata", &[])?.output) } else { call(&peers[index - 1]) },
            )?;
        polkadot::verify_metadata(&metadata).map(|()| time)
    })?;
    let mut table = Table::new("ms", ["Tierce", "Wasmtime, scanning", "Wasmtime, clearing"]);
    table.add_milliseconds("Metadata_metadata", &times);
    print!("{table}");
    Ok(ours.div_duration_f64(first.min(second)))
}

/// Each time is from a new engine and the chain spec's text to the last block.
fn import(blocks: &[tierce_polkadot::Block]) -> Result<[Figure; 2]> {
    let warm = Tierce::new(None)?;
    polkadot::westend(&warm.engine)?.runtime()?.module().prepare(Tier::Optimized)?;
    let times = best_of(IMPORT_ROUNDS, |index| {
        let cold = Tierce::new(None)?;
        let engine = Engine::new([&cold, &warm][index].engine.config().clone())?;
        let all = || {
            polkadot::westend(&engine)
                .and_then(|mut chain| blocks.iter().try_for_each(|block| Ok(chain.import(block).map(drop)?)))
        };
        Ok(timed(all)?.1)
    })?;
    let [cold, warm] = times.map(|time| blocks.len() as f64 / time.as_secs_f64());
    Ok([("westend_blocks_per_second_cold", cold), ("westend_blocks_per_second_warm", warm)])
}

/// Wasmtime pools only a memory that the module defines, so nodes rewrite the import like this.
fn with_own_memory(wasm: &[u8]) -> Result<Vec<u8>> {
    let text = wasmprinter::print_bytes(wasm)?;
    let (before, rest) =
        text.split_once(r#"(import "env" "memory" (memory (;0;) "#).context("no memory is imported")?;
    let (pages, after) = rest.split_once("))").context("the import is cut")?;
    let defined = after.replacen("(table ", &format!(r#"(memory (export "memory") {pages}) (table "#), 1);
    Ok(assemble(&(before.to_owned() + &defined))?)
}

type Host = Option<(Memory, Allocator)>;

struct Bytes<'a>(&'a mut [u8]);

impl Heap for Bytes<'_> {
    fn bytes(&self) -> &[u8] {
        self.0
    }

    fn set_header(&mut self, address: u32, header: u64) -> Option<()> {
        self.0.get_mut(address as usize..)?.first_chunk_mut().map(|bytes| *bytes = header.to_le_bytes())
    }
}

/// Pays what Tierce's host pays, and lends the memory and the allocator.
fn enter(store: &mut impl AsContextMut<Data = Host>) -> wasmtime::Result<(Bytes<'_>, &mut Allocator)> {
    let (mut store, missing) = (store.as_context_mut(), || wasmtime::Error::msg("there is no instance"));
    store.set_fuel(store.get_fuel()?.checked_sub(20).ok_or(wasmtime::Trap::OutOfFuel)?)?;
    let memory = store.data().as_ref().ok_or_else(missing)?.0;
    let (bytes, host) = memory.data_and_store_mut(store);
    Ok((Bytes(bytes), &mut host.as_mut().ok_or_else(missing)?.1))
}

fn malloc(store: &mut impl AsContextMut<Data = Host>, size: u32) -> wasmtime::Result<u32> {
    loop {
        let (mut heap, allocator) = enter(store)?;
        match allocator.allocate(&mut heap, size).map_err(wasmtime::Error::msg)? {
            Allocated::At(address) => return Ok(address),
            Allocated::AfterGrowing(pages) => {
                let memory = store.as_context().data().as_ref().map(|host| host.0);
                memory.map(|memory| memory.grow(&mut *store, pages.into())).transpose()?;
            }
        }
    }
}

/// It has the functions that this call uses.
fn link(module: &wasmtime::Module) -> Result<wasmtime::InstancePre<Host>> {
    let mut linker = wasmtime::Linker::new(module.engine());
    linker.func_wrap("env", "ext_logging_max_level_version_1", || 1u32)?;
    linker.func_wrap("env", "ext_allocator_malloc_version_1", |mut caller: Caller<'_, Host>, size: u32| {
        malloc(&mut caller, size)
    })?;
    linker.func_wrap("env", "ext_allocator_free_version_1", |mut caller: Caller<'_, Host>, pointer: u32| {
        let (mut heap, allocator) = enter(&mut caller)?;
        allocator.free(&mut heap, pointer).map_err(wasmtime::Error::msg)
    })?;
    linker.func_wrap("env", "ext_hashing_twox_128_version_1", |mut caller: Caller<'_, Host>, data: u64| {
        let (address, (heap, _)) = (malloc(&mut caller, 16)?, enter(&mut caller)?);
        let hash = hashing::twox::<16>(&heap.0[data as u32 as usize..][..(data >> 32) as usize]);
        heap.0[address as usize..][..16].copy_from_slice(&hash);
        Ok(address)
    })?;
    linker.func_wrap("env", "ext_storage_get_version_1", |mut caller: Caller<'_, Host>, _key: u64| {
        let (address, (heap, _)) = (malloc(&mut caller, 1)?, enter(&mut caller)?);
        heap.0[address as usize] = 0;
        Ok(1 << 32 | u64::from(address))
    })?;
    linker.define_unknown_imports_as_traps(module)?;
    Ok(linker.instantiate_pre(module)?)
}

fn call(runtime: &wasmtime::InstancePre<Host>) -> Result<Vec<u8>> {
    let mut store = wasmtime::Store::new(runtime.module().engine(), None);
    store.set_fuel(u64::MAX)?;
    let instance = runtime.instantiate(&mut store)?;
    let memory = instance.get_memory(&mut store, "memory").context("no memory")?;
    let base = instance.get_export(&mut store, "__heap_base").and_then(Extern::into_global).context("no heap")?;
    *store.data_mut() = Some((memory, Allocator::new(base.get(&mut store).unwrap_i32() as u32, MAX_PAGES)));
    let input = malloc(&mut store, 0)?;
    let span =
        instance.get_typed_func::<(u32, u32), u64>(&mut store, "Metadata_metadata")?.call(&mut store, (input, 0))?;
    Ok(memory.data(&store)[span as u32 as usize..][..(span >> 32) as usize].to_vec())
}
