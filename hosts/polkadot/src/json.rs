//! Reading the JSON that nodes write.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::Error;

/// Bytes in hexadecimal, after `0x`.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
pub(crate) struct Hex(pub Vec<u8>);

impl TryFrom<String> for Hex {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Hex, hex::FromHexError> {
        hex::decode(text.strip_prefix("0x").unwrap_or(&text)).map(Hex)
    }
}

/// The error names the field.
pub(crate) fn read_json<T: DeserializeOwned>(value: &serde_json::Value, within: &str) -> Result<T, Error> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = format!("{within}.{}", error.path());
        Error::Malformed(format!("`{}`: {}", path.trim_end_matches('.'), error.inner()))
    })
}
