//! Draws the flame graph of a workload, which `tierce run` cannot, since a workload has imports.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use tierce::{CacheDir, Config, Engine, Module, Store};
use tierce_tests::corpus;
use tierce_tests::guest::TierceGuest;
use tierce_tests::workloads::EXECUTION;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_parser = PossibleValuesParser::new(EXECUTION.map(|workload| workload.name)))]
    workload: String,
    #[arg(value_name = "OUT.svg")]
    output: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    crate::corpus::fetch()?;
    let workload = EXECUTION.iter().find(|workload| workload.name == arguments.workload).context("no such workload")?;
    let mut config = Config::default();
    config.cache_dir = CacheDir::None;
    let module = Module::from_binary(&Engine::new(config)?, corpus::read(workload.module)?)?;
    let mut store = Store::new(module.engine(), ());
    store.start_profile();
    let mut guest = TierceGuest::new(store, &module)?;
    workload.verify(&mut guest)?;
    let profile = guest.store.take_profile();
    ensure!(profile.stacks().map(|stack| stack.fuel).sum::<u64>() == guest.store.fuel_used(), "fuel was lost");
    let title = format!("Fuel of the {} workload", workload.name);
    let svg = String::from_utf8(tierce_cli::flame::flame_graph(&profile, &title)?)?;
    Ok(std::fs::write(&arguments.output, without_script(&svg).context("the graph has no script")?)?)
}

/// A picture in a page cannot run inferno's script, which is most of the file.
fn without_script(svg: &str) -> Option<String> {
    let (before, after) = (svg.split_once("<script")?.0, svg.rsplit_once("</script>")?.1);
    Some(before.replace(r#" onload="init(evt)""#, "") + after)
}
