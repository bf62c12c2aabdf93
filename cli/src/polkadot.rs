//! `tierce polkadot`: calls a runtime, or imports blocks.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;
use tierce_polkadot::{Block, Chain, Error, MemoryStorage, Settings};

use crate::files::{Files, read_large_file};
use crate::options::{CommandEngine, Common, Running, parse_count, progress_bar, refuse_uncounted};
use crate::profile::Recorder;
use crate::report::{Failure, InFile, Report, Status};
use crate::source::Source;

/// How a binary runtime begins: as Wasm, or compressed as nodes store it.
const BINARY_STARTS: [&[u8]; 2] = [b"\0asm", b"\x52\xbc\x53\x76"];

#[derive(clap::Subcommand)]
#[command(
    after_help = "Examples:\n  tierce polkadot call runtime.wasm Core_version\n  tierce polkadot import westend.json blocks.jsonl"
)]
pub(crate) enum Action {
    /// Call one function of a runtime
    Call {
        /// A runtime, plain, compressed or as text, or a chain spec
        file: PathBuf,
        /// Such as Metadata_metadata
        function: String,
        /// Its argument, in SCALE
        #[arg(long, value_name = "HEX", default_value = "", value_parser = parse_hex)]
        input: Box<[u8]>,
        #[command(flatten)]
        options: Options,
    },
    /// Execute blocks from a chain's genesis, or from a later state; exit 1 if one fails
    Import {
        /// A chain spec, raw or with `runtimeGenesis`
        chain_spec: PathBuf,
        /// Results of chain_getBlock, one on each line
        blocks: PathBuf,
        /// The spec holds the state of the first block's parent, and no genesis
        #[arg(long)]
        from_parent: bool,
        #[command(flatten)]
        options: Options,
    },
}

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Refuse the host functions that RFC-0004 deprecates
    #[arg(long)]
    strict: bool,
    /// Measure the storage proof, as a parachain's nodes do. Blocks of a runtime that asks for its size need this
    #[arg(long)]
    record_proof: bool,
    /// Verify ed25519 signatures by the rules from before ZIP 215, as a node with UseDalekExt does
    #[arg(long)]
    dalek: bool,
    /// The most fuel for one call or block [default: metered, but not limited]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    fuel: Option<u64>,
    /// Write a flame graph of fuel by function, and list the functions that use most. It runs on the interpreter
    #[arg(long, value_name = "OUT.svg")]
    profile: Option<PathBuf>,
    #[command(flatten)]
    running: Running,
}

fn parse_hex(text: &str) -> Result<Box<[u8]>, hex::FromHexError> {
    hex::decode(text.trim().trim_start_matches("0x").trim_start_matches("0X").replace('_', "")).map(Vec::into)
}

impl Action {
    pub fn files(&self) -> Files<'_> {
        match self {
            Action::Call { file, options, .. } => Files::new([file], options.profile.as_deref()),
            Action::Import { chain_spec, blocks, options, .. } => {
                Files::new([chain_spec, blocks], options.profile.as_deref())
            }
        }
    }
}

pub(crate) fn run(action: &Action, common: &Common) -> Result<Report, Failure> {
    let (Action::Call { file: path, options, .. } | Action::Import { chain_spec: path, options, .. }) = action;
    let mut config = options.running.config_from(common, tierce_polkadot::node_rules())?;
    refuse_uncounted(&config.rules, options.fuel.is_some() || options.profile.is_some())?;
    config.allocation = tierce::Allocation::default();
    let (engine, mut settings, recorder) = (CommandEngine::new(config)?, Settings::default(), Recorder::default());
    (settings.strict, settings.allow_missing_imports, settings.max_fuel) =
        (options.strict, true, options.fuel.unwrap_or(u64::MAX));
    (settings.records_proof, settings.uses_dalek) = (options.record_proof, options.dalek);
    if options.profile.is_some() {
        let recorder = recorder.clone();
        settings.profiler = Some(Arc::new(move |profile| recorder.stacks().add("", &profile)));
    }
    let mut chain = open(&engine, path, action, settings)?;
    let (subject, ended) = match action {
        Action::Import { blocks, .. } => (blocks.to_string_lossy(), import(&mut chain, blocks)),
        Action::Call { function, input, .. } => (function.into(), call(&mut chain, function, input).in_file(path)),
    };
    recorder.finish(options.profile.as_deref(), &subject, ended)
}

