//! `tierce layout`: explains a layout, or assembles a module's declarations.

use std::path::{Path, PathBuf};

use serde_json::json;
use tierce_layout::{Layout, Program, SECTION_NAME, Types, assemble_section};

use crate::files::read_text;
use crate::report::{Failure, InFile, Report, Status};

#[derive(clap::Subcommand)]
#[command(after_help = r#"Examples:
  tierce layout explain '{i8, enum(strong; 1)}'
  tierce layout explain 'e<3><1>N'
  tierce layout explain '{$0, "Pair"}' --argument i8 --define 'Pair={weak, i32}'
  tierce layout section contract.layouts"#)]
pub(crate) enum Action {
    /// Show a layout's size, alignment, tag bits and flattened programs
    Explain {
        /// Text, bytecode in hexadecimal, or bytecode with its numbers in brackets
        layout: String,
        /// A resilient type
        #[arg(long, value_name = "NAME=LAYOUT")]
        define: Vec<String>,
        /// The next generic argument
        #[arg(long, value_name = "LAYOUT")]
        argument: Vec<String>,
    },
    /// Turn declarations into a custom section, as an annotation for Wasm text
    Section {
        /// Lines such as `export find: {i8, strong} -> i32`
        file: PathBuf,
    },
}

pub(crate) fn run(action: &Action) -> Result<Report, Failure> {
    match action {
        Action::Explain { layout, define, argument } => explain(layout, define, argument),
        Action::Section { file } => section(file),
    }
}

fn parse(text: &str) -> Result<Layout, Failure> {
    let parsed = match hex::decode(text.trim().trim_start_matches("0x")) {
        Ok(bytecode) => Layout::decode(&bytecode),
        Err(_) => text.parse(),
    };
    parsed.map_err(Failure::bad_input)
}

fn explain(text: &str, definitions: &[String], arguments: &[String]) -> Result<Report, Failure> {
    let mut types = Types::default();
    for definition in definitions {
        let (name, text) = definition.split_once('=').ok_or(Failure::bad_input("--define takes NAME=LAYOUT"))?;
        let layout = parse(text).in_file(Path::new(name))?;
        types.define(name.trim().trim_matches('"'), layout).map_err(Failure::bad_input)?;
    }
    let argument = |text: &String| types.instantiate(&parse(text)?, &[]).map_err(Failure::bad_input);
    let arguments = arguments.iter().map(argument).collect::<Result<Vec<_>, _>>().in_file(Path::new("--argument"))?;
    let layout = parse(text)?;
    let ty = types.instantiate(&layout, &arguments).map_err(Failure::bad_input)?;

    let (shape, bytecode) = (ty.shape(), format!("0x{}", hex::encode(layout.encode())));
    let mut lines = vec![
        format!("{layout} is {bytecode}"),
        format!("size {}, alignment {}, stride {}", shape.size, shape.alignment, shape.stride()),
        format!("extra inhabitants: {}", shape.extra_inhabitants.count),
    ];
    let tag_bits: Vec<usize> = shape.cases().iter().flat_map(|cases| cases.tag.positions()).collect();
    if let Some(cases) = shape.cases() {
        lines.extend((!tag_bits.is_empty()).then(|| format!("tag: {}", cases.tag)));
        for values in [&cases.borrowed, &cases.tagged].into_iter().filter(|values| values.count > 0) {
            lines.push(format!("{} empty cases: {}, from {:#x}", values.count, values.field, values.first));
        }
    }
    lines.extend(listed("to copy or destroy", ty.program()).chain(listed("to pass", ty.passing_program())));
    let json = json!({
        "text": layout.to_string(), "bytecode": bytecode,
        "size": shape.size, "alignment": shape.alignment, "stride": shape.stride(),
        "extra_inhabitants": shape.extra_inhabitants.count, "tag_bits": tag_bits,
        "spare_bits": format!("0x{}", hex::encode(shape.spare_bits())),
        "program": ty.program().listing(), "passing_program": ty.passing_program().listing(),
    });
    Ok(Report { status: Status::Success, json, lines })
}

fn listed(purpose: &str, program: &Program) -> impl Iterator<Item = String> {
    let listing = program.listing();
    let heading = format!("{purpose}:{}", if listing.is_empty() { " no operations" } else { "" });
    [heading].into_iter().chain(listing.into_iter().enumerate().map(|(position, op)| format!("{position:4}  {op}")))
}

fn section(path: &Path) -> Result<Report, Failure> {
    let text = read_text(path)?;
    let locate = |error: tierce_layout::Error| {
        let line = text.bytes().take(error.offset).filter(|byte| *byte == b'\n').count() + 1;
        Failure::bad_input(format!("line {line}: {error}"))
    };
    let section = assemble_section(&text).map_err(locate).in_file(path)?;
    let escape = |byte: &u8| match byte {
        b'"' | b'\\' | ..=b' ' | 0x7f.. => format!("\\{byte:02x}"),
        _ => char::from(*byte).to_string(),
    };
    let annotation = format!("(@custom \"{SECTION_NAME}\" \"{}\")", section.iter().map(escape).collect::<String>());
    let json =
        json!({ "name": SECTION_NAME, "contents": format!("0x{}", hex::encode(&section)), "annotation": annotation });
    Ok(Report { status: Status::Success, json, lines: vec![annotation] })
}
