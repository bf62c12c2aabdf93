//! Runs the differential test for as long as asked, and shrinks the first failure.

use std::fs;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use tierce_tests::corpus::workspace_root;
use tierce_tests::differential::{Arena, Program, Tally, entropy};

const REPORT_INTERVAL: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Arguments {
    /// How long to run
    #[arg(long, value_name = "N", default_value_t = 1)]
    minutes: u32,
    /// The first seed [default: from the clock]
    #[arg(long)]
    seed: Option<u64>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let first =
        arguments.seed.map_or_else(|| SystemTime::UNIX_EPOCH.elapsed().map(|time| time.as_micros() as u64), Ok)?;
    let (arenas, mut tally) = (Arena::all()?, Tally::default());
    let mut seeds = first..;
    for minute in 1..=arguments.minutes {
        let started = Instant::now();
        for seed in seeds.by_ref().take_while(|_| started.elapsed() < REPORT_INTERVAL) {
            let arena = &arenas[(seed % arenas.len() as u64) as usize];
            if let Some(program) = Program::from_entropy(&entropy(seed))
                && let Err(error) = arena.check(&program, &mut tally)
            {
                eprintln!("Seed {seed} fails, and is being shrunk: {error:#}");
                return report(arena, seed);
            }
        }
        println!("minute {minute}, from seed {first}: {tally:?}");
    }
    Ok(())
}

fn report(arena: &Arena, seed: u64) -> Result<()> {
    let program = Program::from_entropy(&arena.shrink(entropy(seed))).context("the program is lost")?;
    let path = workspace_root().join(format!("target/fuzz-{seed}.wat"));
    fs::write(&path, wasmprinter::print_bytes(&program.wasm)?)?;
    let error = arena.check(&program, &mut Tally::default()).err().context("the failure does not repeat")?;
    Err(error.context(format!("{} fails; `--seed {seed}` repeats it", path.display())))
}
