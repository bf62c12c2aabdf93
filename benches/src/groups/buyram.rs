//! Times the system contract's `buyram` on each tier, beside Leap's three. It needs what the Antelope recorder needs.

use std::process::Command;

use anyhow::{Result, ensure};
use tierce::Tier;
use tierce_antelope::{Action, Name, Transaction};
use tierce_benches::child;
use tierce_benches::measure::timed;
use tierce_benches::report::{Figure, Table};
use tierce_tests::{antelope, corpus};

use crate::engines::Tierce;

const WARM_UP: usize = 250;
const TIMED: usize = 1500;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring buyram");
    let ours = [median_us(Tier::Interpreter)?, median_us(Tier::Baseline)?, median_us(Tier::Optimized)?];
    let recorder = corpus::workspace_root().join("hosts/antelope/recorder");
    let mut leap = Command::new(recorder.join("leap"));
    let leap = child::figures(leap.arg("time_buyram.py"), &["eos-vm", "eos-vm-jit", "eos-vm-oc"])?;
    let mut table = Table::new("us", ["Tierce", "Leap"]);
    let tiers = ["interpreter", "baseline, JIT", "optimized, OC"];
    for ((tier, ours), (_, theirs)) in tiers.into_iter().zip(ours).zip(&leap) {
        table.add_microseconds_each(tier, &[ours, *theirs].map(|us| std::time::Duration::from_secs_f64(us / 1e6)), 1);
    }
    print!("{table}");
    let names = ["buyram_vs_leap_interpreter", "buyram_vs_leap_jit", "buyram_vs_leap_oc"];
    Ok(names.into_iter().zip(ours).zip(leap).map(|((name, ours), (_, theirs))| (name, ours / theirs)).collect())
}

/// Leap times each transaction and we take its median, so ours is measured in the same way.
fn median_us(tier: Tier) -> Result<f64> {
    let tierce = Tierce::with(Some(tier), |config| config.rules = tierce_antelope::high_rules())?;
    let scenario = antelope::scenario("system")?;
    let mut chain = scenario.chain(&tierce.engine)?;
    ensure!(scenario.replay(&mut chain, |_| {})?.mismatches.is_empty());
    let alice: Name = "alice".parse()?;
    let data = [alice.0.to_le_bytes(), alice.0.to_le_bytes(), 10_000u64.to_le_bytes(), *b"\x04EOS\0\0\0\0"].concat();
    let purchase = Transaction::new([Action::new(Name::SYSTEM, "buyram".parse()?, data).authorized_by(alice)]);
    let mut times = Vec::new();
    for _ in 0..WARM_UP + TIMED {
        let (receipt, time) = timed(|| Ok(chain.push(&purchase)?))?;
        ensure!(receipt.failure.is_none());
        times.push(time);
    }
    Ok(times[WARM_UP..].select_nth_unstable(TIMED / 2).1.as_secs_f64() * 1e6)
}
