//! Whatever happens to the cache folder, results stay the same.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use tierce::{Cpu, Engine, Module, ModuleState, Precompiled, Tier};
use tierce_tests::endurance::numbered_contract;

use crate::rig::{Rig, returned, worker_config};

fn engine(folder: &Path) -> Engine {
    let mut config = worker_config(folder);
    (config.tier, config.retained_module_bytes) = (Some(Tier::Optimized), 0);
    Engine::new(config).unwrap()
}

fn check(engine: &Engine, number: u32) -> Module {
    let module = Module::new(engine, numbered_contract(number)).unwrap();
    assert_eq!(Rig::of(&module).call("run", &[1]), returned([number.into()]));
    module
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

fn replace(path: &Path, contents: &[u8]) {
    fs::remove_file(path).unwrap();
    fs::write(path, contents).unwrap();
    fs::set_permissions(path, fs::Permissions::from_mode(0o600)).unwrap();
}

#[test]
fn any_damage_to_any_file_is_a_miss_and_is_mended() {
    let flip = |path: &Path, at: fn(usize) -> usize| {
        let mut bytes = fs::read(path).unwrap();
        let at = at(bytes.len());
        bytes.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1);
        replace(path, &bytes);
    };
    let damages: [&dyn Fn(&Path); 7] = [
        &|path| flip(path, |len| len.min(8200) / 2),
        // The format's version.
        &|path| flip(path, |len| len.saturating_sub(1)),
        &|path| replace(path, &fs::read(path).map(|bytes| bytes[..bytes.len() / 2].to_vec()).unwrap()),
        &|path| replace(path, b""),
        &|path| replace(path, &[0xff; 9000]),
        &|path| fs::remove_file(path).unwrap(),
        &|path| fs::remove_file(path).and_then(|()| fs::create_dir(path)).unwrap(),
    ];
    let fill = || {
        let folder = tempfile::tempdir().unwrap();
        let mut config = worker_config(folder.path());
        config.cache_max_bytes = Some(1 << 30);
        let first = Engine::new(config).unwrap();
        first.precompile(numbered_contract(1)).unwrap();
        first.cache().unwrap().set_pinned([7; 32], true).unwrap();
        drop(first);
        let mut files = files_under(&folder.path().join("cache"));
        files.retain(|file| file.is_file());
        files.sort();
        (folder, files)
    };
    let count = fill().1.len();
    assert!(count >= 5);
    for (damage, position) in damages.iter().flat_map(|damage| (0..count).map(move |position| (damage, position))) {
        let (folder, files) = fill();
        damage(&files[position]);
        let engine = engine(folder.path());
        check(&engine, 1);
        let is_artifact = files[position].extension().is_some_and(|extension| extension == "elf");
        assert_eq!(engine.counters().compiles, u64::from(is_artifact), "{:?}", files[position]);
        let cache = engine.cache().unwrap();
        assert_eq!((cache.verify().unwrap().corrupt, cache.prune(0).unwrap().removed), (vec![], 1));
    }
}

#[test]
fn an_artifact_under_another_name_is_never_run() {
    let folder = tempfile::tempdir().unwrap();
    [1, 4].into_iter().for_each(|number| _ = check(&engine(folder.path()), number));
    let [first, second] = &files_under(&folder.path().join("cache/v1/artifacts"))[..] else { panic!() };
    let (first_bytes, second_bytes) = (fs::read(first).unwrap(), fs::read(second).unwrap());
    replace(first, &second_bytes);
    replace(second, &first_bytes);
    let engine = engine(folder.path());
    assert_eq!(engine.cache().unwrap().verify().unwrap().corrupt.len(), 2);
    [1, 4].into_iter().for_each(|number| _ = check(&engine, number));
    assert_eq!(engine.counters().compiles, 2);
}

#[test]
fn a_host_takes_any_artifact_that_its_cpu_can_run_and_no_other() {
    for (made_for, host, is_used) in [(Cpu::V2, None, true), (Cpu::V3, Some(Cpu::V2), false)] {
        let folder = tempfile::tempdir().unwrap();
        let [maker, user] = [Some(made_for), host].map(|cpu| {
            let mut config = worker_config(folder.path());
            config.cpu = cpu;
            Engine::new(config).unwrap()
        });
        assert_eq!(maker.precompile(numbered_contract(3)).unwrap(), Precompiled::Compiled);
        assert_eq!(Module::new(&user, numbered_contract(3)).unwrap().state() == ModuleState::Optimized, is_used);
        check(&user, 3);
    }
}

#[test]
fn calls_go_on_while_the_folder_is_deleted_and_pruned() {
    let (folder, done) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let (node, rival) = (engine(folder.path()), engine(folder.path()));
    let mapped = check(&node, 1000);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                _ = rival.cache().unwrap().prune(0);
                _ = rival.precompile(numbered_contract(1000));
                _ = fs::remove_dir_all(folder.path().join("cache"));
            }
        });
        let calls = scope.spawn(|| {
            for number in 0..60 {
                check(&node, number % 20);
                assert_eq!(Rig::of(&mapped).call("run", &[2]), returned([1000]));
            }
        });
        let ended = calls.join();
        done.store(true, Ordering::Relaxed);
        ended.unwrap();
    });
    check(&node, 77);
    assert_eq!(node.precompile(numbered_contract(77)).unwrap(), Precompiled::Cached);
}

#[test]
fn eviction_takes_the_least_recently_used_that_is_not_pinned_and_the_limit_is_remembered() {
    let folder = tempfile::tempdir().unwrap();
    let pinned = check(&engine(folder.path()), 10).hash();
    engine(folder.path()).cache().unwrap().set_pinned(pinned, true).unwrap();
    let each_bytes = engine(folder.path()).cache().unwrap().stats().unwrap().bytes;
    let mut config = worker_config(folder.path());
    config.cache_max_bytes = Some(each_bytes * 7 / 2);
    Engine::new(config).unwrap();
    // Each in an engine of its own, so that only the index knows what was used when.
    [11, 12, 11, 13].into_iter().for_each(|number| _ = check(&engine(folder.path()), number));
    let engine = engine(folder.path());
    let is_cached = |number| Module::new(&engine, numbered_contract(number)).unwrap().state() == ModuleState::Optimized;
    assert_eq!([10, 11, 12, 13].map(is_cached), [true, true, false, true]);
}

#[test]
fn a_folder_that_others_can_write_is_refused() {
    for exposed in ["", "v1", "v1/artifacts"] {
        let folder = tempfile::tempdir().unwrap();
        check(&engine(folder.path()), 1);
        fs::set_permissions(folder.path().join("cache").join(exposed), fs::Permissions::from_mode(0o777)).unwrap();
        let engine = engine(folder.path());
        check(&engine, 1);
        assert_eq!(engine.counters().disk_cache_hits, 0);
        assert!(engine.cache().unwrap_err().to_string().contains("can be written by other users"));
    }
}
