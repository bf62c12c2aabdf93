//! `tierce cache`: looks after the disk cache, also while a node uses it.

use std::path::PathBuf;

use indicatif::HumanBytes;
use serde_json::json;
use tierce::{CacheStats, CodeVerified, DiskCache};

use crate::files::Files;
use crate::options::{CommandEngine, Common, missing_folder, parse_bytes};
use crate::report::{Failure, InFile, Report, Status, warn};

#[derive(clap::Subcommand)]
#[command(after_help = "Examples:\n  tierce cache stats --json\n  tierce cache prune --max-bytes 500MiB\n  \
                        tierce cache pin runtime.wasm")]
pub(crate) enum Action {
    /// Count the artifacts and their bytes
    Stats,
    /// Check every artifact's checksum; exit 1 if any is damaged
    Verify {
        /// Also have the verifier check each artifact's machine code
        #[arg(long)]
        code: bool,
    },
    /// Remove damaged and unfinished files, then the least recently used artifacts that are not pinned
    Prune {
        /// The size to evict down to, such as 500MiB [default: the cache's own limit]
        #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
        max_bytes: Option<u64>,
    },
    /// Keep a module's artifacts from eviction
    Pin { file: PathBuf },
    /// Let a module's artifacts be evicted again
    Unpin { file: PathBuf },
    #[cfg(feature = "s3")]
    #[command(flatten)]
    Shared(crate::shared_cache::Action),
}

impl Action {
    pub fn files(&self) -> Files<'_> {
        match self {
            Action::Pin { file } | Action::Unpin { file } => Files::new([file], None),
            _ => Files::default(),
        }
    }
}

pub(crate) fn run(action: &Action, common: &Common) -> Result<Report, Failure> {
    #[cfg(feature = "s3")]
    if let Action::Shared(action) = action {
        return crate::shared_cache::run(action, common);
    }
    let config = common.config()?;
    if let Some(path) = missing_folder(&config) {
        match action {
            Action::Verify { .. } => {
                return Err(Failure::bad_input("there is no such folder to verify")).in_file(&path);
            }
            _ => warn(format!("the cache is new and empty: there was no folder {}", path.display())),
        }
    }
    let engine = CommandEngine::new(config)?;
    let cache = engine.cache()?;
    Ok(match action {
        Action::Stats => summary(cache, cache.stats()?),
        Action::Verify { code } => verify(cache, *code)?,
        Action::Prune { max_bytes } => {
            let pruned = cache.prune(max_bytes.unwrap_or(cache.max_bytes()))?;
            let mut report = summary(cache, pruned.stats);
            (report.json["removed"], report.json["leftovers"]) = (json!(pruned.removed), json!(pruned.leftovers));
            report
                .lines
                .push(format!("removed {} artifacts and {} unfinished files", pruned.removed, pruned.leftovers));
            report
        }
        Action::Pin { file } | Action::Unpin { file } => {
            cache.set_pinned(engine.load(file)?.hash(), matches!(action, Action::Pin { .. }))?;
            summary(cache, cache.stats()?)
        }
        #[cfg(feature = "s3")]
        Action::Shared(_) => unreachable!("it was run above"),
    })
}

fn verify(cache: DiskCache<'_>, checks_code: bool) -> Result<Report, Failure> {
    let verified = cache.verify()?;
    let (mut report, mut files) = (summary(cache, verified.stats), verified.corrupt);
    report.lines.extend(files.iter().map(|file| format!("damaged: {}", file.display())));
    if checks_code {
        let CodeVerified { sound, of_other_builds, refused, .. } = cache.verify_code()?;
        report.lines.extend(refused.iter().map(|(file, cause)| format!("refused: {}: {cause}", file.display())));
        report.lines.push(format!("{sound} with sound code; {of_other_builds} of other builds, which are never run"));
        (report.json["sound"], report.json["other_builds"]) = (json!(sound), json!(of_other_builds));
        files.extend(refused.into_iter().map(|(file, _)| file));
    }
    let files: Vec<_> = files.iter().map(|path| path.to_string_lossy()).collect();
    report.status = Status::of_check(files.is_empty());
    (report.json["corrupt"], report.json["corrupt_files"]) = (json!(files.len()), json!(files));
    report.lines.push(format!("{} damaged", files.len()));
    Ok(report)
}

fn summary(cache: DiskCache<'_>, CacheStats { entries, bytes, pins, refusals, .. }: CacheStats) -> Report {
    let (path, max_bytes) = (cache.path().to_string_lossy(), cache.max_bytes());
    let (size, limit) = (HumanBytes(bytes), HumanBytes(max_bytes));
    Report {
        status: Status::Success,
        lines: vec![format!("{path}: {entries} artifacts, {size} of {limit}, {pins} pinned, {refusals} refused")],
        json: json!({ "path": path, "entries": entries, "bytes": bytes, "max_bytes": max_bytes, "pins": pins, "refusals": refusals }),
    }
}
