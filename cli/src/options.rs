//! The options that subcommands share, and the engine and files that they lead to.

use std::ops::Deref;
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use tierce::{Allocation, Budget, CacheDir, Config, Engine, Module, Schedule, Tier};

use crate::files::{read_file, read_text};
use crate::report::{Failure, InFile, say};

#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
pub(crate) struct Common {
    /// Print one JSON object on standard output
    #[arg(long, global = true)]
    pub json: bool,
    /// Where optimised code is kept [default: TIERCE_CACHE_DIR, then the user's cache directory]
    #[arg(long, global = true, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// The address space for each memory, such as 512MiB. Under 4GiB every access is checked
    /// [default: 8GiB, or what fits under `ulimit -v`]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_bytes)]
    address_space: Option<u64>,
    /// What operators cost: default-v1, weighted-v1, or a TOML file such as `tierce schedule` prints
    #[arg(long, global = true, value_name = "NAME|FILE")]
    schedule: Option<PathBuf>,
}

/// Binary units, as addresses and pages are counted in.
pub(crate) fn parse_bytes(text: &str) -> Result<u64, parse_size::Error> {
    parse_size::Config::new().with_binary().parse_size(text)
}

impl Common {
    pub fn config(&self) -> Result<Config, Failure> {
        let mut config = Config::default();
        if let Some(path) = &self.schedule {
            config.rules.schedule = match path.to_str().and_then(Schedule::named) {
                Some(named) => named,
                None => Schedule::from_toml(&read_text(path)?).map_err(Failure::bad_input).in_file(path)?,
            };
        }
        config.cache_dir = self.cache_dir.clone().map_or(CacheDir::Standard, CacheDir::At);
        // One command has no use for a pool.
        config.allocation = Allocation::OnDemand;
        let fitting = || Budget::measure().address_space_for(1);
        config.address_space_bytes = self.address_space.or_else(fitting).unwrap_or(config.address_space_bytes);
        Ok(config)
    }
}

/// The options of subcommands that run a module.
#[derive(clap::Args)]
pub(crate) struct Running {
    /// How to run: `auto` never waits for a compile, and `optimized` does
    #[arg(long, value_enum, default_value = "auto")]
    tier: TierChoice,
    /// Name machine code in /tmp/perf-PID.map, for `perf`
    #[arg(long)]
    perf_map: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TierChoice {
    Auto,
    Interpreter,
    Baseline,
    Optimized,
}

impl Running {
    pub fn config(&self, common: &Common) -> Result<Config, Failure> {
        let mut config = common.config()?;
        config.perf_map = self.perf_map;
        config.tier = match self.tier {
            TierChoice::Auto => None,
            TierChoice::Interpreter => Some(Tier::Interpreter),
            TierChoice::Baseline => Some(Tier::Baseline),
            TierChoice::Optimized => Some(Tier::Optimized),
        };
        Ok(config)
    }
}

/// An engine that prints its notices when the command is done with it.
pub(crate) struct CommandEngine(Engine);

impl CommandEngine {
    pub fn new(config: Config) -> Result<CommandEngine, Failure> {
        Ok(CommandEngine(Engine::new(config)?))
    }

    pub fn load(&self, path: &Path) -> Result<Module, Failure> {
        Module::new(self, read_file(path)?).in_file(path)
    }
}

impl Deref for CommandEngine {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.0
    }
}

impl Drop for CommandEngine {
    fn drop(&mut self) {
        self.notices().iter().for_each(|notice| say(format_args!("warning: {notice}")));
    }
}

/// A bar on standard error. It draws nothing unless that is a terminal.
pub(crate) fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {wide_msg}").expect("the template is well-formed");
    ProgressBar::new(steps as u64).with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
