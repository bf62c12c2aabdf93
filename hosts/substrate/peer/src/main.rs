//! Runs polkadot-sdk's executor beside Tierce's and beside `tierce-polkadot`. `cargo xtask` starts it.

mod bench;
mod cases;
mod corpus;
mod faults;
mod node;
mod panel;
mod proof_size;
mod sequences;
mod services;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use tierce_polkadot::Block;

fn main() -> Result<()> {
    tierce::run_worker_if_asked();
    // A runtime asks for the level, and `tierce-polkadot` always answers with this one.
    log::set_max_level(log::LevelFilter::Error);
    // sp-io panics for each mistake of a runtime, and the comparison makes many.
    let usual_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.location().is_none_or(|location| !location.file().contains("registry")) {
            usual_hook(panic);
        }
    }));
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [task, corpus, blocks @ ..] = &arguments[..] else {
        bail!("usage: (bench | compare | one part of compare) CORPUS [WESTEND_BLOCKS]")
    };
    let (corpus, blocks) = (PathBuf::from(corpus), blocks.first().map(|path| read_blocks(path)).transpose()?);
    if task == "bench" {
        return bench::run(&corpus, blocks.as_deref());
    }
    let panel = panel::Panel::new()?;
    let parts: [(&str, &dyn Fn() -> Result<()>); 4] = [
        ("cases", &|| cases::check(&panel)),
        ("faults", &faults::check),
        ("sequences", &|| sequences::check(&panel)),
        ("corpus", &|| corpus::check(&panel, &corpus, blocks.as_deref())),
    ];
    let chosen: Vec<_> = parts.iter().filter(|(name, _)| task == "compare" || task == name).collect();
    ensure!(!chosen.is_empty(), "there is no task {task}");
    chosen.iter().try_for_each(|(_, check)| check())
}

fn read_blocks(path: &str) -> Result<Vec<Block>> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    Ok(text.lines().map(Block::from_json).collect::<Result<_, _>>()?)
}

fn assemble(text: &str) -> Result<Vec<u8>> {
    Ok(tierce::assemble(text.as_bytes(), &Default::default())?.into())
}

/// As Wasm text has bytes in a string.
fn escaped(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\{byte:02x}")).collect()
}
