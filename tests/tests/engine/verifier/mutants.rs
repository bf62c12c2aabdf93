//! Code with one instruction changed at random is either refused, or harms nothing outside its instance.

use std::ops::Range;
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use tierce::{Engine, Global, GlobalType, Linker, Module, Store, Tier, Val, ValType};
use tierce_cache::{Cache, Key};
use tierce_tests::verification::ADDRESS_SPACES;
use tierce_tests::verification::specimen::{SUBJECT, Specimen};

use crate::rig::{End, Rig, returned, worker_config};

const MUTANTS: u64 = 10_000;
/// The child reads from it which mutants it is to run.
const ORDER: &str = "TIERCE_TEST_MUTANTS";
const CHILD: &str = "verifier::mutants::a_mutant_is_refused_or_harms_nothing_outside_its_instance";
/// How much is paid is not verified, so a mutant may loop for ever. Its neighbours are then looked at meanwhile.
const PATIENCE: Duration = Duration::from_millis(300);
const ARGUMENTS: [i32; 9] = [0, 1, 2, 3, 0x2d, 65_535, 1 << 20, i32::MIN + 2, -7];
const SPACES: [u64; 2] = [ADDRESS_SPACES[0], ADDRESS_SPACES[2]];

/// It knows all that it holds.
const NEIGHBOUR: &str = r#"(module (memory 1) (table 1 funcref) (elem (i32.const 0) $seven)
    (global $mark (mut i64) (i64.const 0x5555555555555555))
    (func $seven (result i32) (i32.const 7))
    (func $fill (memory.fill (i32.const 0) (i32.const 0x55) (i32.const 65536))) (start $fill)
    (func (export "check") (result i32) (local $at i32)
      (loop
        (if (i64.ne (i64.load (local.get $at)) (global.get $mark)) (then (return (local.get $at))))
        (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 8))) (i32.const 65536))))
      (i32.add (call_indirect (result i32) (i32.const 0)) (memory.size))))"#;

struct Sources(Vec<(Specimen, Vec<iced_x86::Instruction>)>);

impl Sources {
    fn new() -> Sources {
        let specimens =
            [Tier::Baseline, Tier::Optimized].map(|tier| SPACES.map(|bytes| super::specimen(SUBJECT, tier, bytes)));
        Sources(specimens.as_flattened().iter().map(|it| (it.clone(), it.all_instructions())).collect())
    }

    fn mutant(&self, number: u64) -> Specimen {
        let (sound, instructions) = &self.0[number as usize % self.0.len()];
        let mut specimen = sound.clone();
        specimen.change_one(instructions, &mut fastrand::Rng::with_seed(number));
        specimen
    }
}

/// Has the neighbour beside it in the store too, and a global next to the one that it may write.
fn exercise(module: &Module, neighbour: &Module) {
    let mut rig = Rig::of(neighbour);
    let globals = [5, 0, 5]
        .map(|value| Global::new(&mut rig.store, GlobalType::new(ValType::I32, true), Val::I32(value)).unwrap());
    let mut linker = Linker::new();
    linker.func_wrap("host", "echo", |value: i32| value).define("host", "total", globals[1]);
    let store: &mut Store<()> = &mut rig.store;
    let run = linker.instantiate(store, module).unwrap().returned().unwrap().func(store, "run").unwrap();
    for argument in ARGUMENTS {
        store.set_fuel(20_000);
        // Such an end leaves the whole store unreadable.
        match run.call(store, &[Val::I32(argument), Val::I64(0x4141_4141_4141_4141)]).map(End::from) {
            Ok(End::OutOfFuel) | Err(_) => return,
            Ok(_) => {}
        }
    }
    assert!([globals[0], globals[2]].iter().all(|global| matches!(global.get(store), Ok(Val::I32(5)))));
    assert_eq!(rig.call("check", &[]), returned([8]));
}

