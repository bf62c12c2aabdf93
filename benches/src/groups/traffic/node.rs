//! A process that stands for a node: it loads one engine with one kind of traffic, and runs a round when it is told to.
//!
//! Each contender has its own, so that its memory can be told apart.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use tierce_tests::endurance::Footprint;

use super::calls::{self, Call};
use super::shapes::Shape;
use crate::engines::wasmtime_pools_of;

/// Wasmtime's own default.
const WASMTIME_SLOTS: u32 = 1000;
const ROUND: Duration = Duration::from_millis(150);

#[derive(Clone, Copy)]
pub struct Round {
    pub mean_us: f64,
    pub p99_us: f64,
    pub footprint: Footprint,
}

pub struct Node {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Node {
    /// Contender 0 is Tierce, and the others are Wasmtime's pools. It returns when the contracts are compiled.
    pub fn start(case: usize, contender: usize) -> Result<Node> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["traffic", "--node", &case.to_string(), &contender.to_string()]);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(process.stdout.take().context("no output")?).lines();
        let mut node = Node { process, answers };
        node.round(1).map(|_| node)
    }

    pub fn round(&mut self, threads: usize) -> Result<Round> {
        writeln!(self.process.stdin.as_ref().context("no input")?, "{threads}")?;
        let answer = self.answers.next().context("a node has ended")??;
        let (mean_us, p99_us, mappings, descriptors, resident_kib) = serde_json::from_str(&answer)?;
        Ok(Round { mean_us, p99_us, footprint: Footprint { mappings, descriptors, resident_kib } })
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        _ = self.process.wait();
    }
}

/// The other end of a [`Node`]. Its threads last from round to round, as a node's do.
pub fn serve(shape: Option<Shape>, contender: usize) -> Result<()> {
    let running_sum = |sum: &mut f64, rank: usize| {
        *sum += 1.0 / rank as f64;
        Some(*sum)
    };
    let zipf: Vec<f64> = (1..=calls::count(shape.as_ref())).scan(0.0, running_sum).collect();
    let call = match contender {
        0 => calls::on_tierce(shape)?,
        _ => calls::on_wasmtime(wasmtime_pools_of(WASMTIME_SLOTS)?[contender - 1].clone(), shape)?,
    };
    std::thread::scope(|scope| {
        let ((start, started), (report, reported)) = (mpsc::channel(), mpsc::channel());
        let (call, zipf, mut random) = (&call, &zipf, Rng::with_seed(1));
        scope.spawn(move || {
            let mut random = Rng::with_seed(2);
            started.iter().try_for_each(|()| report.send(times_of(call, zipf, &mut random)))
        });
        for line in std::io::stdin().lines() {
            let has_second = line? == "2" && start.send(()).is_ok();
            let mut times = times_of(call, zipf, &mut random)?;
            if has_second {
                times.extend(reported.recv()??);
            }
            let mean = times.iter().map(|time| f64::from(*time)).sum::<f64>() / times.len() as f64;
            let place = times.len() * 99 / 100;
            let p99 = *times.select_nth_unstable_by(place, f32::total_cmp).1;
            drop(times);
            let Footprint { mappings, descriptors, resident_kib } = Footprint::now()?;
            println!("{}", serde_json::json!([mean, p99, mappings, descriptors, resident_kib]));
        }
        Ok(())
    })
}

/// In microseconds. `zipf` has the running sum of the contracts' weights.
fn times_of(call: &Call, zipf: &[f64], random: &mut Rng) -> Result<Vec<f32>> {
    let (mut times, end) = (Vec::new(), Instant::now() + ROUND);
    loop {
        let drawn = random.f64() * zipf[zipf.len() - 1];
        let (number, start) = (zipf.partition_point(|sum| *sum < drawn), Instant::now());
        if start > end {
            return Ok(times);
        }
        call(number, random)?;
        times.push(start.elapsed().as_secs_f32() * 1e6);
    }
}
