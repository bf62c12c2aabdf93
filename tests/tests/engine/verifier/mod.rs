//! Machine code runs only once the verifier has taken it.

mod mutants;
mod planted;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tierce::{Compiler, Cpu, Engine, Error, Linker, LocalFault, Module, ModuleState, Rules, Store, Tier};
use tierce_cache::{Cache, Key};
use tierce_compiler::target::{Target, artifact_key};
use tierce_tests::mutation::Tally;
use tierce_tests::verification::specimen::{self, SUBJECT, Specimen};
use tierce_tests::verification::{ADDRESS_SPACES, accepts, engines};

use crate::rig::{Rig, returned, worker_config};

const ANSWER: &str = r#"(module (func (export "run") (result i32) (i32.const 42)))"#;

fn specimen(wat: &str, tier: Tier, address_space_bytes: u64) -> Specimen {
    Specimen::new(&tierce_tests::assemble(wat).unwrap(), tier, Cpu::detect().unwrap(), address_space_bytes).unwrap()
}

/// Code for [`ANSWER`] that begins with a system call.
fn escaping() -> Specimen {
    let mut specimen = specimen(ANSWER, Tier::Optimized, ADDRESS_SPACES[0]);
    let after_prologue = specimen.instructions(0)[2].ip() as usize;
    specimen.text_mut()[after_prologue..][..2].copy_from_slice(&[0x0f, 0x05]);
    specimen
}

#[test]
fn our_own_code_is_taken_at_each_cpu_level_and_address_space() {
    for engine in engines().unwrap() {
        accepts(&engine, &tierce_tests::assemble(SUBJECT).unwrap()).unwrap();
    }
}

#[test]
fn damaged_code_and_tables_never_make_the_verifier_panic() {
    let mut tally = Tally::default();
    (0..24).for_each(|seed| specimen::fuzz(seed, &mut tally).unwrap());
    assert!(tally.accepted > 100 && tally.mutants > 2 * tally.accepted, "{tally:?}");
}

#[test]
fn code_from_a_worker_that_was_taken_over_is_neither_run_nor_stored() {
    // Alone, because a script that another thread's child has open for writing cannot be started.
    crate::rig::isolated(|| {
        let mut lying = specimen(ANSWER, Tier::Optimized, ADDRESS_SPACES[0]);
        // It claims that the processor is of the other level.
        lying.artifact[lying.sections.outline.start] ^= 1;
        for (specimen, expected) in [(escaping(), "an instruction is not allowed"), (lying, "another module")] {
            let folder = tempfile::tempdir().unwrap();
            let greeting = format!("tierce worker 1 {}", tierce_compiler::BUILD_ID);
            let compiled = [&[0][..], blake3::hash(&specimen.artifact).as_bytes()].concat();
            let frames = [greeting.as_bytes(), &[0], &compiled, &specimen.artifact];
            let said = frames.map(|frame| [&(frame.len() as u32).to_le_bytes(), frame].concat()).concat();
            let mock = folder.path().join("mock");
            fs::write(mock.with_extension("said"), said).unwrap();
            let script = format!("#!/bin/sh\n/bin/cat '{}.said' >&0; exec /bin/cat >/dev/null\n", mock.display());
            fs::write(&mock, script).unwrap();
            fs::set_permissions(&mock, fs::Permissions::from_mode(0o700)).unwrap();
            let mut config = worker_config(folder.path());
            config.compiler = Compiler::WorkerAt(mock);
            let engine = Engine::new(config).unwrap();
            let module = Module::new(&engine, ANSWER).unwrap();
            assert!(module.wait_optimized().unwrap_err().to_string().contains(expected));
            assert!(matches!(module.state(), ModuleState::Refused(_)));
            assert_eq!(Rig::of(&module).call("run", &[]), returned([42]));
            let (counters, stats) = (engine.counters(), engine.cache().unwrap().stats().unwrap());
            assert_eq!((counters.code_refusals, counters.workers_started, counters.compiles), (2, 2, 0));
            assert_eq!((stats.entries, stats.refusals), (0, 0));
            assert!(engine.notices().iter().any(|notice| notice.contains(expected)), "{:?}", engine.notices());
        }
    });
}

#[test]
fn a_folder_is_checked_for_unsound_code_behind_a_right_checksum() {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::new(worker_config(folder.path())).unwrap();
    engine.precompile(SUBJECT).unwrap();
    let (cache, mut older) = (engine.cache().unwrap(), escaping());
    let files = Cache::open(cache.path()).unwrap();
    files.put(Key(older.key), Key([1; 32]), &older.artifact).unwrap();
    let build = tierce_compiler::BUILD_ID.as_bytes();
    let at = older.artifact.windows(build.len()).position(|bytes| bytes == build).unwrap();
    older.artifact[at] ^= 1;
    files.put(Key([2; 32]), Key([1; 32]), &older.artifact).unwrap();

    assert!(cache.verify().unwrap().corrupt.is_empty());
    let checked = cache.verify_code().unwrap();
    assert_eq!((checked.sound, checked.of_other_builds), (1, 1));
    let [(path, cause)] = &checked.refused[..] else { panic!("{checked:?}") };
    assert!(path.ends_with(format!("{}.elf", Key(older.key))) && cause.contains("not allowed"), "{checked:?}");
}

#[test]
fn an_artifact_that_stands_for_an_invalid_module_lets_no_other_tier_run_it() {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::new(worker_config(folder.path())).unwrap();
    let invalid = tierce_tests::assemble(&ANSWER.replace("i32.const 42", "local.get 99")).unwrap();
    let target =
        Target { rules: Rules::default(), cpu: Cpu::detect().unwrap(), address_space_bytes: ADDRESS_SPACES[0] };
    let key = artifact_key(&target.fingerprint(), blake3::hash(&invalid).as_bytes());
    let mut forged = specimen(ANSWER, Tier::Optimized, ADDRESS_SPACES[0]);
    let at = forged.artifact.windows(key.len()).position(|bytes| bytes == forged.key).unwrap();
    forged.artifact[at..][..key.len()].copy_from_slice(&key);
    Cache::open(engine.cache().unwrap().path()).unwrap().put(Key(key), Key([1; 32]), &forged.artifact).unwrap();

    let module = Module::from_binary(&engine, invalid).unwrap();
    for tier in [Tier::Interpreter, Tier::Baseline] {
        let mut store = Store::new(&engine, ());
        store.set_tier(Some(tier));
        let refusals = [Linker::new().instantiate(&mut store, &module).unwrap_err(), module.prepare(tier).unwrap_err()];
        assert!(refusals.iter().all(|error| matches!(error, Error::Local(LocalFault::Cache(_)))), "{refusals:?}");
    }
}
