//! What a step is expected to do, and where a receipt differs from that.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Hex;
use crate::{Name, Receipt, Trace};

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub(super) struct Expectation(Fields);

/// A misspelt key would otherwise switch its check off.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    /// Leap's own wording, which is there for people to read.
    #[serde(default, rename = "detail")]
    _detail: serde::de::IgnoredAny,
    ok: bool,
    message: Option<String>,
    receivers: Option<Vec<[Name; 3]>>,
    console: Option<String>,
    return_values: Option<Vec<Hex>>,
    ram_deltas: Option<Vec<BTreeMap<Name, i64>>>,
}

impl TryFrom<Fields> for Expectation {
    type Error = &'static str;

    /// One that has what belongs to the other outcome is read as it stands, and so shows as a mismatch.
    fn try_from(fields: Fields) -> Result<Expectation, &'static str> {
        match (fields.ok, &fields.receivers, &fields.message) {
            (true, None, None) => Err("missing field `receivers`"),
            (false, None, None) => Err("missing field `message`"),
            _ => Ok(Expectation(fields)),
        }
    }
}

/// A recorder drops the bytes that are no UTF-8, where a receipt has a mark for them.
fn readable(text: &str) -> String {
    format!("{:?}", text.replace(char::REPLACEMENT_CHARACTER, ""))
}

impl Expectation {
    pub fn is_failure(&self) -> bool {
        !self.0.ok
    }

    /// Each part that differs, with what was expected and what was found.
    pub fn differences(&self, receipt: &Receipt) -> Vec<(&'static str, String, String)> {
        fn pair<T: std::fmt::Debug>(part: &'static str, expected: &[T], found: &[T]) -> (&'static str, String, String) {
            (part, format!("{expected:?}"), format!("{found:?}"))
        }
        fn each<T>(receipt: &Receipt, part: impl Fn(&Trace) -> T) -> Vec<T> {
            receipt.traces.iter().map(part).collect()
        }
        let Fields { ok, message, receivers, console, return_values, ram_deltas, .. } = &self.0;
        let message = message.as_deref().unwrap_or_default();
        let mut pairs = Vec::new();
        match (ok, &receipt.failure) {
            (true, None) => {
                let ran = each(receipt, |trace| [trace.receiver, trace.account, trace.action]);
                pairs.push(pair("receivers", receivers.as_deref().unwrap_or_default(), &ran));
                let printed = each(receipt, |trace| trace.console.clone()).concat();
                pairs.extend(console.as_ref().map(|console| ("console", readable(console), readable(&printed))));
                let returned = each(receipt, |trace| Hex(trace.return_value.clone()));
                pairs.extend(return_values.as_ref().map(|values| pair("return values", values, &returned)));
                let billed = each(receipt, |trace| trace.ram_deltas.iter().copied().filter(|it| it.1 != 0).collect());
                pairs.extend(ram_deltas.as_ref().map(|deltas| pair("RAM", deltas, &billed)));
            }
            (true, Some(failure)) => pairs.push(("outcome", "success".into(), format!("the failure {failure}"))),
            (false, None) => pairs.push(("outcome", format!("the failure {message:?}"), "success".into())),
            (false, Some(failure)) => pairs.push(("message", readable(message), readable(failure.summary()))),
        }
        pairs.retain(|(_, expected, found)| expected != found);
        pairs
    }
}
