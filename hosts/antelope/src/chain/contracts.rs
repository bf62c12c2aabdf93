//! A chain's contracts on the engine.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use tierce::{Engine, InstancePre, Linker, Module};

use crate::account::Code;
use crate::context::Context;
use crate::error::Error;
use crate::link;

/// Users can set code, so only this many stay linked. The engine keeps the modules, within its own budget.
const MAX_LINKED: usize = 4096;

pub(super) struct Contracts {
    pub engine: Engine,
    linker: Linker<Context>,
    /// By their code's hash, so that every account and thread shares one.
    linked: RwLock<BTreeMap<[u8; 32], InstancePre<Context>>>,
}

impl Contracts {
    pub fn new(engine: &Engine) -> Contracts {
        Contracts { engine: engine.clone(), linker: link::linker(), linked: RwLock::default() }
    }

    pub fn linker_mut(&mut self) -> &mut Linker<Context> {
        self.linked = RwLock::default();
        &mut self.linker
    }

    pub fn find(&self, code: &Code) -> Option<InstancePre<Context>> {
        self.linked.read().unwrap_or_else(PoisonError::into_inner).get(&code.hash).cloned()
    }

    /// Links code without keeping it.
    pub fn link(&self, code: &Code) -> Result<InstancePre<Context>, Error> {
        link::link(&self.linker, &Module::from_binary(&self.engine, &*code.wasm)?)
    }

    pub fn get(&self, code: &Code) -> Result<InstancePre<Context>, Error> {
        self.find(code).map_or_else(|| Ok(self.keep(code.hash, self.link(code)?)), Ok)
    }

    pub fn keep(&self, hash: [u8; 32], contract: InstancePre<Context>) -> InstancePre<Context> {
        let mut linked = self.linked.write().unwrap_or_else(PoisonError::into_inner);
        if linked.len() >= MAX_LINKED {
            let next = linked.range(hash..).chain(&*linked).map(|(other, _)| *other).next();
            linked.remove(&next.unwrap_or_default());
        }
        linked.entry(hash).or_insert(contract).clone()
    }

    /// Another account that has this code links it again.
    pub fn unlink(&mut self, hash: &[u8; 32]) -> Option<InstancePre<Context>> {
        self.linked.get_mut().unwrap_or_else(PoisonError::into_inner).remove(hash)
    }
}
