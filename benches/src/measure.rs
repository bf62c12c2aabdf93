//! Timing that is fair on a noisy machine.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

/// The best time of each of `N` contenders over `rounds`.
///
/// Contenders take turns within a round, so that a slow spell falls on all of them, and each round
/// starts with another one. `trial` runs the contender at an index and says how long that took.
pub fn best_of<const N: usize>(
    rounds: usize,
    mut trial: impl FnMut(usize) -> Result<Duration>,
) -> Result<[Duration; N]> {
    assert!(rounds > 0, "a measurement needs a round");
    let mut best = [Duration::MAX; N];
    for round in 0..rounds {
        for index in (0..N).map(|turn| (round + turn) % N) {
            best[index] = best[index].min(trial(index)?);
        }
    }
    Ok(best)
}

/// What `work` returns, and how long it took.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Duration)> {
    let start = Instant::now();
    let output = work()?;
    Ok((output, start.elapsed()))
}

/// How long `threads` threads take, side by side, to do `work` `count` times each. Each warms up first.
pub fn repeated(threads: usize, count: u32, work: &(dyn Fn() -> Result<()> + Sync)) -> Result<Duration> {
    let start = Barrier::new(threads);
    let one_thread = || {
        let warmed = (0..count / 4).try_for_each(|_| work());
        start.wait();
        warmed.and_then(|()| timed(|| (0..count).try_for_each(|_| work()))).map(|((), time)| time)
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(one_thread)).collect();
        let mut times = threads.into_iter().map(|thread| thread.join().expect("a benchmark panicked"));
        times.try_fold(Duration::ZERO, |longest, time| Ok(longest.max(time?)))
    })
}

/// Runs `work` with this thread, and those that it starts, held to one core.
pub fn on_one_core<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let this_thread = Pid::from_raw(0);
    let (all, mut one) = (sched_getaffinity(this_thread)?, CpuSet::new());
    one.set(sched_getcpu()?)?;
    sched_setaffinity(this_thread, &one)?;
    let result = work();
    sched_setaffinity(this_thread, &all)?;
    result
}

pub fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contenders_take_turns_and_keep_their_best() {
        let mut order = Vec::new();
        let mut seconds = [[5, 3, 4].into_iter(), [7, 9, 8].into_iter()];
        let best = best_of(3, |index| {
            order.push(index);
            Ok(Duration::from_secs(seconds[index].next().unwrap()))
        });
        assert_eq!(best.unwrap(), [3, 7].map(Duration::from_secs));
        assert_eq!(order, [0, 1, 1, 0, 0, 1]);
    }

    #[test]
    fn the_mean_is_geometric() {
        assert!((geometric_mean([0.5, 8.0].into_iter()) - 2.0).abs() < 1e-12);
    }
}