/// Says `ran N` after each mutant that left all well. It ends early only after one that goes on for ever.
fn run_as_child(numbers: Range<u64>, verifies: bool) {
    let (folder, sources, canary) = (tempfile::tempdir().unwrap(), Sources::new(), vec![0x55u8; 1 << 16]);
    let mut places = SPACES.map(|address_space_bytes| {
        let mut config = worker_config(folder.path());
        (config.tier, config.retained_module_bytes) = (Some(Tier::Optimized), 0);
        config.address_space_bytes = address_space_bytes;
        let engine = Engine::new(config).unwrap();
        let neighbour = Module::new(&engine, NEIGHBOUR).unwrap();
        // The mutant and its companion get the slots between these.
        let [below, _, _, above] = [(); 4].map(|()| Rig::of(&neighbour));
        (engine, neighbour, [below, above])
    });
    let (files, wasm) = (Cache::open(&folder.path().join("cache")).unwrap(), tierce_tests::assemble(SUBJECT).unwrap());
    for number in numbers {
        let mutant = sources.mutant(number);
        if mutant.verify().is_ok() != verifies {
            continue;
        }
        // What is in the cache is trusted.
        files.put(Key(mutant.key), Key([0; 32]), &mutant.artifact).unwrap();
        let (engine, neighbour, rigs) = &mut places[number as usize % SPACES.len()];
        let hits = engine.counters().disk_cache_hits;
        let (module, neighbour) = (Module::from_binary(engine, &wasm[..]).unwrap(), neighbour.clone());
        assert_eq!(engine.counters().disk_cache_hits, hits + 1, "the mutant is what runs");
        let (done, has_ended) = mpsc::channel::<()>();
        let guest = std::thread::spawn(move || {
            let _done = done;
            exercise(&module, &neighbour);
        });
        let goes_on = has_ended.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout);
        if !goes_on {
            guest.join().unwrap();
        }
        assert!(rigs.iter_mut().all(|rig| rig.call("check", &[]) == returned([8])), "mutant {number}");
        assert!(*std::hint::black_box(&canary) == [0x55; 1 << 16], "mutant {number}");
        println!("\nran {number}");
        if goes_on {
            return;
        }
    }
}

/// The mutants that a child ran, or what it said if it failed.
fn run_in_child(numbers: Range<u64>, verifies: bool) -> Result<Vec<u64>, String> {
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([CHILD, "--exact", "--nocapture"]).env(ORDER, format!("{} {} {verifies}", numbers.start, numbers.end));
    let output = child.output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    let ran: Vec<u64> = said.lines().filter_map(|line| line.strip_prefix("ran ")?.parse().ok()).collect();
    let failure = || format!("after {:?}: {}\n{}", ran.last(), output.status, String::from_utf8_lossy(&output.stderr));
    if output.status.success() { Ok(ran) } else { Err(failure()) }
}

#[test]
fn a_mutant_is_refused_or_harms_nothing_outside_its_instance() {
    if let Ok(order) = std::env::var(ORDER) {
        let [start, end, verifies] = order.split(' ').collect::<Vec<_>>()[..] else { panic!("{order}") };
        return run_as_child(start.parse().unwrap()..end.parse().unwrap(), verifies.parse().unwrap());
    }
    let sources = Sources::new();
    let taken: Vec<u64> = (0..MUTANTS).filter(|number| sources.mutant(*number).verify().is_ok()).collect();
    let mut ran = Vec::new();
    while let Some(next) = taken.get(ran.len()) {
        let more = run_in_child(*next..MUTANTS, true).unwrap();
        assert!(!more.is_empty());
        ran.extend(more);
    }
    println!("{} of {MUTANTS} were taken", taken.len());
    assert!(ran == taken && taken.len() > 500, "{}", taken.len());
}

#[test]
fn refused_mutants_do_harm_that_this_test_sees() {
    let harm = (0..10).find_map(|round| run_in_child(round * 40..(round + 1) * 40, false).err());
    assert!(harm.as_ref().is_some_and(|harm| harm.contains("signal")), "{harm:?}");
}
