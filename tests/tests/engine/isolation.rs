//! A property: whatever ran in a slot before, the next instance is as new.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use nix::errno::Errno;
use tierce::{
    Allocation, Config, Engine, InstancePre, LinearMemory, Linker, MemoryCreator, MemoryType, Module, Outcome,
    SlotChoice, Store, Tier, TrapKind,
};

use crate::rig::isolated;
use crate::rig::{End, PAGE, Rig, config, pool_config, returned};

on_every_tier!(
    in_a_one_slot_pool,
    with_every_address_space,
    with_a_slot_for_each_module,
    on_demand_and_in_the_hosts_memory,
);
#[cfg(not(tierce_portable))]
on_every_tier!(a_page_that_the_kernel_drops_hides_no_write, on_a_kernel_that_cannot_scan_pages);
#[cfg(not(tierce_portable))]
on_every_tier!(on_several_threads_while_the_kernel_reclaims_and_collapses);

static COLLAPSES: AtomicUsize = AtomicUsize::new(0);

const THRESHOLD_PAGES: u32 = 5;
const MAX_PAGES: u32 = 9;

/// The ways in which a run has seen memories mapped, by what `/proc/self/maps` says of them.
type Seen = BTreeSet<&'static str>;
const FROZEN_MIRROR: &str = " r--s ";
const FROZEN_PRIVATE: &str = " r--p ";
const MAPPED_IMAGE: &str = "tierce-images";

fn in_a_one_slot_pool(tier: Tier) {
    for (seed, choice, keep_bytes) in [(1, SlotChoice::NextAvailable, 16 << 20), (2, SlotChoice::Random, 40_000)] {
        let adjust = |pool: &mut tierce::Pooling| {
            (pool.instances, pool.slot_choice, pool.keep_resident_bytes) = (Some(1), choice, keep_bytes)
        };
        assert_every_way_was_taken(check(pool_config(tier, adjust), seed));
    }
}

fn with_every_address_space(tier: Tier) {
    for (seed, bytes) in (3..).zip([u64::from(MAX_PAGES * PAGE), 4 << 30, 6 << 30]) {
        let mut config = pool_config(tier, |pool| pool.instances = Some(1));
        config.address_space_bytes = bytes;
        check(config, seed);
    }
}

fn with_a_slot_for_each_module(tier: Tier) {
    let within_a_budget = check(pool_config(tier, |pool| pool.idle_bytes = Some(400_000)), 13);
    assert_every_way_was_taken(&check(config(tier), 6) | &within_a_budget);
}

fn on_a_kernel_that_cannot_scan_pages(tier: Tier) {
    isolated(|| {
        let statement = |code: u32, k: u32, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
        let mut filter = [
            statement(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
            statement(libc::BPF_JMP | libc::BPF_JEQ, libc::SYS_ioctl as u32, 1),
            statement(libc::BPF_RET, libc::SECCOMP_RET_ERRNO | libc::ENOTTY as u32, 0),
            statement(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
        ];
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        // SAFETY: the filter only makes this thread's `ioctl` fail, and outlives the call.
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
            assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program), 0);
        }
        assert_every_way_was_taken(check(pool_config(tier, |pool| pool.instances = Some(2)), 14));
    });
}

fn assert_every_way_was_taken(seen: Seen) {
    let ways: &[_] = if cfg!(tierce_portable) { &[] } else { &[FROZEN_PRIVATE, FROZEN_MIRROR, MAPPED_IMAGE] };
    assert_eq!(Vec::from_iter(seen), ways);
}

fn note_mappings(memory: &[u8], seen: &mut Seen) {
    let is_inside = |line: &&str| {
        let start = line.split_once('-').and_then(|(start, _)| usize::from_str_radix(start, 16).ok());
        start.is_some_and(|start| start.wrapping_sub(memory.as_ptr() as usize) < memory.len())
    };
    for line in std::fs::read_to_string("/proc/self/maps").unwrap().lines().filter(is_inside) {
        seen.extend([FROZEN_MIRROR, FROZEN_PRIVATE, MAPPED_IMAGE].into_iter().filter(|way| line.contains(way)));
    }
}

