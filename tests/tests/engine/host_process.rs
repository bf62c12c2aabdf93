//! The engine shares its process's descriptors, limits, core dumps and children, and none of them changes a result.

use std::fs;

use nix::sys::resource::{Resource, setrlimit};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};
use tierce::{Engine, Error, Module, Tier};

use crate::rig::{End, Rig, config, isolated, returned};

on_every_tier!(
    a_limit_on_file_sizes_has_no_effect_or_is_a_local_fault,
    neither_side_of_a_fork_sees_the_others_memory_or_loses_its_code,
    a_forked_child_keeps_data_that_is_mapped_and_finds_it_as_new,
    what_is_printed_to_a_closed_stream_reaches_no_guest,
);
#[cfg(not(tierce_portable))]
on_every_tier!(
    a_burst_leaves_the_host_its_descriptors_and_idle_slots_give_theirs_back,
    guest_memory_is_left_out_of_core_dumps,
);

/// `swap` gives the word that was there: 0 on a fresh instance, and `a` at address 16.
const SWAP: &str = r#"(module (memory 1) (data (i32.const 16) "a")
    (func (export "swap") (param i32 i32) (result i32)
        (drop (memory.grow (i32.const 1))) (i32.load (local.get 0)) (i32.store (local.get 0) (local.get 1)))
    (func (export "one") (result i32) (i32.const 1))
    (func (export "two") (result i32) (i32.const 2)))"#;

fn module(tier: Tier) -> Module {
    let module = Module::new(&Engine::new(config(tier)).unwrap(), SWAP).unwrap();
    assert_is_fresh(&mut Rig::of(&module));
    module
}

fn assert_is_fresh(rig: &mut Rig) {
    assert_eq!([0, 16, 70_000].map(|at| rig.call("swap", &[at, -1])), [0, 97, 0].map(|word| returned([word])));
}

fn a_burst_leaves_the_host_its_descriptors_and_idle_slots_give_theirs_back(tier: Tier) {
    isolated(|| {
        setrlimit(Resource::RLIMIT_NOFILE, 1024, 1024).unwrap();
        let free = || std::iter::from_fn(|| fs::File::open("/dev/null").ok()).collect::<Vec<_>>().len();
        let module = module(tier);
        let mut burst: Vec<Rig> = (0..1000).map(|_| Rig::of(&module)).collect();
        burst.iter_mut().for_each(assert_is_fresh);
        assert_eq!(free(), 256);
        assert!(module.engine().notices()[0].contains("ulimit -n"));
        drop(burst);
        assert!(free() > 1024 - 64 - 16, "{}", free());
        // A burst that leaves enough is given back as calls go on.
        (0..1000).for_each(|_| drop(Rig::of(&module)));
        drop((0..500).map(|_| Rig::of(&module)).collect::<Vec<_>>());
        assert!(free() < 1024 - 500);
        (0..10_000).for_each(|_| drop(Rig::of(&module)));
        assert!(free() > 1024 - 64 - 16, "{}", free());
        assert_is_fresh(&mut Rig::of(&module));
    });
}

fn a_limit_on_file_sizes_has_no_effect_or_is_a_local_fault(tier: Tier) {
    isolated(|| {
        let earlier = module(tier);
        let held = Rig::of(&earlier);
        setrlimit(Resource::RLIMIT_FSIZE, 16 << 20, 16 << 20).unwrap();
        [&earlier, &module(tier)].into_iter().for_each(|module| assert_is_fresh(&mut Rig::of(module)));
        drop(held);
        // Writing this function's baseline code would now end the process.
        setrlimit(Resource::RLIMIT_FSIZE, 0, 0).unwrap();
        match Rig::of(&earlier).try_call("one", &[]) {
            Ok(outcome) => assert_eq!(End::from(outcome), returned([1])),
            Err(error) => assert!(tier == Tier::Baseline && matches!(error, Error::Local(_)), "{error}"),
        }
    });
}

fn guest_memory_is_left_out_of_core_dumps(tier: Tier) {
    isolated(|| {
        let _module = module(tier);
        let maps = fs::read_to_string("/proc/self/smaps").unwrap();
        let flags_of = |rest: &str| rest.lines().find(|line| line.starts_with("VmFlags")).unwrap().to_owned();
        let flags: Vec<String> = maps.split("/memfd:tierce-").skip(1).map(flags_of).collect();
        assert!(flags.len() >= 4 && flags.iter().all(|flags| flags.contains(" dd")), "{flags:?}");
    });
}

