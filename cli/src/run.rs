//! `tierce run`: calls one exported function.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::json;
use tierce::{ExternType, Linker, Module, Outcome, Store, Tier, Val};

use crate::options::{CommandEngine, Common, Running};
use crate::report::{Failure, InFile, Report, Status};
use crate::values;

const EXPORTS_TO_LIST: usize = 20;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tierce run contract.wat --invoke fibonacci 30\n  \
                        tierce run contract.wasm --invoke add -1 0xff --fuel 1000 --json")]
pub(crate) struct Arguments {
    /// The module, binary or text
    file: PathBuf,
    /// The exported function to call
    #[arg(long, value_name = "NAME")]
    invoke: String,
    /// Its arguments, in decimal or hexadecimal
    #[arg(value_name = "ARG")]
    arguments: Vec<String>,
    /// The most fuel that the call may use [default: metered, but not limited]
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,
    /// Give up, with exit code 3, this many milliseconds after the module is loaded and compiled
    #[arg(long, value_name = "N")]
    deadline_ms: Option<u64>,
    #[command(flatten)]
    running: Running,
}

pub(crate) fn run(arguments: &Arguments, common: &Common) -> Result<Report, Failure> {
    let engine = CommandEngine::new(arguments.running.config(common)?)?;
    let module = engine.load(&arguments.file)?;
    let values = parse_arguments(&module, arguments).map_err(Failure::bad_input).in_file(&arguments.file)?;
    let mut store = Store::new(&engine, ());
    store.set_fuel(arguments.fuel.unwrap_or(u64::MAX));
    if engine.config().tier == Some(Tier::Optimized) {
        module.wait_optimized().in_file(&arguments.file)?;
    }
    if let Some(deadline) = arguments.deadline_ms.and_then(|ms| Instant::now().checked_add(Duration::from_millis(ms))) {
        store.set_deadline(deadline);
    }
    let outcome = call(&mut store, &module, &arguments.invoke, &values).in_file(&arguments.file)?;
    Ok(report(&outcome, &store))
}

fn parse_arguments(module: &Module, arguments: &Arguments) -> Result<Vec<Val>, String> {
    let name = &arguments.invoke;
    let functions = || {
        module
            .exports()
            .filter_map(|export| if let ExternType::Func(ty) = export.ty { Some((export.name, ty)) } else { None })
    };
    let Some((_, ty)) = functions().find(|(export, _)| export == name) else {
        let names: Vec<_> = functions().map(|(name, _)| name).take(EXPORTS_TO_LIST).collect();
        let more = if functions().count() > names.len() { " and more" } else { "" };
        return Err(format!(
            "no function named {name:?} is exported; the module exports the functions {names:?}{more}"
        ));
    };
    let (wanted, given) = (ty.params().len(), arguments.arguments.len());
    if wanted != given {
        return Err(format!("{name:?} has the type {ty}, so it takes {wanted} argument(s), but got {given}"));
    }
    let parse = |(position, (text, ty)): (usize, (&String, &_))| {
        values::parse(text, *ty).map_err(|cause| format!("argument {} of {name:?}: {cause}", position + 1))
    };
    arguments.arguments.iter().zip(ty.params()).enumerate().map(parse).collect()
}

fn call(
    store: &mut Store<()>,
    module: &Module,
    name: &str,
    values: &[Val],
) -> Result<Outcome<Vec<Val>>, tierce::Error> {
    match Linker::new().instantiate(store, module)? {
        Outcome::Returned(instance) => instance.func(store, name)?.call(store, values),
        ended => Ok(ended.map(|_| Vec::new())),
    }
}

fn report(outcome: &Outcome<Vec<Val>>, store: &Store<()>) -> Report {
    let (fuel, tier) = (store.fuel_used(), store.last_tier().expect("instantiation chose a tier"));
    let mut json = json!({ "results": [], "trap": null, "fuel_used": fuel, "tier": tier.to_string() });
    let (name, mut lines) = match outcome {
        Outcome::Returned(results) => {
            let results: Vec<String> = results.iter().map(values::format).collect();
            json["results"] = json!(results);
            (
                "returned",
                vec![format!("returned {}", if results.is_empty() { "nothing".into() } else { results.join(" ") })],
            )
        }
        Outcome::Trapped(trap) => {
            json["trap"] = json!(trap.kind().name());
            let frames = trap.backtrace().iter().map(|frame| format!("    in {frame}"));
            ("trapped", [format!("trapped: {}", trap.kind())].into_iter().chain(frames).collect())
        }
        Outcome::OutOfFuel => ("out_of_fuel", vec!["ran out of fuel".into()]),
        Outcome::Stopped(_) => unreachable!("the command offers no host function"),
    };
    json["outcome"] = json!(name);
    lines.push(format!("fuel used: {fuel}, tier: {tier}"));
    Report { status: Status::of_check(matches!(outcome, Outcome::Returned(_))), json, lines }
}