/// Makes a chain from a chain spec or, for a call, from a runtime in any of its forms.
fn open(
    engine: &tierce::Engine,
    path: &Path,
    action: &Action,
    settings: Settings,
) -> Result<Chain<MemoryStorage>, Failure> {
    let needs_spec = matches!(action, Action::Import { .. });
    let from_spec = match action {
        Action::Import { from_parent: true, .. } => Chain::from_spec_of_parent,
        _ => Chain::from_spec,
    };
    let rules = &engine.config().rules;
    let source = Source::unpack(path, rules, read_large_file(path)?)?;
    // Past any byte-order mark and the zeros of UTF-16, since the text may not decode.
    let is_json = source.bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{');
    let text = tierce::decode_text(&source.bytes);
    let code = match text.as_deref().map(str::trim_start) {
        Ok(text) if needs_spec || is_json => return from_spec(engine, text, settings).in_file(path),
        Err(cause) if needs_spec || is_json => {
            return Err(Failure::bad_input(format!("not a chain spec: {cause}"))).in_file(path);
        }
        _ if BINARY_STARTS.iter().any(|start| source.bytes.starts_with(start)) => {
            MemoryStorage::with_code(&source.bytes)
        }
        Ok(text) if text.starts_with("0x") => {
            MemoryStorage::with_code(&parse_hex(text).map_err(Failure::bad_input).in_file(path)?)
        }
        _ => MemoryStorage::with_code(&source.explain(tierce::assemble(&source.bytes, rules))?),
    };
    let mut chain = Chain::new(engine, code, settings);
    match chain.runtime() {
        Err(Error::Engine(error)) => source.explain(Err(error)),
        loaded => loaded.map(|_| chain).in_file(path),
    }
}

fn call(chain: &mut Chain<MemoryStorage>, function: &str, input: &[u8]) -> Result<Report, Error> {
    let called = chain.call(function, input)?;
    let (output, fuel_used) = (format!("0x{}", hex::encode(called.output)), called.fuel_used);
    let json = json!({ "output": output, "fuel_used": fuel_used, "tier": called.tier.map(|tier| tier.to_string()) });
    Ok(Report { status: Status::Success, json, lines: vec![output, format!("fuel used: {fuel_used}")] })
}

fn import(chain: &mut Chain<MemoryStorage>, path: &Path) -> Result<Report, Failure> {
    let source = read_large_file(path)?;
    let text = tierce::decode_text(&source).map_err(Failure::bad_input).in_file(path)?;
    let lines = text.lines().flat_map(|line| line.split('\r')).zip(1..).filter(|(line, _)| !line.trim().is_empty());
    let parse = |(line, number): (&str, u32)| {
        Block::from_json(line).map_err(|error| Failure::bad_input(format!("line {number}: {error}")))
    };
    let blocks: Vec<Block> = lines.map(parse).collect::<Result<_, _>>().in_file(path)?;

    let (bar, mut imported, mut fuel_used) = (progress_bar(blocks.len()), 0, 0);
    let ended = bar.wrap_iter(blocks.iter()).try_for_each(|block| {
        fuel_used += chain.import(block)?.fuel_used;
        imported += 1;
        Ok::<(), Error>(())
    });
    bar.finish_and_clear();
    let root = format!("0x{}", hex::encode(chain.state_root().in_file(path)?));
    let mut report = ended.in_file(path).map_or_else(Report::from, |()| Report {
        status: Status::Success,
        json: json!({}),
        lines: Vec::new(),
    });
    (report.json["imported"], report.json["state_root"], report.json["fuel_used"]) =
        (json!(imported), json!(root), json!(fuel_used));
    if imported == 0 && chain.head().is_some() && blocks.first().is_some_and(|first| first.number > 1) {
        report.lines.push("if the spec holds the state of the first block's parent, give --from-parent".into());
    }
    report.lines.push(format!("imported {imported} blocks with {fuel_used} fuel; the state root is {root}"));
    Ok(report)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        let status = match error {
            Error::Engine(error) => return error.into(),
            Error::Failed { .. } => Status::Failed,
            Error::Service(_) => Status::LocalFault,
            _ => Status::BadInput,
        };
        Failure { status, message: error.to_string() }
    }
}
