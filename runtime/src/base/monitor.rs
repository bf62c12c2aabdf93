//! What an engine tells its operator: counters, and notices that are given once.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::config::Tier;
use super::lock;
use super::shards::Sharded;

const MAX_NOTICES: usize = 32;

/// What an engine has done since it was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Calls from the host that the interpreter ran.
    pub interpreter_calls: u64,
    /// Calls from the host that began in baseline code.
    pub baseline_calls: u64,
    /// Calls from the host that began in optimised code.
    pub optimized_calls: u64,
    /// Instances that moved to optimised code in the middle of a call.
    pub calls_promoted: u64,
    /// Running functions that moved to optimised code at one of their loops.
    pub loops_taken_over: u64,
    /// Functions that were compiled to baseline code.
    pub baseline_functions: u64,
    /// The size of that code.
    pub baseline_bytes: u64,
    /// Modules that were parsed and validated.
    pub modules_validated: u64,
    /// Loads that found the module in memory.
    pub memory_cache_hits: u64,
    /// Modules whose optimised code was found on disk.
    pub disk_cache_hits: u64,
    /// Modules that were compiled to optimised code.
    pub compiles: u64,
    /// Attempts to compile that failed or were refused.
    pub compile_failures: u64,
    /// Artifacts and baseline functions whose machine code the verifier refused.
    pub code_refusals: u64,
    /// Modules whose code came from the shared cache.
    pub shared_cache_hits: u64,
    /// Objects there that were not used, because no trusted key had signed them or the verifier refused them.
    pub shared_cache_rejections: u64,
    /// Artifacts that were published there.
    pub shared_cache_uploads: u64,
    /// Worker processes that were started.
    pub workers_started: u64,
    /// Modules that are waiting for a worker now.
    pub queue_length: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn increment(&self) {
        self.add(1);
    }

    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// The sizes that instances' memories had reached when they were dropped, in pages of 64 KiB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageUsage {
    /// How many instances were recorded.
    pub instances: u64,
    /// The largest size.
    pub maximum: u32,
    /// The size that 95% of them stayed within.
    pub percentile_95: u32,
    /// The [`Config::mirror_pages`](crate::Config::mirror_pages) with which 95% would never need `mprotect`, with
    /// a quarter to spare.
    pub suggested_mirror_pages: u32,
}

/// What is counted for every call.
#[derive(Debug, Default)]
struct Shard {
    calls_by_tier: [Counter; Tier::ALL.len()],
    instances_by_pages: Mutex<BTreeMap<u32, u64>>,
}

#[derive(Debug, Default)]
pub(crate) struct Monitor {
    shards: Sharded<Shard>,
    pub calls_promoted: Counter,
    pub loops_taken_over: Counter,
    pub baseline_functions: Counter,
    pub baseline_bytes: Counter,
    pub modules_validated: Counter,
    pub memory_cache_hits: Counter,
    pub disk_cache_hits: Counter,
    pub compiles: Counter,
    pub compile_failures: Counter,
    pub code_refusals: Counter,
    pub shared_cache_hits: Counter,
    pub shared_cache_rejections: Counter,
    pub shared_cache_uploads: Counter,
    pub workers_started: Counter,
    notices: Mutex<Vec<(&'static str, String)>>,
}

impl Monitor {
    #[inline]
    pub fn count_call(&self, tier: Tier) {
        self.shards.own().calls_by_tier[tier as usize].increment();
    }

    #[inline]
    pub fn record_pages(&self, pages: u32) {
        *lock(&self.shards.own().instances_by_pages).entry(pages).or_default() += 1;
    }

    pub fn page_usage(&self) -> PageUsage {
        let mut counts: Vec<_> = self.shards.iter().flat_map(|shard| lock(&shard.instances_by_pages).clone()).collect();
        counts.sort_unstable();
        let (instances, maximum) =
            (counts.iter().map(|(_, count)| count).sum(), counts.last().map_or(0, |last| last.0));
        let mut within = counts.iter().scan(0, |seen, (pages, count)| {
            *seen += count;
            Some((*pages, *seen))
        });
        let percentile_95 = within.find(|(_, seen)| *seen >= instances - instances / 20).map_or(0, |(pages, _)| pages);
        let suggested_mirror_pages = maximum.min(percentile_95 + percentile_95.div_ceil(4));
        PageUsage { instances, maximum, percentile_95, suggested_mirror_pages }
    }

    pub fn counters(&self, queue_length: usize) -> Counters {
        let calls = |tier: Tier| self.shards.iter().map(|shard| shard.calls_by_tier[tier as usize].get()).sum();
        Counters {
            interpreter_calls: calls(Tier::Interpreter),
            baseline_calls: calls(Tier::Baseline),
            optimized_calls: calls(Tier::Optimized),
            calls_promoted: self.calls_promoted.get(),
            loops_taken_over: self.loops_taken_over.get(),
            baseline_functions: self.baseline_functions.get(),
            baseline_bytes: self.baseline_bytes.get(),
            modules_validated: self.modules_validated.get(),
            memory_cache_hits: self.memory_cache_hits.get(),
            disk_cache_hits: self.disk_cache_hits.get(),
            compiles: self.compiles.get(),
            compile_failures: self.compile_failures.get(),
            code_refusals: self.code_refusals.get(),
            shared_cache_hits: self.shared_cache_hits.get(),
            shared_cache_rejections: self.shared_cache_rejections.get(),
            shared_cache_uploads: self.shared_cache_uploads.get(),
            workers_started: self.workers_started.get(),
            queue_length: queue_length as u64,
        }
    }

    /// Says that the engine works less well than it could. Each `consequence` is said once.
    pub fn notice(&self, consequence: &'static str, cause: impl std::fmt::Display) {
        let mut notices = lock(&self.notices);
        if notices.len() < MAX_NOTICES && notices.iter().all(|(said, _)| *said != consequence) {
            let text = format!("{consequence}: {cause}");
            notices.push((consequence, text.clone()));
            drop(notices);
            tracing::warn!("{text}");
        }
    }

    pub fn notices(&self) -> Vec<String> {
        lock(&self.notices).iter().map(|(_, text)| text.clone()).collect()
    }
}
