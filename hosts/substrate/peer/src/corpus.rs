//! The real runtimes: their versions, metadata, genesis, transaction validation, off-chain workers and blocks.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Error, Result, ensure};
use codec::{Compact, Decode, Encode};
use serde_json::value::RawValue;
use sp_version::RuntimeVersion;
use tierce_polkadot::hashing::blake2;
use tierce_polkadot::{Block, Chain, Settings, Trie};

use crate::node::{Setup, state_of};
use crate::panel::{Nodes, Panel};

pub fn check(panel: &Panel, corpus: &Path, blocks: Option<&[Block]>) -> Result<()> {
    for file in ["polkadot-9160.wasm", "polkadot-9160.wasm.zstd"] {
        check_calls(&mut panel.nodes(&Setup::with_code(&std::fs::read(corpus.join(file))?)), file)?;
    }
    let spec = std::fs::read_to_string(corpus.join("passet-hub.json"))?;
    let setup = built_genesis(panel, &spec).context("passet-hub.json")?;
    check_spec(panel, &spec, &setup, "passet-hub.json")?;

    let (spec, setup) = westend(corpus)?;
    let mut nodes = check_spec(panel, &spec, &setup, "westend.json")?;
    let Some(blocks) = blocks else {
        println!("NO BLOCK OF WESTEND WAS IMPORTED: set WESTEND_BLOCKS for that");
        return Ok(());
    };
    for block in blocks {
        let altered = Block { state_root: [0; 32], ..block.clone() };
        ensure!(block.number % 32 != 0 || nodes.import(&altered)?.is_err(), "an altered block was imported");
        nodes.import(block)?.map_err(Error::msg).with_context(|| format!("block {}", block.number))?;
    }
    println!("westend.json: {} blocks give the same states", blocks.len());
    check_calls(&mut nodes, "westend.json after them")
}

pub fn westend(corpus: &Path) -> Result<(String, Setup)> {
    let spec = std::fs::read_to_string(corpus.join("westend.json"))?;
    let top: BTreeMap<String, String> = serde_json::from_str(field(&spec, &["genesis", "raw", "top"])?)?;
    let setup = top.iter().try_fold(Setup::default(), |setup, (key, value)| -> Result<_> {
        Ok(setup.with(&hex::decode(&key[2..])?, &hex::decode(&value[2..])?))
    })?;
    Ok((spec, setup))
}

fn fields(json: &str) -> serde_json::Result<BTreeMap<String, &RawValue>> {
    serde_json::from_str(json)
}

fn field<'a>(json: &'a str, path: &[&str]) -> Result<&'a str> {
    path.iter()
        .try_fold(json, |json, name| Ok(fields(json)?.get(*name).with_context(|| format!("there is no {name}"))?.get()))
}

/// The state that the runtime builds from the spec's patch, which has two levels.
fn built_genesis(panel: &Panel, spec: &str) -> Result<Setup> {
    let code =
        hex::decode(&serde_json::from_str::<String>(field(spec, &["genesis", "runtimeGenesis", "code"])?)?[2..])?;
    let mut nodes = panel.nodes(&Setup::with_code(&code));
    let preset = nodes.agree(|node| node.call("GenesisBuilder_get_preset", &[0]))?.map_err(Error::msg)?.0;
    let preset = Option::<String>::decode(&mut &preset[..])?.context("there is no default configuration")?;
    let mut config: BTreeMap<String, BTreeMap<String, &RawValue>> = serde_json::from_str(&preset)?;
    for (pallet, patch) in fields(field(spec, &["genesis", "runtimeGenesis", "patch"])?)? {
        config.entry(pallet).or_default().extend(fields(patch.get())?);
    }
    let config = serde_json::to_string(&config)?.encode();
    let (answer, changes) =
        nodes.agree(|node| node.call("GenesisBuilder_build_state", &config))?.map_err(Error::msg)?;
    ensure!(answer == [0], "the runtime refuses the configuration: {}", String::from_utf8_lossy(&answer));
    let written =
        |entries: BTreeMap<_, Option<_>>| entries.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    let state = changes
        .into_iter()
        .filter(|(trie, _)| *trie != Trie::OffchainIndex)
        .map(|(trie, entries)| (trie, written(entries)));
    Ok(Setup { state: state.collect(), records_proof: true, ..Setup::default() }.with(b":code", &code))
}

fn check_spec(panel: &Panel, spec: &str, setup: &Setup, name: &str) -> Result<Nodes> {
    let (mut nodes, mut settings) = (panel.nodes(setup), Settings::default());
    let (root, state, _) = nodes.agree(|node| node.contents())?.map_err(Error::msg)?;
    settings.allow_missing_imports = true;
    let mut chain = Chain::from_spec(&panel.ours[1].2, spec, settings)?;
    ensure!(chain.state_root()? == root.0 && state_of(chain.storage()) == Ok(state), "{name}: we read another genesis");
    println!("{name}: the genesis has the root {root:?} everywhere");
    check_calls(&mut nodes, name).map(|()| nodes)
}

fn check_calls(nodes: &mut Nodes, name: &str) -> Result<()> {
    let version = RuntimeVersion::decode(&mut &nodes.agree(|node| node.version())?.map_err(Error::msg)?[..])?;
    let api = |name: &str| {
        version.api_version(&blake2::<8>(name.as_bytes())).with_context(|| format!("there is no API {name}"))
    };
    let mut call = |method: &str, input: &[u8]| {
        nodes.agree(|node| node.call(method, input)).with_context(|| format!("{name}: {method}"))
    };

    let header = ([0u8; 32], Compact(1u32), [[0u8; 32]; 2], 0u8).encode();
    let block = if api("OffchainWorkerApi")? == 1 { 1u32.encode() } else { header };
    for (method, input) in
        [("Core_version", &[][..]), ("Metadata_metadata", &[]), ("OffchainWorkerApi_offchain_worker", &block)]
    {
        call(method, input)?.map_err(Error::msg).with_context(|| format!("{name}: {method} fails everywhere"))?;
    }
    let (queue, mut verdicts) = (api("TaggedTransactionQueue")?, Vec::new());
    for transaction in transactions() {
        let (source, at): (&[u8], &[u8]) = (if queue > 1 { &[2] } else { &[] }, if queue > 2 { &[0; 32] } else { &[] });
        verdicts.extend(
            call("TaggedTransactionQueue_validate_transaction", &[source, &transaction.encode(), at].concat())?
                .map(|called| called.0),
        );
    }
    const BAD_SIGNATURE: [u8; 3] = [1, 0, 4];
    ensure!(
        verdicts.iter().any(|verdict| *verdict == BAD_SIGNATURE),
        "{name}: no transaction came to its signature: {verdicts:?}"
    );
    let read = nodes.agree(|node| node.contents())?.map_err(Error::msg)?.2.read.len();
    println!(
        "{name}: the version, the metadata, {} verdicts on transactions, and a worker that reads {read} off-chain keys agree",
        verdicts.len()
    );
    Ok(())
}

/// A remark, unsigned and badly signed, in each form that one of the runtimes reads. The others fail on it.
fn transactions() -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    for remark in [[0, 0, 0], [0, 1, 0]] {
        all.push([&[4], &remark[..]].concat());
        for (address_kind, extensions) in [(&[][..], 3), (&[0], 3), (&[0xff], 3), (&[0], 4), (&[0], 5)] {
            all.push([&[0x84], address_kind, &[5; 32], &[1], &[0x86; 64], &vec![0; extensions], &remark].concat());
        }
    }
    all
}
