//! Times Polkadot's legacy host functions against those of RFC-0004.

use anyhow::{Result, ensure};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_polkadot::{Chain, MemoryStorage, Settings, Trie};
use tierce_tests::assemble;

use crate::engines::Tierce;

const ROUNDS: usize = 15;
const REPEATS: u32 = 20_000;
const KEYS: u32 = 10_000;
/// Spans: of 32 bytes that are a key, and of a buffer of 4 KiB.
const KEY: &str = "(i64.const 0x20_0000_0000)";
const BUFFER: &str = "(i64.const 0x1000_0000_1000)";

const IMPORTS: &str = r#"
    (import "env" "ext_allocator_free_version_1" (func $free (param i32)))
    (import "env" "ext_hashing_twox_128_version_1" (func $twox_1 (param i64) (result i32)))
    (import "env" "ext_hashing_twox_128_version_2" (func $twox_2 (param i64 i32)))
    (import "env" "ext_hashing_blake2_256_version_1" (func $blake2_1 (param i64) (result i32)))
    (import "env" "ext_hashing_blake2_256_version_2" (func $blake2_2 (param i64 i32)))
    (import "env" "ext_storage_get_version_1" (func $get (param i64) (result i64)))
    (import "env" "ext_storage_read_version_2" (func $read (param i64 i64 i32) (result i64)))
    (import "env" "ext_storage_next_key_version_1" (func $next_1 (param i64) (result i64)))
    (import "env" "ext_storage_next_key_version_2" (func $next_2 (param i64 i64) (result i32)))
    (import "env" "ext_input_size_version_1" (func $size (result i64)))
    (import "env" "ext_input_read_version_1" (func $input (param i64 i64)))"#;

/// The entry points `old` and `new` each do their work `repeats` times. Gives the nanoseconds for once.
fn compare(tierce: &Tierce, [old, new]: [&str; 2], value_bytes: usize, input: &[u8], repeats: u32) -> Result<[f64; 2]> {
    let entry = |name, parameters, work| {
        format!(
            r#"(func (export "{name}") {parameters} (result i64) (local $done i32)
                (loop {work} (br_if 0 (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 1))) (i32.const {repeats}))))
                (i64.const 0))"#
        )
    };
    let (old, new) = (entry("old", "(param i32 i32)", old), entry("new", "", new));
    let code =
        format!(r#"(module {IMPORTS} (memory 2) (global (export "__heap_base") i32 (i32.const 32768)) {old} {new})"#);
    let mut storage = MemoryStorage::with_code(&assemble(&code)?);
    (0..KEYS).for_each(|key| storage.insert(Trie::Main, key.to_be_bytes().repeat(8), vec![1; value_bytes]));
    let (mut chain, calls) = (Chain::new(&tierce.engine, storage, Settings::default()), REPEATS / repeats);
    let times = best_of(ROUNDS, |index| {
        let call = |_| {
            ensure!(chain.call(["old", "new"][index], input)?.output.is_empty());
            Ok(())
        };
        Ok(timed(|| (0..calls).try_for_each(call))?.1)
    })?;
    Ok(times.map(|time| time.as_secs_f64() * 1e9 / f64::from(REPEATS)))
}

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring Polkadot's host interfaces");
    let (tierce, mut table, mut figures) = (Tierce::optimized()?, Table::new("ns", ["legacy", "RFC-0004"]), Vec::new());
    let hash =
        |name| [format!("(call $free (call ${name}_1 {KEY}))"), format!("(call ${name}_2 {KEY} (i32.const 4096))")];
    let get = [
        format!("(call $free (i32.wrap_i64 (call $get {KEY})))"),
        format!("(drop (call $read {KEY} {BUFFER} (i32.const 0)))"),
    ];
    let next =
        [format!("(call $free (i32.wrap_i64 (call $next_1 {KEY})))"), format!("(drop (call $next_2 {KEY} {BUFFER}))")];
    let input = [
        String::new(),
        "(call $input (i64.const 0) (i64.or (i64.shl (call $size) (i64.const 32)) (i64.const 4096)))".into(),
    ];
    for (figure, work, value_bytes, input_bytes) in [
        ("twox_128_new_vs_legacy", &hash("twox"), 0, 0),
        ("blake2_256_new_vs_legacy", &hash("blake2"), 0, 0),
        ("read_80_bytes_new_vs_legacy", &get, 80, 0),
        ("read_4_kib_new_vs_legacy", &get, 4096, 0),
        ("next_key_new_vs_legacy", &next, 80, 0),
        ("input_100_bytes_new_vs_legacy", &input, 0, 100),
        ("input_16_kib_new_vs_legacy", &input, 0, 16 << 10),
    ] {
        let repeats = if input_bytes > 0 { 1 } else { REPEATS };
        let times @ [old, new] = compare(&tierce, [&work[0], &work[1]], value_bytes, &vec![1; input_bytes], repeats)?;
        table.add(figure.trim_end_matches("_new_vs_legacy"), times.into_iter());
        figures.push((figure, new / old));
    }
    print!("{table}");
    Ok(figures)
}
