//! `tierce rules`: prints a whole set of rules, as a file to edit.

use std::path::PathBuf;

use serde_json::json;
use tierce::Rules;

use crate::files::Files;
use crate::options::{Common, read_rules};
use crate::report::{Failure, Report, Status};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tierce rules antelope-v1 > rules.toml")]
pub(crate) struct Arguments {
    /// default-v1, antelope-v1, polkadot-v1, cosmwasm-v1, polkadot-v2, antelope-default-v1, antelope-high-v1, or a rules file to write out in full [default: default-v1]
    #[arg(value_name = "NAME|FILE")]
    name: Option<PathBuf>,
}

impl Arguments {
    pub fn files(&self) -> Files<'_> {
        Files::new(&self.name, None)
    }
}

pub(crate) fn run(arguments: &Arguments, common: &Common) -> Result<Report, Failure> {
    let rules = match &arguments.name {
        Some(_) if common.has_rules() => return Err(Failure::bad_input("give either a name or --rules, not both")),
        Some(name) => read_rules(name)?,
        None => Rules::default(),
    };
    let text = common.rules(rules)?.to_toml();
    Ok(Report {
        status: Status::Success,
        json: json!({ "toml": text }),
        lines: text.lines().map(String::from).collect(),
    })
}
