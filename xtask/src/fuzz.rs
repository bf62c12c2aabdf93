//! Runs one of the seeded random tests for as long as asked.

use std::fmt::Debug;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};
use tierce_tests::corpus::workspace_root;
use tierce_tests::differential::{Arena, Program, Tally, entropy};
use tierce_tests::{layouts, mutation, traps, work};

const REPORT_INTERVAL: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_enum, default_value = "tiers")]
    target: Target,
    /// How long to run
    #[arg(long, value_name = "N", default_value_t = 1)]
    minutes: u32,
    /// The first seed [default: from the clock]
    #[arg(long)]
    seed: Option<u64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Target {
    /// Random programs on every tier and on wasmi; a failure is shrunk
    Tiers,
    /// Damaged artifacts
    Artifact,
    /// Damaged machine code, for the verifier
    Verifier,
    /// Damaged messages to and from the worker
    Protocol,
    /// Damaged layouts and declarations
    Layout,
    /// Random types, walked, interpreted and compiled
    Witnesses,
    /// Operators whose operands trap; it goes through every pair, however long that takes
    Traps,
    /// Modules with wide or long parts, for work that their fuel does not pay for
    Work,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    match arguments.target {
        Target::Artifact => repeat(arguments, mutation::artifacts),
        Target::Verifier => repeat(arguments, tierce_tests::verification::specimen::fuzz),
        Target::Protocol => repeat(arguments, mutation::protocol),
        Target::Layout => repeat(arguments, layouts::check_parsers),
        Target::Witnesses => repeat(arguments, layouts::check_type),
        Target::Work => repeat(arguments, work::check),
        Target::Traps => {
            let arena = traps::Arena::new()?;
            repeat_at_least(arena.seeds_for_all_pairs(), arguments, |seed, tally| arena.check_operator(seed, tally))
        }
        Target::Tiers => {
            let arenas = Arena::all()?;
            repeat(arguments, |seed, tally| {
                let arena = &arenas[(seed % arenas.len() as u64) as usize];
                let Some(program) = Program::from_entropy(&entropy(seed)) else { return Ok(()) };
                arena.check(&program, tally).or_else(|error| {
                    eprintln!("Seed {seed} fails, and is being shrunk: {error:#}");
                    report(arena, seed)
                })
            })
        }
    }
}

fn repeat<T: Default + Debug>(arguments: &Arguments, check: impl Fn(u64, &mut T) -> Result<()>) -> Result<()> {
    repeat_at_least(0, arguments, check)
}

/// Goes on past the minutes that were asked for until `least_seeds` are done.
fn repeat_at_least<T: Default + Debug>(
    least_seeds: u64,
    arguments: &Arguments,
    check: impl Fn(u64, &mut T) -> Result<()>,
) -> Result<()> {
    let first =
        arguments.seed.map_or_else(|| SystemTime::UNIX_EPOCH.elapsed().map(|time| time.as_micros() as u64), Ok)?;
    let (mut seed, mut tally) = (first, T::default());
    let mut minute = 0;
    while minute < arguments.minutes || seed - first < least_seeds {
        let started = Instant::now();
        while started.elapsed() < REPORT_INTERVAL {
            let checked = catch_unwind(AssertUnwindSafe(|| check(seed, &mut tally)));
            checked
                .unwrap_or_else(|_| bail!("it panicked"))
                .with_context(|| format!("`--seed {seed}` repeats this"))?;
            seed += 1;
        }
        minute += 1;
        println!("minute {minute}, from seed {first}: {tally:?}");
    }
    Ok(())
}

fn report(arena: &Arena, seed: u64) -> Result<()> {
    let program = Program::from_entropy(&arena.shrink(entropy(seed))).context("the program is lost")?;
    let path = workspace_root().join(format!("target/fuzz-{seed}.wat"));
    fs::write(&path, wasmprinter::print_bytes(&program.wasm)?)?;
    let error = arena.check(&program, &mut Tally::default()).err().context("the failure does not repeat")?;
    Err(error.context(format!("{} fails", path.display())))
}
