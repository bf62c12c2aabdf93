//! `tierce instrument`: rewrites a module so that it meters itself.

use std::path::PathBuf;

use serde_json::json;
use tierce::Instrumentation;

use crate::files::{read_file, write_whole};
use crate::options::Common;
use crate::report::{Failure, InFile, Report, Status};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tierce instrument contract.wasm --method global -o metered.wasm\n  \
                        tierce run metered.wasm --invoke main --metering global")]
pub(crate) struct Arguments {
    /// The module, binary or text
    file: PathBuf,
    /// How the module tells what it spends
    #[arg(long, value_enum)]
    method: Method,
    /// Where the binary goes
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// What `gas_left` starts at, which is all that a start function can use
    #[arg(long, value_name = "N", default_value_t = 0)]
    initial_gas: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Method {
    /// It calls the import `env.gas` with each charge
    HostCall,
    /// It takes each charge from the exported global `gas_left`
    Global,
}

pub(crate) fn run(arguments: &Arguments, common: &Common) -> Result<Report, Failure> {
    let method = match arguments.method {
        Method::HostCall => Instrumentation::HostCall,
        Method::Global => Instrumentation::Global { initial_gas: arguments.initial_gas },
    };
    let (rules, source) = (common.config()?.rules, read_file(&arguments.file)?);
    let wasm = tierce::assemble(&source, &rules).in_file(&arguments.file)?;
    let instrumented = tierce::instrument(&wasm, &rules, method).in_file(&arguments.file)?;
    write_whole(&arguments.output, &instrumented)?;
    let (before, after) = (wasm.len(), instrumented.len());
    Ok(Report {
        status: Status::Success,
        json: json!({ "bytes_before": before, "bytes_after": after }),
        lines: vec![format!("wrote {}: {before} bytes before, {after} after", arguments.output.display())],
    })
}
