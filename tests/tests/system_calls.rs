//! Counts the engine's calls to the system, and makes each fail in turn.
//!
//! This program defines the C library's functions itself, so the engine has no hook for it.

#![cfg(not(tierce_portable))]

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_long, c_uint, c_void};

use nix::sys::resource::{UsageWho, getrusage};
use tierce::{
    Allocation, CacheDir, Caller, Compiler, Config, Engine, Error, Halt, InstancePre, Linker, Module, Outcome, Pooling,
    Store, Tier,
};

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    /// The number of the call that fails.
    static FAILING: Cell<usize> = const { Cell::new(usize::MAX) };
}

macro_rules! interpose {
    ($($name:ident $number:ident ($($argument:ident: $ty:ty),*) -> $result:ty;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $ty),*) -> $result {
            if CALLS.replace(CALLS.get() + 1) == FAILING.get() {
                nix::errno::Errno::ENOMEM.set();
                return -1 as c_long as $result;
            }
            // SAFETY: this is the call that was asked for.
            unsafe { libc::syscall(libc::$number, $($argument as c_long),*) as $result }
        }
    )*};
}

interpose! {
    mmap SYS_mmap (at: *mut c_void, len: usize, access: c_int, flags: c_int, file: c_int, offset: i64) -> *mut c_void;
    mmap64 SYS_mmap (at: *mut c_void, len: usize, access: c_int, flags: c_int, file: c_int, offset: i64) -> *mut c_void;
    mprotect SYS_mprotect (at: *mut c_void, len: usize, access: c_int) -> c_int;
    munmap SYS_munmap (at: *mut c_void, len: usize) -> c_int;
    madvise SYS_madvise (at: *mut c_void, len: usize, advice: c_int) -> c_int;
    memfd_create SYS_memfd_create (name: *const c_char, flags: c_uint) -> c_int;
    ioctl SYS_ioctl (file: c_int, request: c_long, argument: *mut c_void) -> c_int;
    ftruncate64 SYS_ftruncate (file: c_int, len: i64) -> c_int;
    fallocate SYS_fallocate (file: c_int, mode: c_int, offset: i64, len: i64) -> c_int;
    lseek SYS_lseek (file: c_int, offset: i64, whence: c_int) -> i64;
    pwrite64 SYS_pwrite64 (file: c_int, bytes: *const c_void, len: usize, offset: i64) -> isize;
}

/// The first is copied into a mirrored memory, and the second is mapped into a private one.
const DATA_BYTES: [u32; 2] = [120_000, 400_000];

/// `run` finds the data as it was and zeros in new pages, spoils both in each way there is, and gives 3 times `a`.
fn contract(tier: Tier, allocation: &Allocation, data_bytes: u32) -> InstancePre<()> {
    let mut config = Config::default();
    (config.tier, config.compiler, config.cache_dir) = (Some(tier), Compiler::InProcess, CacheDir::None);
    (config.allocation, config.mirror_pages) = (allocation.clone(), 10);
    let wat = format!(
        r#"(module (import "host" "write" (func $write (param i32))) (memory 8) (data (i32.const 0) "{}")
            (func (export "run") (param $at i32) (param $pages i32) (result i32) (local $new i32)
                (local.set $new (i32.shl (memory.grow (local.get $pages)) (i32.const 16)))
                (i32.add (i32.load8_u (local.get $at)) (i32.load8_u offset=30000 (local.get $at)))
                (i32.add (i32.load8_u offset=60000 (local.get $at)))
                (i32.add (i32.load (local.get $new)))
                (i32.store8 (local.get $at) (i32.const 0))
                (call $write (i32.add (local.get $at) (i32.const 30000)))
                (memory.fill (i32.add (local.get $at) (i32.const 60000)) (i32.const 0) (local.get $pages))
                (memory.fill (local.get $new) (i32.const 1) (i32.mul (local.get $pages) (i32.const 30000)))))"#,
        "a".repeat(data_bytes as usize)
    );
    let module = Module::new(&Engine::new(config).unwrap(), wat).unwrap();
    if tier == Tier::Optimized {
        module.wait_optimized().unwrap();
    }
    let mut linker = Linker::new();
    linker.func_wrap("host", "write", |mut caller: Caller<'_, ()>, at: u32| {
        Ok::<_, Halt>(caller.memory().write(at, &[0])?)
    });
    linker.instantiate_pre(&module).unwrap()
}

fn run(contract: &InstancePre<()>, at: u32, pages: u32) -> Result<(), Error> {
    let mut store = Store::new(contract.module().engine(), ());
    let instance = contract.instantiate(&mut store)?.returned().unwrap();
    let outcome = instance.typed_func::<(u32, u32), u32>(&store, "run")?.call(&mut store, (at, pages))?;
    assert!(matches!(outcome, Outcome::Returned(sum) if sum == 3 * u32::from(b'a')), "{outcome:?}");
    Ok(())
}

