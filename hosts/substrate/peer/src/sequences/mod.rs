//! Random sequences of host calls, as blocks and as calls, on states that the earlier blocks made.

mod arguments;
mod guest;
mod recipes;

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tierce_polkadot::{Chain, MemoryStorage, Settings, Trie};

use self::guest::{Function, Step};
use crate::node::Setup;
use crate::panel::{Nodes, Panel};

/// Each is one chain. The variable `SUBSTRATE_SEEDS` chooses others.
const SEEDS: &str = "0..60";
const ROUNDS: usize = 25;

pub fn check(panel: &Panel) -> Result<()> {
    let (legacy, newer) = (recipes::of_the_sdk()?, recipes::of_rfc_0004());
    let all_of_the_sdk = MemoryStorage::with_code(&guest::runtime(&legacy, true, 0)?);
    Chain::new(&panel.ours[0].2, all_of_the_sdk, Settings::default())
        .runtime()
        .context("sp-io has a function that we lack")?;

    for (functions, is_legacy, name) in [(&legacy, true, "the SDK's"), (&newer, false, "RFC-0004's")] {
        let (mut used, mut calls) = (BTreeSet::new(), 0);
        let seeds = std::env::var("SUBSTRATE_SEEDS").unwrap_or(SEEDS.into());
        let (first, end) = seeds.split_once("..").context("SUBSTRATE_SEEDS must be a range, such as 0..60")?;
        for seed in first.parse()?..end.parse()? {
            let mut random = Rng::with_seed(seed);
            let setup = first_state(&mut random, &guest::runtime(functions, is_legacy, seed as u8 % 2)?);
            let mut nodes = if is_legacy { panel.nodes(&setup) } else { panel.tierce_alone(&setup) };
            for round in 0..ROUNDS {
                let is_block = random.bool();
                let steps = recipes::sequence(&mut random, functions, is_block);
                if run(&mut nodes, &steps, is_block)
                    .with_context(|| format!("{name} functions, seed {seed}, round {round}"))?
                {
                    used.extend(steps.iter().map(|step| &step.function.name));
                    calls += steps.len();
                }
            }
        }
        let unused: Vec<_> =
            functions.iter().filter(|function| function.weight > 0 && !used.contains(&function.name)).collect();
        ensure!(
            unused.is_empty(),
            "no sequence succeeded with {:?}",
            Vec::from_iter(unused.iter().map(|function| &function.name))
        );
        println!("{calls} random calls of {} of {name} {} functions agree", used.len(), functions.len());
    }
    Ok(())
}

fn first_state(random: &mut Rng, code: &[u8]) -> Setup {
    let mut setup = Setup { records_proof: random.u8(..3) > 0, uses_dalek: random.bool(), ..Setup::with_code(code) };
    for _ in 0..random.usize(..120) {
        let trie = if random.bool() { Trie::Main } else { Trie::Child(arguments::child(random)) };
        let key = Some(arguments::key(random)).filter(|key| !key.starts_with(b":")).unwrap_or(vec![0]);
        setup.state.entry(trie).or_default().insert(key, arguments::value(random));
    }
    setup
}

/// Says whether the sequence came to its end. An error lists the steps up to the first that differs.
fn run(nodes: &mut Nodes, steps: &[Step<'_>], is_block: bool) -> Result<bool> {
    let mut call = |steps| nodes.agree(|node| node.call("run", &guest::payload(steps))).map(|called| called.is_ok());
    // A block is first tried as a call, which leaves the state as it was for the search.
    let ended = call(steps).map_err(|whole| {
        let first = (1..steps.len()).find_map(|len| call(&steps[..len]).err().map(|error| (len, error)));
        let (len, error) = first.unwrap_or((steps.len(), whole));
        error.context(format!("after {:#?}", &steps[..len]))
    })?;
    let rest = if is_block {
        nodes.import_payload(&guest::payload(steps)).map(drop)
    } else {
        nodes.agree(|node| node.contents()).map(drop)
    };
    rest.with_context(|| format!("after the whole of {steps:#?}")).map(|()| ended)
}

impl Function {
    fn is(&self, part: &str) -> bool {
        self.name.contains(part)
    }
}
