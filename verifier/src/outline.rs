//! All that the verifier needs to know of a module and of where it runs. This must come from a trusted source.

use serde::{Deserialize, Serialize};

use crate::Checked;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outline {
    /// Whether the processor is of level x86-64-v3, and not only v2.
    pub is_v3: bool,
    /// If there is a memory: from its base up to this, an access is either in bounds or faults.
    pub guarded_bytes: Option<u64>,
    /// The size of a guest stack, which is also its alignment.
    pub stack_bytes: u32,
    pub types: Vec<Signature>,
    /// The type of each function that has a body.
    pub bodies: Vec<u32>,
    /// The type of each function that has a record in the context, in their order there.
    pub records: Vec<u32>,
    pub globals: Vec<Global>,
    pub tables: Vec<Table>,
    /// Whether each element segment holds functions.
    pub elements: Vec<bool>,
    pub data_segments: u32,
}

/// Of each value, only whether it is a function reference matters. Any other is safe whatever its bits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature {
    /// What the record of such a function holds.
    pub key: u64,
    pub params: Vec<bool>,
    pub results: Vec<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Global {
    pub holds_function: bool,
    pub is_mutable: bool,
    pub is_imported: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    pub holds_functions: bool,
    /// It never has fewer elements.
    pub minimum: u32,
}

impl Outline {
    pub(crate) fn signature(&self, ty: u32) -> Checked<&Signature> {
        self.types.get(ty as usize).ok_or("there is no such type")
    }

    pub(crate) fn signature_of_body(&self, body: usize) -> Checked<&Signature> {
        self.signature(*self.bodies.get(body).ok_or("there is no such body")?)
    }

    pub(crate) fn table(&self, table: u32) -> Checked<Table> {
        self.tables.get(table as usize).copied().ok_or("there is no such table")
    }
}

impl Signature {
    /// No rules allow a longer one.
    pub(crate) fn is_short_enough(&self) -> bool {
        self.params.len() + self.results.len() <= 4096
    }

    /// Several results go to an address, which is one more argument.
    pub(crate) fn argument_words(&self) -> usize {
        self.params.len() + usize::from(self.results.len() > 1)
    }
}
