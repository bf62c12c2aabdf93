//! Our executor beside polkadot-sdk's, which hosts/substrate measures, and how an import's time follows the state's size.

use anyhow::Result;
use tierce_benches::child;
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_polkadot::hashing::blake2;
use tierce_polkadot::{Block, Chain, MemoryStorage, Settings, Trie};
use tierce_tests::{assemble, substrate};

use super::polkadot::Options;
use crate::engines::Tierce;

const ENTRIES: [u32; 2] = [50_000, 500_000];
const BLOCKS: u32 = 50;

/// A block reads and rewrites 100 entries, chosen by its parent's hash, and asks for the root.
const RUNTIME: &str = r#"(module
    (import "env" "ext_hashing_blake2_256_version_2" (func $hash (param i64 i32)))
    (import "env" "ext_storage_read_version_2" (func $read (param i64 i64 i32) (result i64)))
    (import "env" "ext_storage_set_version_1" (func $set (param i64 i64)))
    (import "env" "ext_storage_root_version_2" (func $root (param i32) (result i64)))
    (memory (export "memory") 1) (global (export "__heap_base") i32 (i32.const 1024))
    (func (export "Core_execute_block") (param $block i32) (param i32) (result i64) (local $done i32)
        (i64.store (i32.const 0) (i64.load (local.get $block)))
        (loop
            (call $hash (i64.const 0x20_0000_0000) (i32.const 0))
            (i32.store (i32.const 32) (i32.rem_u (i32.load (i32.const 0)) (i32.const ENTRIES)))
            (call $hash (i64.const 0x4_0000_0020) (i32.const 64))
            (if (i64.ne (call $read (i64.const 0x20_0000_0040) (i64.const 0x50_0000_0080) (i32.const 0)) (i64.const 80))
                (then (unreachable)))
            (call $set (i64.const 0x20_0000_0040) (i64.const 0x50_0000_0000))
            (br_if 0 (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 1))) (i32.const 100))))
        (call $root (i32.const 1))))"#;

pub fn run(options: &Options) -> Result<Vec<Figure>> {
    let mut names = vec!["substrate_first_call", "substrate_small_call", "substrate_metadata"];
    match options.westend_blocks {
        Some(_) => names.push("substrate_block"),
        None => println!("No block of Westend was imported: give --westend-blocks, or set WESTEND_BLOCKS."),
    }
    let mut figures = child::figures(&mut substrate::peer("bench", options.westend_blocks.as_deref())?, &names)?;
    figures.push(("import_on_tenfold_state", tenfold_state()?));
    Ok(figures)
}

fn tenfold_state() -> Result<f64> {
    let tierce = Tierce::optimized()?;
    let [small, large] = ENTRIES.map(|entries| -> Result<_> {
        let mut storage = MemoryStorage::with_code(&assemble(&RUNTIME.replace("ENTRIES", &entries.to_string()))?);
        (0..entries)
            .for_each(|entry| storage.insert(Trie::Main, blake2::<32>(&entry.to_le_bytes()).into(), vec![1; 80]));
        let mut chain = Chain::new(&tierce.engine, storage, Settings::default());
        Ok(chain.state_root().map(|_| chain)?)
    });
    let mut chains = [small?, large?];
    let times @ [small, large] = best_of(10, |index| {
        let chain = &mut chains[index];
        let import =
            |_| chain.import(&Block { parent_hash: chain.head().unwrap_or_default(), ..Block::default() }).map(drop);
        Ok(timed(|| Ok((0..BLOCKS).try_for_each(import)?))?.1)
    })?;
    let mut table = Table::new("microseconds", ["50,000 entries", "500,000 entries"]);
    table.add_microseconds_each("a block that writes 100", &times, BLOCKS);
    print!("{table}");
    Ok(large.div_duration_f64(small))
}