fn on_demand_and_in_the_hosts_memory(tier: Tier) {
    for (seed, allocation) in (7..).zip([Allocation::OnDemand, Allocation::OnDemandWith(Arc::new(Vectors))]) {
        let mut config = config(tier);
        config.allocation = allocation;
        check(config, seed);
    }
}

fn on_several_threads_while_the_kernel_reclaims_and_collapses(tier: Tier) {
    let mut config = pool_config(tier, |pool| pool.instances = Some(3));
    config.mirror_pages = THRESHOLD_PAGES;
    let engine = Engine::new(config).unwrap();
    let (contracts, latest_base) = (contracts(&engine, 9), AtomicUsize::new(0));
    std::thread::scope(|scope| {
        let (engine, contracts, latest_base) = (&engine, &contracts, &latest_base);
        let guests = [10, 11, 12].map(|seed| scope.spawn(move || take_turns(engine, contracts, seed, latest_base)));
        while !guests.iter().all(|guest| guest.is_finished()) {
            // It lands before, during or after a call, or in a reset.
            advise(latest_base.load(Ordering::Relaxed), libc::MADV_PAGEOUT);
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
    });
    // SAFETY: the range is empty, so the call only says whether the kernel knows the advice.
    let can_collapse = unsafe { libc::madvise(std::ptr::null_mut(), 0, libc::MADV_COLLAPSE) } == 0;
    assert_eq!(COLLAPSES.load(Ordering::Relaxed) > 0, can_collapse);
}

fn a_page_that_the_kernel_drops_hides_no_write(tier: Tier) {
    let wat = r#"(module (memory 4) (func (export "f") (param $read i32) (param $write i32) (result i32)
        (i32.store (local.get $write) (i32.const 7)) (i32.load (local.get $read))))"#;
    let module = Module::new(&Engine::new(config(tier)).unwrap(), wat).unwrap();
    let call = |read, write| {
        let mut rig = Rig::of(&module);
        (rig.call("f", &[read, write]), rig.memory().as_bytes().as_ptr() as usize)
    };
    call(0, 0);
    let (_, base) = call(0x2_0000, 0x1000);
    assert!(advise(base, libc::MADV_PAGEOUT));
    call(0, 0x3_0000);
    assert_eq!(call(0x3_0000, 8).0, returned([0]));
}

/// Says whether the kernel took the advice for the memory at `base`.
fn advise(base: usize, advice: libc::c_int) -> bool {
    // SAFETY: neither advice that is given here changes what any memory holds.
    unsafe { libc::madvise(base as *mut _, (MAX_PAGES * PAGE) as usize, advice) == 0 }
}

/// Makes the start of the memory's file one huge page, as `khugepaged` may. That takes an aligned mapping of 2 MiB,
/// which these memories are too small for, so the file is mapped once more.
fn collapse(base: usize) {
    const HUGE: usize = 2 << 20;
    // SAFETY: the new mappings are ours, and collapsing changes no byte. For memory that is no shared file, the second
    // call fails.
    unsafe {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let area = libc::mmap(std::ptr::null_mut(), 2 * HUGE, libc::PROT_NONE, flags, -1, 0);
        assert_ne!(area, libc::MAP_FAILED);
        let aligned = (area as usize).next_multiple_of(HUGE) as *mut libc::c_void;
        if libc::mremap(base as *mut _, 0, HUGE, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, aligned) == aligned {
            // The kernel may well have no huge page to spare.
            let is_taken = libc::madvise(aligned, HUGE, libc::MADV_COLLAPSE) == 0 || Errno::last() != Errno::EINVAL;
            COLLAPSES.fetch_add(is_taken.into(), Ordering::Relaxed);
        }
        libc::munmap(area, 2 * HUGE);
    }
}

#[derive(Debug)]
struct Vectors;
struct Vector(Vec<u8>);

impl MemoryCreator for Vectors {
    fn create(&self, _: MemoryType) -> io::Result<Box<dyn LinearMemory>> {
        Ok(Box::new(Vector(Vec::new())))
    }
}

