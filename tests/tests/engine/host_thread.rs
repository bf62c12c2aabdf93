//! Nothing that a host has done to the calling thread changes a result: float mode, signal mask, stacks, coroutines.

use std::arch::asm;
use std::cell::UnsafeCell;
use std::sync::Arc;

use nix::sys::signal::{SigSet, Signal};
use tierce::{Caller, Config, Engine, Error, Halt, HostStack, Linker, LocalFault, Module, Tier, TrapKind, Val};

use crate::rig::{End, Rig, config, isolated, returned};

on_every_tier!(
    the_float_mode_has_no_effect_and_is_given_back,
    blocked_signals_have_no_effect_and_stay_blocked,
    a_tiny_alternate_stack_has_no_effect,
    coroutines_keep_their_stores_in_any_order_and_on_any_thread,
    host_functions_can_run_on_the_threads_own_stack,
    too_little_of_the_threads_own_stack_is_a_local_fault,
);

const STANDARD: u32 = 0x1f80;
/// Flush to zero, subnormals as zero, each other rounding, and exceptions for invalid operations and division by zero.
const ODD_MODES: [u32; 6] = [0x9f80, 0x1fc0, 0x3f80, 0x5f80, 0x7f80, 0x1d00];

/// Gives the mode before, without its record of exceptions.
fn swap_float_mode(mode: u32) -> u32 {
    let mut before = 0u32;
    // SAFETY: the tests do no float arithmetic of their own meanwhile.
    unsafe { asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut before, in(reg) &mode) };
    before & !0x3f
}

fn on_own_stack(tier: Tier) -> Config {
    let mut config = config(tier);
    config.host_stack = HostStack::Thread { min_bytes: 64 << 10 };
    config
}

fn the_float_mode_has_no_effect_and_is_given_back(tier: Tier) {
    let wat = r#"(module (import "host" "mode" (func $mode (param i32)))
        (func (export "f") (param $mode i32) (param $one i32) (result f64 f64 f64 f64 f64 f64) (local $x f64)
            (if (local.get $mode) (then (call $mode (local.get $mode))))
            (local.set $x (f64.convert_i32_s (local.get $one)))
            (f64.mul (f64.reinterpret_i64 (i64.const 8)) (f64.div (local.get $x) (f64.const 2)))
            (f64.div (local.get $x) (f64.const 3))
            (f64.div (local.get $x) (f64.const 10))
            (f64.div (local.get $x) (f64.const 0))
            (f64.const 0.1) (f64.const 0.3)))"#;
    let bits =
        [4, 0x3fd5_5555_5555_5555, 0x3fb9_9999_9999_999a, 0x7ff0 << 48, 0x3fb9_9999_9999_999a, 0x3fd3_3333_3333_3333];
    let mut linker = Linker::<Vec<u32>>::new();
    linker.func_wrap("host", "mode", |mut caller: Caller<'_, Vec<u32>>, mode: u32| {
        caller.data_mut().push(swap_float_mode(mode))
    });
    for (mode, config) in ODD_MODES.into_iter().flat_map(|mode| [(mode, config(tier)), (mode, on_own_stack(tier))]) {
        swap_float_mode(mode);
        let mut rig = Rig::with(config, &linker, wat);
        let ends = [0, STANDARD].map(|inner| rig.call("f", &[inner as i32, 1]));
        let after = swap_float_mode(STANDARD);
        assert_eq!((ends, after), ([returned(bits), returned(bits)], mode), "{mode:#x}");
        assert_eq!((rig.call("f", &[mode as i32, 1]), swap_float_mode(STANDARD)), (returned(bits), STANDARD));
        assert_eq!(rig.store.data()[..], [mode, STANDARD], "host functions run in their caller's mode");
    }
}

const FAULTS: &str = r#"(module (import "host" "wait" (func $wait)) (import "host" "who" (func $who (result i32))) (memory 4)
    (func (export "store") (param i32) (result i32) (i32.store (local.get 0) (i32.const 7)) (i32.load (local.get 0)))
    (func (export "divide") (param i32) (result i32) (i32.div_u (i32.const 1) (local.get 0)))
    (func (export "unreachable") unreachable)
    (func (export "wait") (param i32) (result i32) (call $wait) (drop (i32.load (local.get 0))) (call $who)))"#;

