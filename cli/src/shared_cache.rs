//! `tierce cache keygen`, `push` and `pull`: shares artifacts through an S3-compatible store.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;
use tierce::{PublicKey, S3Store, SigningKey, Transferred};

use crate::files::{is_standard_stream, read_text};
use crate::options::{CommandEngine, Common};
use crate::report::{Failure, InFile, Report, Status};

const ENVIRONMENT: &str = "The store's address and keys come from AWS_ENDPOINT_URL, AWS_REGION, AWS_ACCESS_KEY_ID and \
                           AWS_SECRET_ACCESS_KEY.";

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Write a new signing key, and print its public key
    Keygen { file: PathBuf },
    /// Sign and upload the artifacts that a shared cache lacks; exit 1 if any is damaged or refused
    #[command(after_help = ENVIRONMENT)]
    Push {
        #[arg(value_name = "s3://BUCKET/PREFIX")]
        location: String,
        /// The file that `keygen` wrote
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
    },
    /// Download what this build can run from a shared cache, and keep what is signed and passes the verifier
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
    let engine = || CommandEngine::new(common.config()?);
    match action {
        Action::Keygen { file } => generate_key(file),
        Action::Push { location, key } => {
            let key = read_text(key)?.parse().map_err(Failure::bad_input).in_file(key)?;
            let store = store(location)?;
            let pushed = engine()?.cache()?.push(&store, &key)?;
            let status = Status::of_check(pushed.rejected.is_empty());
            Ok(Report { status, ..report("pushed", &pushed, "of other builds") })
        }
        Action::Pull { location, trust } => {
            let trusted: Result<Vec<PublicKey>, _> = trust.iter().map(|key| key.parse()).collect();
            let trusted = trusted.map_err(|error| Failure::bad_input(format!("--trust: {error}")))?;
            let store = store(location)?;
            let pulled = engine()?.cache()?.pull(&store, &trusted)?;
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
    Report { status: Status::Success, json, lines }
}
