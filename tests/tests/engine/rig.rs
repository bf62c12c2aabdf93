//! What the tests share: engines on a chosen tier, and a short way to make a call and see how it ended.

use std::path::Path;
use std::process::{Command, Output};

use tierce::{
    Allocation, CacheDir, Compiler, Config, Engine, Instance, Linker, MemoryView, Module, Outcome, Pooling, Store,
    Tier, TrapKind, Val,
};

pub const WORKER: &str = env!("CARGO_BIN_EXE_test-worker");
pub const PAGE: u32 = 65_536;
pub const BEST_TIER: Tier = tierce_tests::TIERS[tierce_tests::TIERS.len() - 1];
/// For a test that one tier is enough for.
pub const USUAL_TIER: Tier = if cfg!(tierce_portable) { Tier::Interpreter } else { Tier::Baseline };

/// Makes a test on each tier from each function that takes a `Tier`.
macro_rules! on_every_tier {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn interpreter() {
                super::$test(tierce::Tier::Interpreter);
            }

            #[cfg(not(tierce_portable))]
            #[test]
            fn baseline() {
                super::$test(tierce::Tier::Baseline);
            }

            #[cfg(not(tierce_portable))]
            #[test]
            fn optimized() {
                super::$test(tierce::Tier::Optimized);
            }
        }
    )*};
}

/// Pinned to `tier`, with no process or folder of its own.
pub fn config(tier: Tier) -> Config {
    let mut config = Config::default();
    config.tier = Some(tier);
    config.compiler = Compiler::InProcess;
    config.verify = tierce::Verify::All;
    config
}

/// Like [`config`], with a pool that `adjust` has set up.
pub fn pool_config(tier: Tier, adjust: impl FnOnce(&mut Pooling)) -> Config {
    let (mut config, mut pooling) = (config(tier), Pooling::default());
    adjust(&mut pooling);
    config.allocation = Allocation::Pooling(pooling);
    config
}

/// As a node would have it: a worker, and a cache in `folder`.
pub fn worker_config(folder: &Path) -> Config {
    let mut config = Config::default();
    config.compiler = Compiler::WorkerAt(WORKER.into());
    config.cache_dir = CacheDir::At(folder.join("cache"));
    config.verify = tierce::Verify::All;
    config
}

/// An outcome that can be compared: results as their bits, and a host's error as its message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    Returned(Vec<i64>),
    Trapped(TrapKind),
    OutOfFuel,
    Stopped(String),
}

pub fn returned<const N: usize>(results: [i64; N]) -> End {
    End::Returned(results.into())
}

impl From<Outcome<Vec<Val>>> for End {
    fn from(outcome: Outcome<Vec<Val>>) -> End {
        let bits = |value: &Val| match *value {
            Val::I32(value) => value.into(),
            Val::I64(value) => value,
            Val::F32(value) => value.to_bits().into(),
            Val::F64(value) => value.to_bits().cast_signed(),
            other => panic!("{other:?} has no bits"),
        };
        match outcome {
            Outcome::Returned(results) => End::Returned(results.iter().map(bits).collect()),
            Outcome::Trapped(trap) => End::Trapped(trap.kind()),
            Outcome::OutOfFuel => End::OutOfFuel,
            Outcome::Stopped(error) => End::Stopped(error.to_string()),
        }
    }
}

/// One instance in a store of its own.
pub struct Rig<T = ()> {
    pub store: Store<T>,
    pub instance: Instance,
}

impl Rig {
    pub fn new(tier: Tier, wat: &str) -> Rig {
        Rig::with(config(tier), &Linker::new(), wat)
    }

    pub fn of(module: &Module) -> Rig {
        Rig::linked(&Linker::new(), module)
    }
}

impl<T: Default + 'static> Rig<T> {
    pub fn with(config: Config, linker: &Linker<T>, wat: &str) -> Rig<T> {
        Rig::linked(linker, &Module::new(&Engine::new(config).unwrap(), wat).unwrap())
    }

    pub fn linked(linker: &Linker<T>, module: &Module) -> Rig<T> {
        let mut store = Store::new(module.engine(), T::default());
        let instance = linker.instantiate(&mut store, module).unwrap().returned().unwrap();
        Rig { store, instance }
    }

    pub fn try_call(&mut self, name: &str, arguments: &[Val]) -> Result<Outcome<Vec<Val>>, tierce::Error> {
        self.instance.func(&self.store, name)?.call(&mut self.store, arguments)
    }

    /// How a call with `i32` arguments and this much fuel ends, and the fuel it used.
    pub fn metered(&mut self, fuel: u64, name: &str, arguments: &[i32]) -> (End, u64) {
        self.store.set_fuel(fuel);
        let arguments: Vec<Val> = arguments.iter().copied().map(Val::I32).collect();
        (self.try_call(name, &arguments).unwrap().into(), self.store.fuel_used())
    }

    pub fn cost(&mut self, name: &str, arguments: &[i32]) -> (End, u64) {
        self.metered(u64::MAX, name, arguments)
    }

    pub fn call(&mut self, name: &str, arguments: &[i32]) -> End {
        self.cost(name, arguments).0
    }

    pub fn memory(&mut self) -> MemoryView<'_> {
        self.instance.memory(&self.store).unwrap().view(&mut self.store).unwrap()
    }
}

/// Runs `body` in a process of its own, for tests that change or measure a whole process.
/// The parent gets the child's output; the child gets `None`.
pub fn in_child_process(body: impl FnOnce()) -> Option<Output> {
    const MARK: &str = "TIERCE_TEST_CHILD";
    if std::env::var_os(MARK).is_some() {
        body();
        return None;
    }
    let test = std::thread::current().name().expect("the harness names a test's thread").to_owned();
    let output =
        Command::new(std::env::current_exe().unwrap()).args([&test, "--exact", "--nocapture"]).env(MARK, "1").output();
    Some(output.unwrap())
}

/// Runs `body` in a process of its own, and fails unless it passes there.
pub fn isolated(body: impl FnOnce()) {
    if let Some(output) = in_child_process(body) {
        let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success() && stdout.contains("1 passed"), "{}\n{stdout}\n{stderr}", output.status);
    }
}

/// Waits for what another thread or process will bring about. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn wait_until(mut is_so: impl FnMut() -> bool) {
    let started = std::time::Instant::now();
    while !is_so() {
        assert!(started.elapsed().as_secs() < 120, "it never came about");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// From now on these calls fail with `errno`, in this thread and all that it starts.
pub fn refuse_system_calls(rules: Vec<(i64, Vec<seccompiler::SeccompRule>)>, errno: i32) {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, TargetArch};
    let (rules, refuse) = (rules.into_iter().collect(), SeccompAction::Errno(errno as u32));
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refuse, TargetArch::x86_64).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}
