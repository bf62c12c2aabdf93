//! Machine code with its tables, in the form that the verifier takes.

use std::borrow::Cow;

use tierce_verifier::{Code, Site};

use crate::artifact::Sections;
use crate::machine::CompiledFunction;

#[derive(Clone)]
pub struct Listing<'a> {
    pub text: Cow<'a, [u8]>,
    pub starts: Vec<u32>,
    pub sites: Vec<Site>,
}

impl<'a> Listing<'a> {
    pub fn of_artifact(artifact: &'a [u8], sections: &Sections) -> Listing<'a> {
        let (text, tables) = (&artifact[sections.text.clone()], sections.tables(artifact));
        Listing { text: text.into(), starts: tables.starts().collect(), sites: tables.sites().collect() }
    }

    pub fn of_function(function: &'a CompiledFunction) -> Listing<'a> {
        let sites = function.sites.iter().map(|site| Site { offset: site.offset, kind: site.cause.kind as u8 });
        Listing { text: function.code[..].into(), starts: vec![0], sites: sites.collect() }
    }

    pub fn code(&self) -> Code<'_> {
        Code { text: &self.text, starts: &self.starts, sites: &self.sites }
    }
}
