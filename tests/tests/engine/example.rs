//! The example host does what the README says, as the README prints it.

use std::process::Command;

#[test]
fn the_example_host_is_its_own_worker_and_stands_in_the_readme() {
    let cache = tempfile::tempdir().unwrap();
    let mut host = Command::new(env!("CARGO_BIN_EXE_example-host"));
    let output = host.env("TIERCE_CACHE_DIR", cache.path().join("cache")).env("PATH", "").output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    let line = |tier| format!("\"adding\": Returned(42), 12 fuel, on Some({tier})\n");
    assert_eq!(printed, line("Baseline") + &line("Optimized"));

    let readme = include_str!("../../../README.md");
    assert!(
        readme.contains(include_str!("../../../runtime/examples/host.rs")),
        "the README's host example is outdated"
    );
}
