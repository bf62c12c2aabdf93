//! `tierce cache`, and the cache under killed and rival processes and on a full disk.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;
use tierce_cache::{Cache, Key};

use crate::desk::Desk;

const MODULES: usize = 30;

fn many_modules() -> Desk {
    let module = |number| format!(r#"(module (func (export "f") (result i32) (i32.const {number})))"#);
    let files: Vec<_> = (0..MODULES).map(|number| (format!("many/{number:02}.wat"), module(number))).collect();
    Desk::with(&files.iter().map(|(name, text)| (&**name, text.as_bytes())).collect::<Vec<_>>())
}

#[test]
fn stats_verify_prune_and_pin() {
    let desk = Desk::with(&[]);
    assert_eq!(desk.fields("cache stats", ["entries", "bytes"]), (0, json!([0, 0])));
    desk.output("aot primes.wat samples.wat");
    let files = || fs::read_dir(desk.0.path().join("cache/v1/artifacts")).unwrap().map(|entry| entry.unwrap().path());
    let bytes: u64 = files().map(|file| fs::metadata(file).unwrap().len()).sum();
    assert_eq!(desk.fields("cache verify", ["entries", "bytes", "corrupt"]), (0, json!([2, bytes, 0])));

    assert_eq!(desk.fields("cache verify --code", ["sound", "corrupt"]), (0, json!([2, 0])));

    let damaged = files().next().unwrap();
    let (name, mut artifact) = (damaged.file_stem().unwrap().to_str().unwrap(), fs::read(&damaged).unwrap());
    let prologue = artifact.windows(4).position(|bytes| bytes == [0x55, 0x48, 0x89, 0xe5]).unwrap();
    artifact[prologue + 4..][..2].copy_from_slice(&[0x0f, 0x05]);
    let key = Key::from_hex(name).unwrap();
    Cache::open(&desk.0.path().join("cache")).unwrap().put(key, key, &artifact).unwrap();
    assert_eq!(desk.fields("cache verify", ["corrupt"]), (0, json!([0])));
    assert_eq!(desk.fields("cache verify --code", ["sound", "corrupt"]), (1, json!([1, 1])));
    fs::remove_file(&damaged).and_then(|()| fs::write(&damaged, "cut")).unwrap();
    fs::write(desk.0.path().join("cache/v1/tmp/leftover"), "half").unwrap();
    assert_eq!(desk.fields("cache verify", ["entries", "corrupt"]), (1, json!([2, 1])));
    assert_eq!(desk.fields("cache prune", ["entries", "removed", "leftovers"]), (0, json!([1, 1, 1])));

    desk.output("aot primes.wat samples.wat");
    assert_eq!(desk.fields("cache pin primes.wat", ["pins"]), (0, json!([1])));
    assert_eq!(desk.fields("cache prune --max-bytes 1KiB", ["entries"]), (0, json!([1])));
    assert_eq!(desk.json("inspect primes.wat").1["cache"], "cached");
    desk.output("cache unpin primes.wat");
    assert_eq!(desk.fields("cache prune --max-bytes 0", ["entries", "bytes"]), (0, json!([0, 0])));
    assert_eq!(desk.json("cache stats --cache-dir primes.wat").0, 3);
}

#[test]
fn every_finished_artifact_survives_a_kill() {
    let (desk, mut random) = (many_modules(), fastrand::Rng::with_seed(1));
    for round in 0..8 {
        let cache = format!("--cache-dir cache{round}");
        assert_eq!(desk.json(&format!("cache stats {cache}")).0, 0);
        let mut aot =
            desk.command(&format!("aot many {cache}")).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut progress = BufReader::new(aot.stderr.take().unwrap()).lines().map(Result::unwrap);
        let early = progress.by_ref().take(random.usize(..MODULES)).count();
        std::thread::sleep(Duration::from_micros(random.u64(..3000)));
        aot.kill().and_then(|()| aot.wait()).unwrap();
        let finished = early + progress.filter(|line| line.contains("compiled")).count();

        assert_eq!(desk.fields(&format!("cache verify {cache}"), ["corrupt"]), (0, json!([0])));
        let (code, report) = desk.json(&format!("aot many {cache}"));
        assert!(code == 0 && report["cached"].as_u64().unwrap() >= finished as u64, "{finished}: {report}");
        assert_eq!(fs::read_dir(desk.0.path().join(format!("cache{round}/v1/tmp"))).unwrap().count(), 0);
    }
}

#[test]
fn a_busy_worker_dies_with_its_host() {
    let bumps: String = (0..9000).map(|at| format!("loop local.get {at} i32.eqz local.set {at} ")).collect();
    let slow =
        format!("(module (func (local {}) {bumps} {}))", "i32 ".repeat(9000), "local.get 0 br_if 0 end ".repeat(9000));
    let desk = Desk::with(&[("slow.wat", slow.as_bytes())]);
    let mut aot = desk.command("aot slow.wat").spawn().unwrap();
    let (started, parent) = (Instant::now(), format!("\nPPid:\t{}\n", aot.id()));
    let has_patience = || started.elapsed() < Duration::from_secs(100);
    let status = |entry: &std::path::Path| fs::read_to_string(entry.join("status")).unwrap_or_default();
    let is_ready_worker = |status: String| status.contains(&parent) && status.contains("Seccomp:\t2");
    let find = || {
        fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| Some(entry.ok()?.path()))
            .find(|entry| is_ready_worker(status(entry)))
    };
    let worker = std::iter::repeat_with(find).take_while(|_| has_patience()).flatten().next();
    std::thread::sleep(Duration::from_millis(100));
    aot.kill().and_then(|()| aot.wait()).unwrap();
    let worker = worker.unwrap();
    while ["State:\tR", "State:\tS"].iter().any(|alive| status(&worker).contains(alive)) {
        assert!(has_patience(), "the worker outlived its host");
    }
}

