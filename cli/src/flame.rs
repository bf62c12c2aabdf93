//! A profile as a flame graph, and as a table of the functions that use most.

use std::collections::{HashMap, HashSet};
use std::io;

use inferno::flamegraph::{self, Options, TextTruncateDirection};
use tierce::{Frame, Profile};

use crate::report::printable;

const MAX_NAME_CHARACTERS: usize = 200;

#[derive(Default)]
pub(crate) struct Usage {
    pub name: String,
    pub own_fuel: u64,
    /// With that of its callees.
    pub total_fuel: u64,
    pub calls: u64,
}

/// Demangles each function's name once. A profile is of one module.
#[derive(Default)]
struct Names(HashMap<u32, String>);

impl Names {
    fn of(&mut self, frame: &Frame) -> &str {
        self.0.entry(frame.function_index()).or_insert_with(|| {
            let name = frame.function_name().map(readable).filter(|name| !name.is_empty());
            name.unwrap_or_else(|| format!("function[{}]", frame.function_index()))
        })
    }
}

fn readable(name: &str) -> String {
    let name: String = name.chars().take(10 * MAX_NAME_CHARACTERS).collect();
    let cpp = || cpp_demangle::Symbol::new(&name).ok().filter(|_| name.starts_with("_Z"))?.demangle().ok();
    let demangled = rustc_demangle::try_demangle(&name).ok().map(|rust| format!("{rust:#}")).or_else(cpp);
    let shown: String = demangled.as_ref().unwrap_or(&name).chars().take(MAX_NAME_CHARACTERS).collect();
    printable(shown.trim()).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// In inferno's input a semicolon parts frames, a number after a space is a count, and `#` begins a comment.
fn folded(name: &str) -> String {
    name.replace(';', "\u{37e}").replace(char::is_whitespace, "\u{2423}").replace('#', "\u{ff03}")
}

/// An SVG whose widths are fuel.
pub fn flame_graph(profile: &Profile, title: &str) -> io::Result<Vec<u8>> {
    let mut names = Names::default();
    let mut lines = Vec::new();
    for stack in profile.stacks().filter(|stack| stack.fuel > 0) {
        let frames: Vec<String> = stack.frames.iter().map(|frame| folded(names.of(frame))).collect();
        lines.push(format!("{} {}", frames.join(";"), stack.fuel));
    }
    if lines.is_empty() {
        let svg = r#"<svg xmlns="http://www.w3.org/2000/svg" width="300" height="40"><text x="10" y="25">all (0 fuel)</text></svg>"#;
        return Ok(svg.into());
    }
    let mut options = Options::default();
    (options.title, options.count_name, options.deterministic) = (readable(title), "fuel".into(), true);
    (options.min_width, options.text_truncate_direction) = (0.05, TextTruncateDirection::Left);
    let mut svg = Vec::new();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), &mut svg)?;
    Ok(svg)
}

/// Every function that ran, by its own fuel.
pub(crate) fn by_function(profile: &Profile) -> Vec<Usage> {
    let (mut names, mut usages) = (Names::default(), HashMap::<u32, Usage>::new());
    for stack in profile.stacks() {
        let mut seen = HashSet::new();
        for frame in stack.frames.iter().rev().filter(|frame| seen.insert(frame.function_index())) {
            let named = || Usage { name: names.of(frame).to_owned(), ..Usage::default() };
            usages.entry(frame.function_index()).or_insert_with(named).total_fuel += stack.fuel;
        }
        if let Some(last) = stack.frames.last().and_then(|frame| usages.get_mut(&frame.function_index())) {
            (last.own_fuel, last.calls) = (last.own_fuel + stack.fuel, last.calls + stack.calls);
        }
    }
    let mut usages: Vec<Usage> = usages.into_values().collect();
    usages.sort_by(|a, b| b.own_fuel.cmp(&a.own_fuel).then_with(|| a.name.cmp(&b.name)));
    usages
}
