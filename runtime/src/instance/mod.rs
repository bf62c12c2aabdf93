//! Instances: their state in a store, and the host's handle on one.

mod bits;
pub(crate) mod context;
mod create;
mod segments;
mod services;

use std::cell::Cell;
use std::sync::Arc;

use smallvec::SmallVec;
use tierce_compiler::module::Entity;
use tierce_compiler::types::{FuncIndex, GlobalIndex};

use self::bits::BitSet;
use self::context::Context;
use crate::allocator::Slot;
use crate::call::func::Func;
use crate::call::typed::{TypedFunc, WasmTypes};
use crate::error::Error;
use crate::link::Linked;
use crate::memory::{Memory, MemoryId};
use crate::module::ModuleData;
use crate::store::{AsStore, StoreCore, StoreId, TOKEN};
use crate::table::{Table, TableId};
use crate::{Extern, Global, Tier};

/// A position in a store's instances.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InstanceId(pub u32);

pub(crate) struct InstanceData {
    /// Keeps the code and the host functions alive.
    pub linked: Arc<Linked>,
    /// What the instance's parts go back in.
    slot: Box<Slot>,
    /// Whose code the context points at.
    pub tier: Tier,
    pub context: Context,
    pub memory: Option<MemoryId>,
    pub tables: SmallVec<[TableId; 4]>,
    dropped_data: BitSet,
    dropped_elements: BitSet,
}

impl InstanceData {
    #[inline]
    pub fn module(&self) -> &Arc<ModuleData> {
        &self.linked.module.data
    }

    /// Where a global's bits are, be it imported or not.
    #[inline]
    pub fn global(&self, index: GlobalIndex) -> &Cell<u64> {
        let word = self.context.global(index);
        if index.0 >= self.module().info.imported_globals {
            return word;
        }
        // SAFETY: instantiation put here the address of a global in the same store, which frees nothing before us.
        unsafe { &*(word.get() as *const Cell<u64>) }
    }

    /// The word that refers to a function.
    #[inline]
    pub fn func_reference(&self, index: FuncIndex) -> u64 {
        self.context.func(&self.module().info, index).as_ptr() as u64
    }
}

impl StoreCore {
    #[inline]
    pub(crate) fn instance(&self, id: InstanceId) -> &InstanceData {
        &self.instances[id.0 as usize]
    }

    #[inline]
    pub(crate) fn exported_func(&self, id: InstanceId, name: &str) -> Option<Func> {
        let (instance, info) = (self.instance(id), &self.instance(id).module().info);
        let Entity::Func(index) = info.export(name)? else { return None };
        Some(Func::of_record(&instance.context.func(info, index).get(), self.id))
    }
}

/// A handle on an instance of a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instance {
    pub(crate) store: StoreId,
    pub(crate) id: InstanceId,
}

impl Instance {
    /// An export of any kind.
    #[inline]
    pub fn export(&self, store: &impl AsStore, name: &str) -> Result<Extern, Error> {
        let core = store.core(TOKEN);
        core.owns(self.store)?;
        let entity = core.instance(self.id).module().info.export(name);
        Ok(self.handle(core, entity.ok_or_else(|| Error::Link(format!("the module has no export named {name:?}")))?))
    }

    /// An exported function.
    #[inline]
    pub fn func(&self, store: &impl AsStore, name: &str) -> Result<Func, Error> {
        match self.export(store, name)? {
            Extern::Func(func) => Ok(func),
            _ => Err(wrong_kind(name, "function")),
        }
    }

    /// An exported function that takes `P` and returns `R`.
    #[inline]
    pub fn typed_func<P: WasmTypes, R: WasmTypes>(
        &self,
        store: &impl AsStore,
        name: &str,
    ) -> Result<TypedFunc<P, R>, Error> {
        self.func(store, name)?.typed(store).map_err(|error| Error::Link(format!("the export {name:?}: {error}")))
    }

    /// An exported global.
    pub fn global(&self, store: &impl AsStore, name: &str) -> Result<Global, Error> {
        match self.export(store, name)? {
            Extern::Global(global) => Ok(global),
            _ => Err(wrong_kind(name, "global")),
        }
    }

    /// The instance's memory, whether it is defined or imported, exported or not.
    pub fn memory(&self, store: &impl AsStore) -> Result<Memory, Error> {
        let core = store.core(TOKEN);
        core.owns(self.store)?;
        let id = core.instance(self.id).memory.ok_or_else(|| Error::Link("the module has no memory".into()))?;
        Ok(Memory { store: self.store, id })
    }

    /// Every export, in the module's order.
    pub fn exports<'a>(&self, store: &'a impl AsStore) -> Result<Vec<(&'a str, Extern)>, Error> {
        let core = store.core(TOKEN);
        core.owns(self.store)?;
        let exports = &core.instance(self.id).module().info.exports;
        Ok(exports.iter().map(|export| (&*export.name, self.handle(core, export.entity))).collect())
    }

    #[inline]
    fn handle(&self, core: &StoreCore, entity: Entity) -> Extern {
        let (store, instance) = (self.store, core.instance(self.id));
        let info = &instance.module().info;
        match entity {
            Entity::Func(index) => Func::of_record(&instance.context.func(info, index).get(), store).into(),
            Entity::Table(index) => Table { store, id: instance.tables[index.index()] }.into(),
            Entity::Memory => {
                Memory { store, id: instance.memory.expect("validation refuses an unknown memory") }.into()
            }
            Entity::Global(index) => {
                Global { store, address: instance.global(index).as_ptr() as usize, ty: info.globals[index.index()] }
                    .into()
            }
        }
    }
}

#[cold]
fn wrong_kind(name: &str, wanted: &str) -> Error {
    Error::Link(format!("the export {name:?} is not a {wanted}"))
}
