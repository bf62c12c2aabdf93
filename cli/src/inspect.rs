//! `tierce inspect`: what a module needs and offers, and whether its code is cached.

use std::path::PathBuf;

use serde_json::{Map, Value, json};
use tierce::{ExternType, ModuleState};

use crate::options::{CommandEngine, Common};
use crate::report::{Failure, Report, Status};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tierce inspect contract.wasm --json")]
pub(crate) struct Arguments {
    /// The module, binary or text
    file: PathBuf,
}

pub(crate) fn run(arguments: &Arguments, common: &Common) -> Result<Report, Failure> {
    let engine = CommandEngine::new(common.config()?)?;
    let module = engine.load(&arguments.file)?;
    let hash = hex::encode(module.hash());
    let features = module.features_used().names();
    let (cache, refusal) = match module.state() {
        ModuleState::Optimized => ("cached", None),
        ModuleState::Refused(reason) => ("refused", Some(reason)),
        _ => ("not_cached", None),
    };
    let usage = module.limit_usage().entries().into_iter().zip(engine.config().rules.limits.entries());
    let usage: Vec<_> = usage.map(|((name, used), (_, limit))| (name, used, limit)).collect();

    let mut lines = vec![
        format!("{}: {} bytes, BLAKE3 {hash}", arguments.file.display(), module.wasm().len()),
        format!("cache: {}", refusal.as_ref().map_or(cache.replace('_', " "), |reason| format!("refused: {reason}"))),
        format!("features: {}", if features.is_empty() { "none beyond the MVP".into() } else { features.join(", ") }),
        module.memory_type().map_or("no memory".into(), |ty| ExternType::Memory(ty).to_string()),
        format!("imports: {}", module.imports().len()),
    ];
    lines.extend(module.imports().map(|import| format!("  {}.{}: {}", import.module, import.name, import.ty)));
    lines.push(format!("exports: {}", module.exports().len()));
    lines.extend(module.exports().map(|export| format!("  {}: {}", export.name, export.ty)));
    lines.push("limits:".into());
    lines.extend(usage.iter().map(|(name, used, limit)| format!("  {name}: {used} of {limit}")));

    let imports =
        module.imports().map(|import| describe(&import.ty, json!({ "module": import.module, "name": import.name })));
    let exports = module.exports().map(|export| describe(&export.ty, json!({ "name": export.name })));
    let limits = usage.iter().map(|(name, used, limit)| ((*name).into(), json!({ "used": used, "limit": limit })));
    let json = json!({
        "bytes": module.wasm().len(),
        "hash": hash,
        "imports": imports.collect::<Vec<_>>(),
        "exports": exports.collect::<Vec<_>>(),
        "features": features,
        "memory": module.memory_type().map(|ty| describe(&ExternType::Memory(ty), json!({}))),
        "limits": limits.collect::<Map<_, _>>(),
        "cache": cache,
        "refusal": refusal,
    });
    Ok(Report { status: Status::Success, json, lines })
}

/// Adds the fields of a type to those that `object` has.
fn describe(ty: &ExternType, mut object: Value) -> Value {
    let names = |types: &[tierce::ValType]| types.iter().map(ToString::to_string).collect::<Vec<_>>();
    let fields = match ty {
        ExternType::Func(ty) => {
            json!({ "kind": "function", "params": names(ty.params()), "results": names(ty.results()) })
        }
        ExternType::Memory(ty) => json!({ "kind": "memory", "minimum": ty.minimum, "maximum": ty.maximum }),
        ExternType::Global(ty) => json!({ "kind": "global", "type": ty.content.to_string(), "mutable": ty.mutable }),
        ExternType::Table(ty) => {
            json!({ "kind": "table", "type": ty.element.to_string(), "minimum": ty.minimum, "maximum": ty.maximum })
        }
        _ => json!({ "kind": "other" }),
    };
    for (name, value) in fields.as_object().into_iter().flatten() {
        object[name] = value.clone();
    }
    object
}
