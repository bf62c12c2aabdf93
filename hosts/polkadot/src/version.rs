//! A runtime's version record.

use crate::hashing::blake2;
use crate::scale::Reader;
use crate::trie::StateVersion;

/// What a runtime says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// The chain's name.
    pub spec_name: String,
    /// It rises with each upgrade.
    pub spec_version: u32,
    /// How its state is laid out.
    pub state_version: StateVersion,
    /// The whole record, in SCALE.
    pub encoded: Vec<u8>,
}

pub(crate) const SECTIONS: [&str; 2] = ["runtime_version", "runtime_apis"];
const API_BYTES: usize = 12;

impl Version {
    /// `apis` is a section that stands in for the record's own list.
    pub(crate) fn decode(record: &[u8], apis: Option<&[u8]>) -> Option<Version> {
        let mut reader = Reader(record);
        let mut text = || String::from_utf8(reader.bytes()?.into()).ok();
        let (spec_name, _implementation) = (text()?, text()?);
        let [_authoring, spec_version, _] = [reader.array()?, reader.array()?, reader.array()?].map(u32::from_le_bytes);
        let head = &record[..record.len() - reader.0.len()];
        let own_apis = reader.list(Reader::array::<API_BYTES>)?;
        let apis = match apis.map(<[u8]>::as_chunks) {
            Some((apis, [])) => apis,
            Some(_) => return None,
            None => &own_apis[..],
        };
        // Which fields follow depends on the version of the API `Core`.
        let id = blake2::<8>(b"Core");
        let core = apis.iter().chain(&own_apis).find(|api| api[..8] == id);
        let core = core.and_then(|api| api.last_chunk()).map_or(0, |version| u32::from_le_bytes(*version));
        let transaction_version = if core >= 3 { reader.array()? } else { 1u32.to_le_bytes() };
        let system_version = if core >= 4 { reader.array()? } else { [0] };
        Some(Version {
            spec_name,
            spec_version,
            state_version: if system_version == [0] { StateVersion::V0 } else { StateVersion::V1 },
            encoded: [head, &crate::scale::list(apis), &transaction_version, &system_version].concat(),
        })
    }
}
