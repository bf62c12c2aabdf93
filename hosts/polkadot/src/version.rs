//! A runtime's version record.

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

const API_BYTES: usize = 12;

impl Version {
    /// `apis` is a section that stands in for the record's own list.
    pub(crate) fn decode(record: &[u8], apis: Option<&[u8]>) -> Option<Version> {
        let mut reader = Reader(record);
        let (spec_name, _implementation) = (String::from_utf8(reader.bytes()?.into()).ok()?, reader.bytes()?);
        let [_authoring, spec_version, _] = [reader.array()?, reader.array()?, reader.array()?].map(u32::from_le_bytes);
        let head = &record[..record.len() - reader.0.len()];
        let own_apis = reader.list(Reader::array::<API_BYTES>)?;
        let apis = apis.map_or(&own_apis[..], |section| section.as_chunks().0);
        // The transaction version comes first.
        let state_version =
            if reader.0.get(4).is_some_and(|version| *version > 0) { StateVersion::V1 } else { StateVersion::V0 };
        Some(Version {
            spec_name,
            spec_version,
            state_version,
            encoded: [head, &crate::scale::list(apis), reader.0].concat(),
        })
    }
}