#[test]
fn rival_processes_share_one_folder() {
    let desk = many_modules();
    assert_eq!(desk.json("cache stats").0, 0);
    let lines = ["aot many", "aot many", "aot many --target-cpu x86-64-v2", "cache prune", "cache verify"];
    std::thread::scope(|scope| {
        for (line, desk) in lines.map(|line| (line, &desk)) {
            scope.spawn(move || (0..3).for_each(|_| assert_eq!(desk.json(line).0, 0, "{line}")));
        }
        for number in 0..MODULES {
            let line = format!("run many/{number:02}.wat --invoke f --tier optimized");
            assert_eq!(desk.fields(&line, ["results"]), (0, json!([[number.to_string()]])));
        }
    });
    let (code, report) = desk.json("cache verify");
    assert!(code == 0 && report["entries"].as_u64().unwrap() >= MODULES as u64, "{report}");
}

/// On a small file system of its own. Where mounting is refused, a limit on file size refuses the same writes.
#[test]
fn a_full_or_read_only_disk_costs_only_speed() {
    let desk = many_modules();
    let in_namespace = |script: &str| {
        let mut shell = Command::new("unshare");
        shell
            .args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_tierce")])
            .current_dir(&desk.0)
            .output()
    };
    let mount = "mkdir -p disk && mount -t tmpfs -o size=32k,mode=700 none disk";
    let run_all = r#"for file in many/*; do "$0" run $file --invoke f --tier optimized --cache-dir disk; done"#;
    let (output, passes) = if in_namespace(mount).is_ok_and(|output| output.status.success()) {
        (in_namespace(&format!("{mount}; {run_all}; mount -o remount,ro disk; {run_all}")), 2)
    } else {
        eprintln!("mounting is refused here, so the disk is filled by `ulimit -f`");
        let script = format!("ulimit -f 8; {run_all}");
        (Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_tierce")]).current_dir(&desk.0).output(), 1)
    };
    let output = output.unwrap();
    let expected: String =
        (0..MODULES).map(|number| format!("returned {number}\nfuel used: 1, tier: optimized\n")).collect();
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected.repeat(passes), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("optimised code is not kept on disk"));
}

#[test]
fn a_folder_that_is_not_there_is_never_passed_as_sound() {
    let desk = Desk::with(&[]);
    for line in ["cache verify", "cache verify", "cache verify --cache-dir typo"] {
        desk.assert_bad_input(line, "there is no such folder");
    }
    let pruned = desk.output("cache prune --cache-dir typo");
    assert!(pruned.status.success() && String::from_utf8_lossy(&pruned.stderr).contains("there was no folder typo"));
}

#[test]
fn a_folder_of_another_owner_is_named_as_such() {
    let desk = Desk::with(&[("theirs/file", b"")]);
    // Only root can give a folder away. For anyone else, root's folders have a strange owner in a user namespace.
    let output = match std::os::unix::fs::chown(desk.0.path().join("theirs"), Some(4321), None) {
        Ok(()) => desk.output("cache stats --cache-dir theirs"),
        Err(_) => {
            let line = ["--map-root-user", env!("CARGO_BIN_EXE_tierce"), "cache", "stats", "--cache-dir", "/usr"];
            Command::new("unshare").args(line).output().unwrap()
        }
    };
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(3) && said.contains("belongs to user") && !said.contains("chmod"), "{said}");
}

#[test]
fn a_cache_error_is_said_once() {
    let desk = Desk::with(&[("file", b"")]);
    for line in ["aot primes.wat", "aot primes.wat samples.wat", "cache stats", "run samples.wat --invoke divide 1"] {
        let said = String::from_utf8(desk.output(&format!("{line} --cache-dir file")).stderr).unwrap();
        assert_eq!(said.matches("the cache cannot be used").count(), 1, "{line}: {said}");
    }
}
