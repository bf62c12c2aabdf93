//! `tierce completions`: prints a script for a shell.

use clap_complete::Shell;
use serde_json::json;

use crate::report::{Report, Status};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  source <(tierce completions bash)\n  \
                        tierce completions fish > ~/.config/fish/completions/tierce.fish")]
pub(crate) struct Arguments {
    /// The shell to write it for
    shell: Shell,
}

pub(crate) fn run(arguments: &Arguments, mut command: clap::Command) -> Report {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "tierce", &mut script);
    // A report escapes control characters, and a tab is one.
    let script = String::from_utf8_lossy(&script).replace('\t', "    ");
    Report {
        status: Status::Success,
        lines: script.lines().map(String::from).collect(),
        json: json!({ "script": script }),
    }
}
