//! Has a runtime build its genesis state from a configuration in JSON.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::error::Error;
use crate::runtime::{Call, Runtime};
use crate::scale::{self, Reader};
use crate::storage::Changes;

const MAX_MERGED_DEPTH: u32 = 64;

/// What a chain spec gives. It stays text, because balances are larger than the numbers of a JSON library.
pub(crate) enum Given<'a> {
    /// What to change in the runtime's default configuration.
    Patch(&'a RawValue),
    Config(&'a RawValue),
}

pub(crate) fn build(runtime: &Runtime, given: Given<'_>) -> Result<Changes, Error> {
    // The first version of the API has other names.
    let is_first = !runtime.exports("GenesisBuilder_build_state") && runtime.exports("GenesisBuilder_build_config");
    let config = match given {
        Given::Config(config) => config.get().into(),
        Given::Patch(patch) => merged(&default_config(runtime, is_first)?, patch.get(), 0)?,
    };
    let function = if is_first { "GenesisBuilder_build_config" } else { "GenesisBuilder_build_state" };
    let (called, state) = runtime.call(Call::bare(function, &scale::bytes(config.as_bytes())))?;
    match called.output.split_first() {
        Some((0, _)) => Ok(state.into_written()),
        answer => {
            let message = answer.and_then(|(_, message)| Reader(message).bytes()).unwrap_or_default();
            let message = String::from_utf8_lossy(message).escape_debug().to_string();
            Err(Error::Malformed(format!("the runtime refuses `genesis.runtimeGenesis`: {message}")))
        }
    }
}

fn default_config(runtime: &Runtime, is_first: bool) -> Result<String, Error> {
    let (function, input): (_, &[u8]) =
        if is_first { ("GenesisBuilder_create_default_config", &[]) } else { ("GenesisBuilder_get_preset", &[0]) };
    let output = runtime.call(Call::bare(function, input))?.0.output;
    let json = if is_first { Reader(&output).bytes() } else { Reader(&output).option(Reader::bytes).flatten() };
    let text = json.and_then(|json| String::from_utf8(json.into()).ok());
    text.ok_or_else(|| Error::Malformed("the runtime has no default genesis configuration to patch".into()))
}

/// Objects are merged field by field. Anything else in the patch replaces what was there.
fn merged(base: &str, patch: &str, depth: u32) -> Result<String, Error> {
    let fields = |json| serde_json::from_str::<BTreeMap<String, &RawValue>>(json);
    let (Ok(base), Ok(patch)) = (fields(base), fields(patch)) else { return Ok(patch.into()) };
    if depth == MAX_MERGED_DEPTH {
        return Err(Error::Malformed(format!("the genesis patch is nested more than {MAX_MERGED_DEPTH} deep")));
    }
    let mut all: BTreeMap<_, String> = base.iter().map(|(name, value)| (name, value.get().into())).collect();
    for (name, value) in &patch {
        all.insert(name, merged(base.get(name).map_or("null", |old| old.get()), value.get(), depth + 1)?);
    }
    let fields: Vec<_> = all.iter().map(|(name, value)| format!("{}:{value}", serde_json::json!(name))).collect();
    Ok(format!("{{{}}}", fields.join(",")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_patch_is_merged_and_keeps_its_large_numbers() {
        let patch = r#"{"a": {"b": 340282366920938463463374607431768211455, "n": null}, "c": {"d": []}}"#;
        assert_eq!(
            super::merged(r#"{"a": {"b": 1, "k": [2], "n": 3}, "c": 4}"#, patch, 0).unwrap(),
            r#"{"a":{"b":340282366920938463463374607431768211455,"k":[2],"n":null},"c":{"d": []}}"#
        );
    }
}
