//! A chain's contracts on the engine.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use tierce::{Engine, InstancePre, Linker, Module};

use crate::account::Code;
use crate::context::Context;
use crate::error::Error;
use crate::link;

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
        self.linked.write().unwrap_or_else(PoisonError::into_inner).entry(hash).or_insert(contract).clone()
    }

    /// Another account that has this code loads it again.
    pub fn forget(&mut self, hash: &[u8; 32]) {
        if let Some(replaced) = self.linked.get_mut().unwrap_or_else(PoisonError::into_inner).remove(hash) {
            replaced.module().forget();
        }
    }
}
