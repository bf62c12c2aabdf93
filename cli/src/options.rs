//! The options that subcommands share, and the engine and files that they lead to.

use std::ops::Deref;
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use tierce::{Allocation, Budget, CacheDir, Config, Engine, Module, Rules, Schedule, Tier};

use crate::files::{is_standard_stream, read_text};
use crate::report::{Failure, InFile, warn};
use crate::source::Source;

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
    /// What is accepted and how it runs: default-v1, antelope-v1, cosmwasm-v1, another name that `tierce rules --help` lists, or a TOML file
    /// such as `tierce rules` prints
    #[arg(long, global = true, value_name = "NAME|FILE")]
    rules: Option<PathBuf>,
    /// What operators cost, in place of the rules' schedule: default-v1, weighted-v1, or a TOML file such as
    /// `tierce schedule` prints
    #[arg(long, global = true, value_name = "NAME|FILE")]
    schedule: Option<PathBuf>,
}

/// Binary units, as addresses and pages are counted in.
pub(crate) fn parse_bytes(text: &str) -> Result<u64, parse_size::Error> {
    parse_size::Config::new().with_binary().parse_size(text)
}

/// A count in decimal, whose digits may be grouped with underscores.
pub(crate) fn parse_count(text: &str) -> Result<u64, String> {
    if text.contains('_') && text.split('_').any(str::is_empty) {
        return Err("an underscore must stand between two digits".into());
    }
    text.replace('_', "").parse().map_err(|error| format!("{error}; expected a whole number such as 1_000_000"))
}

/// The text of a file that was given where one of `names` could have stood.
fn read_unnamed(path: &Path, kind: &str, names: &[&str]) -> Result<String, Failure> {
    if !is_standard_stream(path) && matches!(path.try_exists(), Ok(false)) {
        let cause = format!("no {kind} has this name, and there is no such file; the names are {}", names.join(", "));
        return Err(Failure::bad_input(cause)).in_file(path);
    }
    read_text(path)
}

fn read_schedule(path: &Path) -> Result<Schedule, Failure> {
    if let Some(named) = path.to_str().and_then(Schedule::named) {
        return Ok(named);
    }
    Schedule::from_toml(&read_unnamed(path, "schedule", Schedule::NAMES)?).map_err(Failure::bad_input).in_file(path)
}

pub(crate) fn read_rules(path: &Path) -> Result<Rules, Failure> {
    if let Some(named) = path.to_str().and_then(Rules::named) {
        return Ok(named);
    }
    Rules::from_toml(&read_unnamed(path, "set of rules", Rules::NAMES)?).map_err(Failure::bad_input).in_file(path)
}

pub(crate) fn refuse_uncounted(rules: &Rules, counts_fuel: bool) -> Result<(), Failure> {
    match counts_fuel && !rules.metered {
        true => Err(Failure::bad_input("--fuel and --profile count no operator under rules with `metered = false`")),
        false => Ok(()),
    }
}

impl Common {
    /// The files that these options read.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.rules.iter().chain(&self.schedule).map(PathBuf::as_path)
    }

    /// The rules of every subcommand: its own `rules`, as the options change them.
    pub fn rules(&self, mut rules: Rules) -> Result<Rules, Failure> {
        if let Some(path) = &self.rules {
            rules = read_rules(path)?;
        }
        if let Some(path) = &self.schedule {
            rules.schedule = read_schedule(path)?;
        }
        Ok(rules)
    }

    pub fn has_rules(&self) -> bool {
        self.rules.is_some()
    }

    pub fn config(&self) -> Result<Config, Failure> {
        self.config_from(Rules::default())
    }

    fn config_from(&self, rules: Rules) -> Result<Config, Failure> {
        let mut config = Config::default();
        config.rules = self.rules(rules)?;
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
        self.config_from(common, Rules::default())
    }

    /// For a host that has rules of its own.
    pub fn config_from(&self, common: &Common, rules: Rules) -> Result<Config, Failure> {
        let mut config = common.config_from(rules)?;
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

/// An engine makes its cache folder, after which a misspelt name would pass for a sound and empty cache.
pub(crate) fn missing_folder(config: &Config) -> Option<PathBuf> {
    config.cache_dir.path().filter(|path| matches!(path.try_exists(), Ok(false)))
}

/// An engine whose notices go into the report when the command is done with it.
pub(crate) struct CommandEngine(Engine);

impl CommandEngine {
    pub fn new(config: Config) -> Result<CommandEngine, Failure> {
        Ok(CommandEngine(Engine::new(config)?))
    }

    pub fn load(&self, path: &Path) -> Result<Module, Failure> {
        let source = Source::read(path, &self.config().rules)?;
        source.explain(Module::new(self, &source.bytes))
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
        self.notices().into_iter().for_each(warn);
    }
}

/// A bar on standard error. It draws nothing unless that is a terminal.
pub(crate) fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {wide_msg}").expect("the template is well-formed");
    ProgressBar::new(steps as u64).with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