fn faults(engine: &Engine, wait: impl Fn(i32) + Send + Sync + 'static) -> impl Fn() -> Rig<i32> + 'static {
    let (module, mut linker) = (Module::new(engine, FAULTS).unwrap(), Linker::new());
    linker.func_wrap("host", "wait", move |caller: Caller<'_, i32>| wait(*caller.data()));
    linker.func_wrap("host", "who", |caller: Caller<'_, i32>| *caller.data());
    move || Rig::linked(&linker, &module)
}

fn take_every_kind_of_fault(fresh: &impl Fn() -> Rig<i32>) {
    // By the last of these, the page is frozen.
    [0; 100].into_iter().chain([0x8000]).for_each(|at| assert_eq!(fresh().call("store", &[at]), returned([7])));
    assert_eq!(fresh().call("store", &[-4]), End::Trapped(TrapKind::MemoryOutOfBounds));
    assert_eq!(fresh().call("divide", &[0]), End::Trapped(TrapKind::DivisionByZero));
    assert_eq!(fresh().call("unreachable", &[]), End::Trapped(TrapKind::Unreachable));
}

fn blocked_signals_have_no_effect_and_stay_blocked(tier: Tier) {
    isolated(|| {
        let fresh = faults(&Engine::new(config(tier)).unwrap(), |_| ());
        for blocked in [SigSet::empty(), SigSet::all(), Signal::SIGFPE.into()] {
            blocked.thread_set_mask().unwrap();
            let before = SigSet::thread_get_mask().unwrap();
            take_every_kind_of_fault(&fresh);
            assert_eq!(SigSet::thread_get_mask().unwrap(), before);
        }
    });
}

fn a_tiny_alternate_stack_has_no_effect(tier: Tier) {
    isolated(|| {
        // SAFETY: the mapping is new and never unmapped. Beneath the stack lies a page that faults.
        unsafe {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            let area = libc::mmap(std::ptr::null_mut(), 8192, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
            libc::mprotect(area, 4096, libc::PROT_NONE);
            let tiny = libc::stack_t { ss_sp: area.byte_add(4096), ss_flags: 0, ss_size: 2048 };
            assert_eq!(libc::sigaltstack(&tiny, std::ptr::null_mut()), 0);
        }
        take_every_kind_of_fault(&faults(&Engine::new(config(tier)).unwrap(), |_| ()));
    });
}

/// Contexts that switch among themselves. The first is whichever thread is resuming the others.
struct Coroutines([UnsafeCell<libc::ucontext_t>; 3]);

// SAFETY: only one of the contexts runs at a time.
unsafe impl Send for Coroutines {}
// SAFETY: likewise.
unsafe impl Sync for Coroutines {}

impl Coroutines {
    fn new() -> Arc<Coroutines> {
        // SAFETY: zeros are a valid context, which is filled in before it is used.
        Arc::new(Coroutines(unsafe { std::mem::zeroed() }))
    }

    fn prepare(&self, number: i32, work: impl FnOnce() + 'static) {
        extern "C" fn start(work: *mut Box<dyn FnOnce()>) {
            // SAFETY: `prepare` leaked this box for us alone.
            unsafe { Box::from_raw(work)() }
        }
        let (context, stack) = (self.0[number as usize].get(), vec![0u8; 1 << 20].leak());
        let work: *mut Box<dyn FnOnce()> = Box::into_raw(Box::new(Box::new(work)));
        // SAFETY: the context stays where it is, its stack is never freed, and glibc passes a pointer whole.
        unsafe {
            libc::getcontext(context);
            ((*context).uc_stack.ss_sp, (*context).uc_stack.ss_size) = (stack.as_mut_ptr().cast(), stack.len());
            (*context).uc_link = self.0[0].get();
            libc::makecontext(context, std::mem::transmute::<extern "C" fn(_), extern "C" fn()>(start), 1, work);
        }
    }

    /// As most libraries of coroutines do, it leaves the signal mask with the thread.
    fn switch(&self, from: i32, to: i32) {
        // SAFETY: `from` is running, and `to` was prepared or has switched away.
        unsafe {
            (*self.0[to as usize].get()).uc_sigmask = *SigSet::thread_get_mask().unwrap().as_ref();
            libc::swapcontext(self.0[from as usize].get(), self.0[to as usize].get());
        }
    }
}

fn coroutines_keep_their_stores_in_any_order_and_on_any_thread(tier: Tier) {
    isolated(|| {
        let engine = Engine::new(config(tier)).unwrap();
        for (order, on_new_threads) in [([1, 2, 1, 2], false), ([1, 2, 2, 1], false), ([1, 2, 1, 2], true)] {
            let (coroutines, (sender, ends)) = (Coroutines::new(), std::sync::mpsc::channel());
            for (number, address) in [(1, 0), (2, -1)] {
                let (own, sender) = (Arc::clone(&coroutines), sender.clone());
                let mut rig = faults(&engine, move |number| own.switch(number, 0))();
                *rig.store.data_mut() = number;
                coroutines.prepare(number, move || sender.send((number, rig.call("wait", &[address]))).unwrap());
            }
            SigSet::all().thread_block().unwrap();
            for number in order {
                let resume = || coroutines.switch(0, number);
                if on_new_threads { std::thread::scope(|scope| _ = scope.spawn(resume)) } else { resume() }
            }
            let mut ends: Vec<_> = ends.try_iter().collect();
            ends.sort_by_key(|(number, _)| *number);
            assert_eq!(ends, [(1, returned([1])), (2, End::Trapped(TrapKind::MemoryOutOfBounds))]);
            take_every_kind_of_fault(&faults(&engine, |_| ()));
        }
    });
}

/// `f` calls itself through the host as often as it is told. The store collects where each host frame lay.
fn reentrant(config: Config) -> Rig<Vec<usize>> {
    let mut linker = Linker::new();
    linker.func_wrap("host", "again", |mut caller: Caller<'_, Vec<usize>>, times: u32| -> Result<u32, Halt> {
        caller.data_mut().push(std::ptr::from_ref(&times) as usize);
        let Some(fewer) = times.checked_sub(1) else { return Ok(0) };
        caller.instance().typed_func(&caller, "f")?.call(&mut caller, fewer)?.returned()
    });
    let wat = r#"(module (import "host" "again" (func $again (param i32) (result i32)))
        (func (export "f") (param i32) (result i32) (i32.add (local.get 0) (call $again (local.get 0)))))"#;
    Rig::with(config, &linker, wat)
}

fn with_stack(bytes: usize, work: impl FnOnce() + Send) {
    std::thread::scope(|scope| _ = std::thread::Builder::new().stack_size(bytes).spawn_scoped(scope, work).unwrap());
}

fn host_functions_can_run_on_the_threads_own_stack(tier: Tier) {
    const BYTES: usize = 16 << 20;
    with_stack(BYTES, || {
        let local = 0u8;
        let top = std::ptr::from_ref(std::hint::black_box(&local)) as usize;
        for (config, is_own) in [(on_own_stack(tier), true), (config(tier), false)] {
            let mut rig = reentrant(config);
            rig.store.on_out_of_fuel(|frames| {
                frames.push(std::ptr::from_ref(&frames) as usize);
                1_000_000
            });
            assert_eq!(rig.metered(10, "f", &[100]), (returned([5050]), 404));
            assert_eq!(rig.call("f", &[1000]), End::Trapped(TrapKind::StackOverflow));
            assert!(rig.store.data().iter().all(|frame| (top - BYTES..top).contains(frame) == is_own));
            assert_eq!(rig.store.data().len(), 101 + 1 + 252);
        }
    });
}

fn too_little_of_the_threads_own_stack_is_a_local_fault(tier: Tier) {
    let is_refused = |rig: &mut Rig<_>, times, cause: &str| {
        let error = rig.try_call("f", &[Val::I32(times)]).unwrap_err();
        matches!(error, Error::Local(LocalFault::System { .. })) && error.to_string().contains(cause)
    };
    let (mut small, mut elsewhere) = (reentrant(on_own_stack(tier)), reentrant(on_own_stack(tier)));
    with_stack(160 << 10, || {
        assert_eq!(small.call("f", &[1]), returned([1]));
        assert!(is_refused(&mut small, 250, "bytes left"));
    });
    let (coroutines, (sender, verdicts)) = (Coroutines::new(), std::sync::mpsc::channel());
    coroutines.prepare(1, move || sender.send(is_refused(&mut elsewhere, 0, "thread's own stack")).unwrap());
    coroutines.switch(0, 1);
    assert_eq!(verdicts.try_recv(), Ok(true));
}