impl LinearMemory for Vector {
    fn grow_to(&mut self, bytes: usize) -> io::Result<&mut [u8]> {
        let mut moved = vec![0; bytes];
        moved[..self.0.len()].copy_from_slice(&self.0);
        self.0 = moved;
        Ok(&mut self.0)
    }
}

struct Contract {
    linked: InstancePre<()>,
    /// What a new instance's memory holds, unless instantiation traps.
    memory: Option<Vec<u8>>,
}

fn contract(engine: &Engine, kind: usize, random: &mut Rng) -> Contract {
    let pages = [0, 1, 3, 4, 6, 2, 2, 4, 7, 4][kind];
    let (mut memory, mut fields) = (vec![0; (pages * PAGE) as usize], String::new());
    for segment in 0..[0, 2, 3, 0, 4, 1, 1, 2, 4, 2][kind] {
        let len = match (kind, segment) {
            // Enough to be mapped, and then a little that may lie within it or apart.
            (8.., 0) => random.usize(140_000..200_000),
            (1 | 8.., _) => random.usize(..50),
            _ => random.usize(..=memory.len() / 2),
        };
        let (at, letters) =
            (random.usize(..=memory.len() - len), (0..len).map(|_| random.alphabetic()).collect::<String>());
        memory[at..at + len].copy_from_slice(letters.as_bytes());
        fields += &format!(r#"(data (i32.const {at}) "{letters}")"#);
    }
    let failure = match kind {
        5 => r#"(data (i32.const -1) "outside")"#,
        6 => "(func $start (memory.fill (i32.const 0) (i32.const 7) (i32.const 99999)) unreachable) (start $start)",
        _ => "",
    };
    let ty = format!("(memory {pages} {MAX_PAGES})");
    let declaration = if kind == 7 { format!(r#"(import "env" "memory" {ty})"#) } else { ty };
    let wat = format!(
        r#"(module {declaration} (data $passive "p") {fields} {failure}
            (global $global (mut i32) (i32.const {kind})) (table 2 funcref) (elem (i32.const 1) $kind)
            (func $kind (result i32) (i32.const {kind}))
            (func (export "state") (result i32 i32 i32 i32)
                (global.get $global) (table.size) (ref.is_null (table.get (i32.const 0))) (call_indirect (result i32) (i32.const 1)))
            (func (export "use_segment") (memory.init $passive (i32.const 0) (i32.const 1) (i32.const 0)))
            (func (export "spoil_state")
                (global.set $global (i32.const -1)) (data.drop $passive) (table.set (i32.const 1) (ref.null func))
                (table.set (i32.const 0) (ref.func $kind)) (drop (table.grow (ref.func $kind) (i32.const 40))))
            (func (export "grow") (param i32) (drop (memory.grow (local.get 0))))
            (func (export "store") (param i32) (i64.store offset=3 (local.get 0) (i64.const -1)))
            (func (export "fill") (param i32 i32) (memory.fill (local.get 0) (i32.const 0xee) (local.get 1)))
            (func (export "load") (param i32) (result i32) (i32.load8_u (local.get 0)))
            (func (export "load_far") (param i32) (result i32) (i32.load8_u offset=0xf0000000 (local.get 0)))
            (func (export "scribble") (param i32)
                (loop (i32.store8 (local.get 0) (i32.const 1)) (local.set 0 (i32.add (local.get 0) (i32.const 5000))) (br 0))))"#
    );
    let mut linker = Linker::new();
    linker.fresh_memory("env", "memory", MemoryType::new(pages, Some(MAX_PAGES)));
    let linked = linker.instantiate_pre(&Module::new(engine, wat).unwrap()).unwrap();
    Contract { linked, memory: failure.is_empty().then_some(memory) }
}

fn check(mut config: Config, seed: u64) -> Seen {
    config.mirror_pages = THRESHOLD_PAGES;
    let engine = Engine::new(config).unwrap();
    take_turns(&engine, &contracts(&engine, seed), seed, &AtomicUsize::new(0))
}

fn contracts(engine: &Engine, seed: u64) -> Vec<Contract> {
    let mut random = Rng::with_seed(seed);
    (0..10).map(|kind| contract(engine, kind, &mut random)).collect()
}

fn take_turns(engine: &Engine, contracts: &[Contract], seed: u64, latest_base: &AtomicUsize) -> Seen {
    let (mut random, mut seen) = (Rng::with_seed(seed), Seen::new());
    let mut kind = 0;
    for round in 0..400 {
        if random.u8(..5) == 0 {
            kind = random.usize(..contracts.len());
        }
        // Calm instances, so that pages come to be kept, given up and frozen.
        if round % 20 == 0 {
            kind = [3, 8, 1, 9, 2][round / 20 % 5];
            let address = random.i32(0..60_000);
            for _ in 0..random.usize(..300) {
                let mut store = Store::new(engine, ());
                let instance = contracts[kind].linked.instantiate(&mut store).unwrap().returned().unwrap();
                assert_eq!(Rig { store, instance }.call("store", &[address]), returned([]));
            }
        }
        let mut store = Store::new(engine, ());
        match (contracts[kind].linked.instantiate(&mut store).unwrap(), &contracts[kind].memory) {
            (Outcome::Returned(instance), Some(memory)) => {
                let (mut rig, place) = (Rig { store, instance }, format!("seed {seed}, round {round}, kind {kind}"));
                if round % 20 == 0 {
                    note_mappings(rig.memory().as_bytes(), &mut seen);
                }
                assert_is_new(&mut rig, kind, memory, &mut random, &place);
                latest_base.store(rig.memory().as_bytes().as_ptr() as usize, Ordering::Relaxed);
                misbehave(&mut rig, &mut random);
            }
            (outcome, memory) => assert!(matches!(outcome, Outcome::Trapped(_)) && memory.is_none()),
        }
    }
    seen
}

fn assert_is_new(rig: &mut Rig, kind: usize, memory: &[u8], random: &mut Rng, place: &str) {
    assert_eq!(rig.call("state", &[]), returned([kind as i64, 2, 1, kind as i64]), "{place}");
    assert_eq!(rig.call("use_segment", &[]), returned([]), "{place}");
    let mut memory = memory.to_vec();
    for added in [0, random.u32(..=MAX_PAGES - memory.len() as u32 / PAGE)] {
        rig.call("grow", &[added as i32]);
        memory.extend_from_slice(&vec![0; (added * PAGE) as usize]);
        // Reading makes a page exist. Dropping those that were only read leaves the slot with holes again.
        if random.bool() {
            assert!(rig.memory().as_bytes() == memory, "{place}: the memory differs");
            if random.u8(..4) > 0 {
                advise(rig.memory().as_bytes().as_ptr() as usize, libc::MADV_PAGEOUT);
            }
        }
        for (export, address) in [("load", memory.len() as i32), ("load", -1), ("load_far", 0), ("load_far", -1)] {
            assert_eq!(rig.call(export, &[address]), End::Trapped(TrapKind::MemoryOutOfBounds), "{place}");
        }
    }
}

fn misbehave(rig: &mut Rig, random: &mut Rng) {
    for _ in 0..random.u8(..12) {
        let size = rig.memory().as_bytes().len() as i32;
        let (address, len) = (random.i32(0..=size), random.i32(0..20_000));
        let base = rig.memory().as_bytes().as_ptr() as usize;
        match random.u8(..24) {
            0 => _ = rig.call("grow", &[random.i32(1..4)]),
            1 => _ = rig.call("spoil_state", &[]),
            2..=4 => _ = rig.call("fill", &[address, len]),
            5..=7 => _ = rig.memory().write(address as u32, &[0xaa; 5000]),
            8 if rig.metered(random.u64(..400), "scribble", &[address]).0 == End::OutOfFuel => return,
            9..=12 => _ = rig.call("load", &[address]),
            13..=15 => _ = advise(base, libc::MADV_PAGEOUT),
            17 => (0..size).step_by(7 * 4096).for_each(|at| _ = rig.call("store", &[at + len % 28_000])),
            16 if random.u8(..8) == 0 => collapse(base),
            _ if rig.call("store", &[address]) == returned([]) => {
                assert_eq!(rig.call("load", &[address + 10]), returned([255]))
            }
            _ => assert!(address + 11 > size),
        }
    }
}
