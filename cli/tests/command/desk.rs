//! A folder to run the command in.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const PRIMES: &str = include_str!("../../../examples/primes.wat");

const SAMPLES: &str = r#"(module (memory 1)
    (func (export "echo") (param i32 i64 f32 f64) (result i32 i64 f32 f64) (local.get 0) (local.get 1) (local.get 2) (local.get 3))
    (func $divide (@name "\1b[31mred") (export "divide") (param i32) (result i32) (i32.div_u (i32.const 1) (local.get 0)))
    (func (export "spin") (loop (br 0))))"#;

/// A folder to run in, with a cache of its own.
pub struct Desk(pub TempDir);

impl Desk {
    pub fn with(files: &[(&str, &[u8])]) -> Desk {
        let desk = Desk(tempfile::tempdir().unwrap());
        for (name, contents) in
            [("primes.wat", PRIMES.as_bytes()), ("samples.wat", SAMPLES.as_bytes())].iter().chain(files)
        {
            let path = desk.0.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, contents).unwrap();
        }
        desk
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tierce"));
        command.args(line.split(' ')).current_dir(&self.0).env("TIERCE_CACHE_DIR", "cache");
        command
    }

    pub fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    pub fn json(&self, line: &str) -> (i32, Value) {
        let output = self.output(&format!("{line} --json"));
        (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}")))
    }

    /// The exit code, and the fields with these names.
    pub fn fields<const N: usize>(&self, line: &str, names: [&str; N]) -> (i32, Value) {
        let (code, json) = self.json(line);
        (code, names.iter().map(|name| json[name].clone()).collect())
    }

    pub fn assert_bad_input(&self, line: &str, expected: &str) {
        let (code, json) = self.json(line);
        assert!(code == 2 && json["error"].as_str().unwrap().contains(expected), "{line}: {code} {json}");
    }
}