/// Forks, and runs `in_parent` and then `in_child`. Each gets its process's copy of `state`.
fn across_a_fork<S, R>(state: S, in_parent: impl FnOnce(S) -> R, in_child: impl FnOnce(S)) -> R {
    let (parent_is_ready, mut tell) = std::io::pipe().unwrap();
    // SAFETY: the other threads are idle, and the child leaves without running the parent's exit handlers.
    let ForkResult::Parent { child } = unsafe { fork() }.unwrap() else {
        drop(tell);
        _ = nix::unistd::read(&parent_is_ready, &mut [0]);
        let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| in_child(state)));
        // SAFETY: it only ends the process.
        unsafe { libc::_exit(ended.is_err().into()) }
    };
    let kept = in_parent(state);
    std::io::Write::write_all(&mut tell, &[0]).unwrap();
    assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)));
    kept
}

fn neither_side_of_a_fork_sees_the_others_memory_or_loses_its_code(tier: Tier) {
    isolated(|| {
        let module = module(tier);
        let empty = Module::new(module.engine(), "(module)").unwrap();
        empty.prepare(tier).unwrap();
        let mut stores = [(); 2].map(|()| Rig::of(&module));
        stores.iter_mut().for_each(|rig| assert_eq!(rig.call("swap", &[8, 5]), returned([0])));
        // So many idle slots that the empty module takes one, with the memory that is in it.
        drop((0..70).map(|_| Rig::of(&module)).collect::<Vec<_>>());
        let in_parent = |(module, [own, childs]): (Module, [Rig; 2])| {
            drop(childs);
            let mut rigs: Vec<Rig> = (0..80).map(|_| Rig::of(&module)).collect();
            rigs.iter_mut().for_each(|rig| assert_eq!(rig.call("swap", &[8, 6]), returned([0])));
            assert_eq!(rigs[0].call("one", &[]), returned([1]));
            (own, rigs)
        };
        let in_child = |(module, [parents, mut own]): (Module, [Rig; 2])| {
            drop((parents, Rig::of(&empty)));
            assert_eq!(own.call("swap", &[8, 0]), returned([5]));
            (0..3).for_each(|_| assert_is_fresh(&mut Rig::of(&module)));
            assert_eq!(own.call("two", &[]), returned([2]));
            module.forget();
        };
        let (mut own, mut rigs) = across_a_fork((module, stores), in_parent, in_child);
        assert_eq!([own.call("swap", &[8, 0]), own.call("one", &[])], [returned([5]), returned([1])]);
        rigs.iter_mut().for_each(|rig| assert_eq!(rig.call("swap", &[8, 0]), returned([6])));
    });
}

fn a_forked_child_keeps_data_that_is_mapped_and_finds_it_as_new(tier: Tier) {
    isolated(|| {
        let data = "a".repeat(200_000);
        let wat = format!(
            r#"(module (memory 4) (data (i32.const 0) "{data}")
                (func (export "take") (result i32)
                    (i32.load8_u (i32.const 150000)) (i32.store8 (i32.const 150000) (i32.const 0))))"#
        );
        let module = Module::new(&Engine::new(config(tier)).unwrap(), wat).unwrap();
        assert_eq!(Rig::of(&module).call("take", &[]), returned([97]));
        let take_again = |_| (0..3).for_each(|_| assert_eq!(Rig::of(&module).call("take", &[]), returned([97])));
        across_a_fork(Rig::of(&module), take_again, |mut rig| {
            assert_eq!(rig.call("take", &[]), returned([97]));
            drop(rig);
            take_again(Rig::of(&module));
        });
    });
}

fn what_is_printed_to_a_closed_stream_reaches_no_guest(tier: Tier) {
    isolated(|| {
        // SAFETY: nothing else in this process uses standard input.
        unsafe { libc::close(0) };
        let mut rig = Rig::of(&module(tier));
        // SAFETY: the buffer has that many bytes.
        assert_eq!(unsafe { libc::write(0, b"text".as_ptr().cast(), 4) }, -1);
        assert_is_fresh(&mut rig);
    });
}
