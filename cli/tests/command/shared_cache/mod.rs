//! A cache that engines and commands share through an S3-compatible store.

mod mocked;
mod real;
mod servers;

use serde_json::Value;
use tierce::{CacheDir, Compiler, Config, Engine, Linker, Module, S3Store, SharedCache, Store, Tier};

use crate::desk::Desk;
use servers::{ACCESS_KEY, LOCATION, SECRET_KEY};

fn contract(number: i32) -> String {
    format!(r#"(module (func (export "f") (result i32) (i32.const {number})))"#)
}

fn store(endpoint: &str) -> S3Store {
    S3Store::new(LOCATION, endpoint, "us-east-1").unwrap().with_credentials(ACCESS_KEY, SECRET_KEY)
}

/// An engine with an empty cache of its own.
struct Node {
    engine: Engine,
    _desk: Desk,
}

impl Node {
    fn new(shared: SharedCache) -> Node {
        let (desk, mut config) = (Desk::with(&[]), Config::default());
        config.compiler = Compiler::WorkerAt(env!("CARGO_BIN_EXE_tierce").into());
        (config.cache_dir, config.shared_cache) = (CacheDir::At(desk.0.path().join("cache")), Some(shared));
        Node { engine: Engine::new(config).unwrap(), _desk: desk }
    }

    /// Calls the contract as a node would, and checks its result and its fuel.
    fn call(&self, number: i32) -> Module {
        let (module, mut store) = (Module::new(&self.engine, contract(number)).unwrap(), Store::new(&self.engine, ()));
        let instance = Linker::new().instantiate(&mut store, &module).unwrap().returned().unwrap();
        store.set_fuel(100);
        let result = instance.typed_func::<(), i32>(&store, "f").unwrap().call(&mut store, ()).unwrap();
        assert_eq!((result.returned().unwrap(), store.fuel_used()), (number, 1));
        module
    }

    /// The same before and after its optimised code arrives.
    fn reach_optimized(&self, number: i32) {
        self.call(number).prepare(Tier::Optimized).unwrap();
        let before = self.engine.counters().optimized_calls;
        self.call(number);
        assert!(self.engine.counters().optimized_calls > before);
    }

    /// Compiles, hits and rejections.
    fn counts(&self) -> [u64; 3] {
        let counters = self.engine.counters();
        [counters.compiles, counters.shared_cache_hits, counters.shared_cache_rejections]
    }

    fn has_notice(&self, text: &str) -> bool {
        self.engine.notices().iter().any(|notice| notice.contains(text))
    }
}

fn wait_until(mut is_so: impl FnMut() -> bool) {
    let started = std::time::Instant::now();
    while !is_so() {
        assert!(started.elapsed().as_secs() < 120, "it never came about");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// Runs `cache LINE LOCATION`, and checks that it shows no secret.
fn transfer(desk: &Desk, endpoint: &str, line: &str, more_variables: &[(&str, &str)]) -> (i32, Value) {
    let mut command = desk.command(&format!("cache {line} --json"));
    command.arg(LOCATION).env("AWS_ENDPOINT_URL", endpoint).env("AWS_REGION", "eu-west-1");
    command.env("AWS_ACCESS_KEY_ID", ACCESS_KEY).env("AWS_SECRET_ACCESS_KEY", SECRET_KEY);
    let output = command.envs(more_variables.iter().copied()).output().unwrap();
    assert!([SECRET_KEY, "X-Amz"].iter().all(|secret| !format!("{output:?}").contains(secret)), "{output:?}");
    (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}")))
}

/// Writes the file `key`, and gives its public key.
fn generate_key(desk: &Desk) -> String {
    desk.json("cache keygen key").1["public_key"].as_str().unwrap().to_owned()
}