#[test]
fn a_failure_of_any_call_is_a_local_fault_and_the_engine_goes_on() {
    let mut pool = Pooling::default();
    (pool.instances, pool.keep_resident_bytes) = (Some(1), 100_000);
    let script = [(0, 1), (0, 4), (20_000, 1), (50_000, 2), (0, 1), (0, 1), (0, 1), (30_000, 5)];
    let [small, large] = DATA_BYTES;
    for (allocation, data_bytes) in
        [(Allocation::Pooling(pool), small), (Allocation::Pooling(pool), large), (Allocation::OnDemand, small)]
    {
        for &tier in Tier::ALL {
            // On a new thread each time, which has no stack yet.
            let faults_if_failing = |call: usize| {
                let contract = contract(tier, &allocation, data_bytes);
                let attempt = || {
                    FAILING.set(CALLS.get() + call);
                    let errors: Vec<Error> =
                        script.iter().filter_map(|(at, pages)| run(&contract, *at, *pages).err()).collect();
                    let was_reached = CALLS.get() > FAILING.replace(usize::MAX);
                    assert!(
                        errors.iter().all(|error| matches!(error, Error::Local(_))),
                        "{tier}, call {call}: {errors:?}"
                    );
                    script.iter().for_each(|(at, pages)| run(&contract, *at, *pages).unwrap());
                    was_reached.then_some(errors.len())
                };
                std::thread::scope(|scope| scope.spawn(attempt).join().unwrap())
            };
            let faults: Vec<usize> = (0..).map_while(faults_if_failing).collect();
            assert!(
                faults.len() > 30 && faults.contains(&1) && faults.iter().all(|faults| *faults <= 1),
                "{tier}: {faults:?}"
            );
        }
    }
}

#[test]
fn a_write_of_the_hosts_that_the_system_refuses_is_not_blamed_on_the_guest() {
    let contract = contract(Tier::Baseline, &Allocation::default(), DATA_BYTES[0]);
    (0..200).for_each(|_| run(&contract, 5000, 1).unwrap());
    let mut store = Store::new(contract.module().engine(), ());
    let memory = contract.instantiate(&mut store).unwrap().returned().unwrap().memory(&store).unwrap();
    let mut view = memory.view(&mut store).unwrap();
    assert!(view.write(u32::MAX, b"x").unwrap_err().local_fault().is_none());
    FAILING.set(CALLS.get());
    let refused = view.write(300_000, b"x").unwrap_err();
    assert!(refused.local_fault().is_some());
    assert!(Halt::stop(std::io::Error::other(refused)).to_string().starts_with("cannot use a linear memory"));
    assert!(matches!(contract.instantiate(&mut store), Err(Error::Local(_))));
}

#[test]
fn the_steady_state_changes_no_mapping_and_takes_no_page_fault() {
    let page_faults = || getrusage(UsageWho::RUSAGE_THREAD).unwrap().minor_page_faults();
    for &tier in Tier::ALL {
        let contract = contract(tier, &Allocation::default(), DATA_BYTES[0]);
        (0..300).for_each(|_| run(&contract, 5000, 2).unwrap());
        let before = (CALLS.get(), page_faults());
        (0..200).for_each(|_| run(&contract, 5000, 2).unwrap());
        assert_eq!((CALLS.get(), page_faults()), before, "{tier}");
    }
}

#[test]
fn data_that_no_call_writes_is_protected_and_so_never_looked_at_again() {
    for data_bytes in DATA_BYTES {
        let contract = contract(Tier::Baseline, &Allocation::default(), data_bytes);
        (0..300).for_each(|_| run(&contract, 0, 1).unwrap());
        let mut store = Store::new(contract.module().engine(), ());
        let memory = contract.instantiate(&mut store).unwrap().returned().unwrap().memory(&store).unwrap();
        let start = memory.view(&mut store).unwrap().as_bytes().as_ptr() as usize;
        let read_only = |line: &str| {
            let (from, to) = line.split_once(" r--")?.0.split_once('-')?;
            let [from, to] = [from, to].map(|address| usize::from_str_radix(address, 16).unwrap());
            (start..start + data_bytes as usize).contains(&from).then(|| to.min(start + data_bytes as usize) - from)
        };
        let protected: usize = std::fs::read_to_string("/proc/self/maps").unwrap().lines().filter_map(read_only).sum();
        // All but the three pages that are written.
        assert_eq!(protected, data_bytes as usize - 3 * 4096);
    }
}
