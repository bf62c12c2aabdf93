//! What a subcommand has to say, for people and for scripts, and its exit code.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Success = 0,
    /// The guest trapped or ran out of fuel, or a check failed.
    Failed = 1,
    BadInput = 2,
    LocalFault = 3,
}

impl Status {
    pub fn of_check(passed: bool) -> Status {
        if passed { Status::Success } else { Status::Failed }
    }
}

pub(crate) struct Report {
    pub status: Status,
    pub json: Value,
    pub lines: Vec<String>,
}

impl Report {
    pub fn print(self, as_json: bool) -> ExitCode {
        if !as_json && let Some(error) = self.json["error"].as_str() {
            say(format_args!("error: {error}"));
        }
        let lines = if as_json { vec![escape_json(&self.json)] } else { self.lines };
        let mut out = io::stdout().lock();
        match lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line))) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                say(format_args!("error: cannot write the output: {error}"));
                ExitCode::from(Status::LocalFault as u8)
            }
            _ => ExitCode::from(self.status as u8),
        }
    }
}

/// Writes one line to standard error, if that is still open.
pub(crate) fn say(line: impl Display) {
    _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

/// Whether a terminal would act on this character: move the cursor, change colours, reverse the text.
fn is_active(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if is_active(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

fn escape_json(json: &Value) -> String {
    json.to_string()
        .chars()
        .map(|c| if is_active(c) { format!("\\u{:04x}", c as u32) } else { c.to_string() })
        .collect()
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub status: Status,
    pub message: String,
}

impl Failure {
    pub fn bad_input(message: impl Display) -> Failure {
        Failure { status: Status::BadInput, message: message.to_string() }
    }
}

impl From<tierce::Error> for Failure {
    fn from(error: tierce::Error) -> Failure {
        let status = if matches!(error, tierce::Error::Local(_)) { Status::LocalFault } else { Status::BadInput };
        Failure { status, message: error.to_string() }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        Failure::bad_input(error)
    }
}

impl From<Failure> for Report {
    fn from(failure: Failure) -> Report {
        Report { status: failure.status, json: json!({ "error": failure.message }), lines: Vec::new() }
    }
}

/// Puts a file's name in front of a failure.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, Failure>;
}

impl<T, E: Into<Failure>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, Failure> {
        self.map_err(|error| {
            let failure = error.into();
            Failure { message: format!("{}: {}", path.display(), failure.message), ..failure }
        })
    }
}
