//! `tierce cache keygen`, `push` and `pull`: shares artifacts through an S3-compatible store.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;
use tierce::{DiskCache, PublicKey, S3Store, SigningKey, Transferred};

use crate::files::{is_standard_stream, read_text};
use crate::options::{CommandEngine, Common, missing_folder};
use crate::report::{Failure, InFile, Report, Status, warn};

const ENVIRONMENT: &str = "The store's address and keys come from AWS_ENDPOINT_URL, AWS_REGION, AWS_ACCESS_KEY_ID and \
                           AWS_SECRET_ACCESS_KEY.";

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Write a new signing key, and print its public key
    Keygen { file: PathBuf },
    /// Sign and upload the artifacts that a shared cache lacks; exit 1 if any is rejected
    #[command(after_help = ENVIRONMENT)]
    Push {
        #[arg(value_name = "s3://BUCKET/PREFIX")]
        location: String,
        /// The file that `keygen` wrote
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Also replace the objects that are there, to mend them or to sign them with a new key
        #[arg(long)]
        replace: bool,
    },
    /// Download from a shared cache what this build can run, a trusted key has signed and the verifier takes; exit 1 if
    /// any is rejected
    #[command(after_help = ENVIRONMENT)]
    Pull {
        #[arg(value_name = "s3://BUCKET/PREFIX")]
        location: String,
        /// The public key of a signer; it may be given several times
        // Not parsed by clap, which would repeat a secret key that was given by mistake.
        #[arg(long, value_name = "PUBLIC_KEY", required = true)]
        trust: Vec<String>,
    },
}

pub(crate) fn run(action: &Action, common: &Common) -> Result<Report, Failure> {
    match action {
        Action::Keygen { file } => generate_key(file),
        Action::Push { location, key, replace } => {
            let (key, store, config) = (read_key(key)?, store(location)?, common.config()?);
            if let Some(path) = missing_folder(&config) {
                return Err(Failure::bad_input("there is no such folder to push")).in_file(&path);
            }
            let push = if *replace { DiskCache::push_all } else { DiskCache::push };
            Ok(report("pushed", &push(&CommandEngine::new(config)?.cache()?, &store, &key)?, "of other builds"))
        }
        Action::Pull { location, trust } => {
            let trusted: Result<Vec<PublicKey>, _> = trust.iter().map(|key| key.parse()).collect();
            let trusted = trusted.map_err(|error| Failure::bad_input(format!("--trust: {error}")))?;
            let store = store(location)?;
            let pulled = CommandEngine::new(common.config()?)?.cache()?.pull(&store, &trusted)?;
            if pulled.copied + pulled.present + pulled.skipped == 0 && pulled.rejected.is_empty() {
                warn(format!("nothing was pulled: {location} has nothing from build {}", tierce_compiler::BUILD_ID));
            }
            Ok(report("pulled", &pulled, "for another processor or past the cache's size limit"))
        }
    }
}

/// Nothing is held up by a command, so it has more patience than an engine.
fn store(location: &str) -> Result<S3Store, Failure> {
    let mut store = S3Store::from_env(location).map_err(Failure::bad_input)?;
    (store.answer_timeout, store.timeout) = (Duration::from_secs(10), Duration::from_secs(60));
    Ok(store)
}

fn read_key(path: &Path) -> Result<SigningKey, Failure> {
    // An error would repeat the path.
    if path.to_string_lossy().contains("tierce-signing-key-1:") {
        return Err(Failure::bad_input("--key takes the name of a file, or `-`, and not the key itself"));
    }
    read_text(path)?.parse().map_err(Failure::bad_input).in_file(path)
}

fn generate_key(path: &Path) -> Result<Report, Failure> {
    if is_standard_stream(path) {
        return Err(Failure::bad_input("a signing key is never printed; name a file"));
    }
    if path.symlink_metadata().is_ok() {
        return Err(Failure::bad_input("it exists, and a key is never overwritten; name a new file")).in_file(path);
    }
    let key = SigningKey::generate()?;
    let write = || {
        // Such a file is for its owner alone.
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        file.write_all(key.to_secret_text().as_bytes())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path).map_err(|failure| failure.error)
    };
    write().in_file(path)?;
    let public_key = key.public_key().to_string();
    Ok(Report { status: Status::Success, json: json!({ "public_key": public_key }), lines: vec![public_key] })
}

fn report(
    verb: &str,
    Transferred { copied, present, skipped, rejected, .. }: &Transferred,
    why_skipped: &str,
) -> Report {
    let mut lines: Vec<_> = rejected.iter().map(|(name, cause)| format!("rejected: {name}: {cause}")).collect();
    lines.push(format!(
        "{verb} {copied}, rejected {}; {present} there already, {skipped} {why_skipped}",
        rejected.len()
    ));
    let rejections: Vec<_> = rejected.iter().map(|(name, cause)| json!({ "name": name, "cause": cause })).collect();
    let json = json!({ verb: copied, "rejected": rejected.len(), "rejections": rejections, "present": present, "skipped": skipped });
    Report { status: Status::of_check(rejected.is_empty()), json, lines }
}
