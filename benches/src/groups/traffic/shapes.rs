//! The kinds of traffic, and the contracts that make them.

use std::ops::RangeInclusive;

use anyhow::Result;
use fastrand::Rng;
use tierce_tests::assemble;

const KIB: u32 = 1 << 10;
const MIB: u32 = 1 << 20;
const WASM_PAGE: u32 = 64 * KIB;

/// Made-up contracts, laid out as Rust lays them out: a stack, then data, then a heap.
#[derive(Clone)]
pub struct Shape {
    pub title: &'static str,
    pub contracts: u32,
    stack_bytes: RangeInclusive<u32>,
    data_bytes: RangeInclusive<u32>,
    /// A call fills a heap of so many bytes. Small ones are as likely as large ones, by their logarithm.
    heap_bytes: RangeInclusive<u32>,
    /// Whether the heap comes from `memory.grow`, a page at a time, and is not there from the start.
    grows: bool,
    /// A call also writes in so many pages, of a region of this size.
    scattered: (u32, Region),
}

#[derive(Clone, Copy, PartialEq)]
enum Region {
    Anywhere(u32),
    /// The same pages in each call.
    Fixed(u32),
    Data,
}

const PLAIN: Shape = Shape {
    title: "500 contracts, heaps of 4 to 64 KiB",
    contracts: 500,
    stack_bytes: MIB..=MIB,
    data_bytes: 2 * KIB..=32 * KIB,
    heap_bytes: 4 * KIB..=64 * KIB,
    grows: false,
    scattered: (0, Region::Data),
};
const ONE: Shape = Shape { contracts: 1, data_bytes: KIB..=KIB, heap_bytes: 8 * KIB..=8 * KIB, ..PLAIN };
const LARGE_DATA: Shape = Shape { contracts: 200, data_bytes: 1_000_000..=1_000_000, ..PLAIN };

pub const FEW: Shape = PLAIN;
pub const MANY: Shape = Shape { title: "5,000 contracts, the same", contracts: 5000, ..PLAIN };
pub const SHAPES: [Shape; 12] = [
    Shape { title: "1 contract, the same pages", ..ONE },
    Shape { title: "50 contracts, heaps of 4 to 64 KiB", contracts: 50, ..PLAIN },
    PLAIN,
    Shape { title: "500 contracts, heaps of 4 KiB to 1 MiB", heap_bytes: 4 * KIB..=MIB, ..PLAIN },
    Shape { title: "200 contracts with 1 MB of data each", ..LARGE_DATA },
    Shape { title: "1 contract, 8 pages anywhere in 16 MiB", scattered: (8, Region::Anywhere(16 * MIB)), ..ONE },
    Shape { title: "500 contracts that grow by up to 1 MiB", heap_bytes: 4 * KIB..=MIB, grows: true, ..PLAIN },
    Shape {
        title: "500 contracts of many layouts",
        stack_bytes: 8 * KIB..=4 * MIB,
        data_bytes: KIB..=512 * KIB,
        heap_bytes: 4 * KIB..=256 * KIB,
        grows: true,
        ..PLAIN
    },
    Shape { title: "500 contracts with 100 KB of data", data_bytes: 100_000..=100_000, ..PLAIN },
    Shape { title: "200 that write 4 pages of 1 MB of data", scattered: (4, Region::Data), grows: true, ..LARGE_DATA },
    Shape { title: "1 contract, 64 fixed pages of 16 MiB", scattered: (64, Region::Fixed(16 * MIB)), ..ONE },
    Shape {
        title: "50 contracts, 2 pages anywhere in 4 MiB",
        contracts: 50,
        scattered: (2, Region::Anywhere(4 * MIB)),
        ..PLAIN
    },
];

fn log_uniform(range: &RangeInclusive<u32>, random: &mut Rng) -> u32 {
    let (low, high) = (f64::from(*range.start()), f64::from(*range.end()));
    (low * (high / low).powf(random.f64())) as u32
}

impl Shape {
    /// The arguments of `run`: the size of the heap, and a seed for the scattered pages.
    pub fn arguments(&self, random: &mut Rng) -> (u32, u32) {
        (
            log_uniform(&self.heap_bytes, random),
            if let Region::Fixed(_) = self.scattered.1 { 1 } else { random.u32(..) },
        )
    }

    /// `run` gives `number`, unless a place that it is about to write is not as new.
    pub fn contract(&self, number: u32) -> Result<Vec<u8>> {
        let mut random = Rng::with_seed(number.into());
        let stack = log_uniform(&self.stack_bytes, &mut random).next_multiple_of(16);
        let data = log_uniform(&self.data_bytes, &mut random);
        let (count, region) = self.scattered;
        let (region_start, region_bytes, found) = match region {
            Region::Anywhere(bytes) | Region::Fixed(bytes) => (stack + data, bytes, 0),
            Region::Data => (stack, data, b'd'),
        };
        let end = region_start + region_bytes;
        let heap = if self.grows { end.next_multiple_of(WASM_PAGE) } else { end.next_multiple_of(16) };
        let pages = (heap + if self.grows { 0 } else { *self.heap_bytes.end() }).div_ceil(WASM_PAGE);
        let next = "(local.tee $seed (i32.add (i32.mul (local.get $seed) (i32.const 1664525)) (i32.const 1013904223)))";
        let anywhere = |bytes: u32| format!("(i32.rem_u (i32.shr_u {next} (i32.const 7)) (i32.const {bytes}))");
        let read = format!("(call $expect (i32.add (i32.const {stack}) {}) (i32.const 100))", anywhere(data));
        // Each write has a byte of its own within a group of 64, so that two never meet.
        let write = |turn: u32| {
            let place = format!("(i32.and {} (i32.const -64))", anywhere(region_bytes - 64));
            format!("(call $spoil (i32.add (i32.const {}) {place}) (i32.const {found}))", region_start + turn)
        };
        Ok(assemble(&format!(
            r#"(module (memory {pages}) (data (i32.const {stack}) "{letters}") (table 64 funcref)
                (elem (i32.const 1) {elements}) (global $result (mut i32) (i32.const {number}))
                (func $expect (param i32 i32)
                    (global.set $result (i32.add (global.get $result) (i32.ne (i32.load8_u (local.get 0)) (local.get 1)))))
                (func $spoil (param i32 i32) (call $expect (local.get 0) (local.get 1)) (i32.store8 (local.get 0) (i32.const 7)))
                (func (export "run") (param $heap i32) (param $seed i32) (result i32) (local $at i32)
                    (call $spoil (i32.const {top}) (i32.const 0)) (call $spoil (i32.const {deeper}) (i32.const 0))
                    {read} {read} {read} {writes}
                    (loop
                        (if (i32.ge_u (i32.add (local.get $at) (i32.const {heap})) (i32.shl (memory.size) (i32.const 16)))
                            (then (drop (memory.grow (i32.const 1)))))
                        (call $spoil (i32.add (local.get $at) (i32.const {heap})) (i32.const 0))
                        (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 512))) (local.get $heap))))
                    (global.get $result)))"#,
            letters = "d".repeat(data as usize),
            elements = "$expect $spoil ".repeat(16),
            top = stack - 8,
            deeper = stack - 5000,
            writes = (0..count).map(write).collect::<String>(),
        ))?)
    }
}
