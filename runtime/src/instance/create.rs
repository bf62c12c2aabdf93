//! Instantiation: takes the imports, makes the state, fills the context, and runs the start function.

use std::sync::Arc;

use smallvec::SmallVec;
use tierce_compiler::abi::{VMContext, VMFunc};
use tierce_compiler::module::Entity;
use tierce_compiler::types::{FuncIndex, GlobalIndex, TableIndex};

use super::context::Context;
use super::{Instance, InstanceData, InstanceId, services};
use crate::call::func::Func;
use crate::error::LocalFault;
use crate::link::{Definition, Linked};
use crate::memory::MemoryData;
use crate::outcome::Halt;
use crate::store::{HostData, StoreCore};
use crate::table::TableData;
use crate::{Error, Extern, Tier};

impl StoreCore {
    /// An instance whose segments or start function trap stays in the store: it may be in a shared table by then.
    pub(crate) fn instantiate(&mut self, linked: &Arc<Linked>, data: HostData) -> Result<Instance, Halt> {
        self.require_unspoiled()?;
        if !self.engine.is(&linked.module.engine) {
            return Err(Error::Usage("the module belongs to another engine than the store".into()).into());
        }
        linked.check_store_imports(self)?;
        let tier = self.tier_for(&linked.module)?;
        self.last_tier = Some(tier);

        let id = InstanceId(self.instances.len() as u32);
        let instance = self.allocate(linked, tier).map_err(|fault| self.spoil_if_calling(fault))?;
        self.fill_context(&instance, id);
        self.instances.push(instance);
        self.apply_segments(id)?;
        let info = &linked.module.data.info;
        if let Some(start) = info.start {
            let start = Func::of_record(&self.instance(id).context.func(info, start).get(), self.id);
            self.call(start, data, &mut [0], &mut [])?;
        }
        Ok(Instance { store: self.id, id })
    }

    fn allocate(&mut self, linked: &Arc<Linked>, tier: Tier) -> Result<InstanceData, LocalFault> {
        let module = &linked.module.data;
        let context = Context::new(module.layout)?;
        let (mut memory, mut tables) = (None, SmallVec::new());
        for (_, import) in linked.store_imports() {
            match import {
                Extern::Memory(imported) => memory = Some(imported.id),
                Extern::Table(imported) => tables.push(imported.id),
                Extern::Func(_) | Extern::Global(_) => {}
            }
        }
        if let Some(ty) = linked.own_memory {
            memory = Some(self.add_memory(MemoryData::new(ty, &self.engine)?));
        }
        for ty in &module.info.tables[tables.len()..] {
            tables.push(self.add_table(TableData::new(*ty, 0)?));
        }
        let (dropped_data, dropped_elements) = Default::default();
        Ok(InstanceData { linked: Arc::clone(linked), tier, context, memory, tables, dropped_data, dropped_elements })
    }

    fn fill_context(&self, instance: &InstanceData, id: InstanceId) {
        let (context, info) = (&instance.context, &instance.module().info);
        context.head().set(VMContext {
            service_entry: services::ENTRY as usize,
            host_trampoline: tierce_signal::host_trampoline_address(),
            move_bytes: libc::memmove as *const () as usize,
            fill_bytes: libc::memset as *const () as usize,
            instance: id.0 as usize,
            ..VMContext::default()
        });
        if let Some(memory) = instance.memory {
            context.set_memory(self.memory(memory));
        }
        for (index, table) in (0..).zip(&instance.tables) {
            context.set_table(TableIndex(index), self.table(*table).native());
        }
        self.fill_imports(instance, id);
        for &index in &info.referenced[info.imported_functions as usize..] {
            context.func(info, index).set(identity(instance, id, index));
        }
        self.bind_functions(instance);
        for (index, value) in (info.imported_globals..).zip(&info.global_values) {
            context.global(GlobalIndex(index)).set(instance.evaluate(value));
        }
    }

    fn fill_imports(&self, instance: &InstanceData, id: InstanceId) {
        let (context, module) = (&instance.context, instance.module());
        for (import, definition) in module.info.imports.iter().zip(&instance.linked.imports) {
            match (import.entity, definition) {
                (Entity::Func(index), Definition::Host(host)) => {
                    let record = context.func(&module.info, index);
                    record.set(VMFunc {
                        host_entry: host.entry as usize,
                        code: tierce_signal::host_trampoline_address(),
                        callee: record.as_ptr() as usize,
                        host_data: host.closure_address(),
                        ..identity(instance, id, index)
                    });
                }
                (Entity::Global(index), Definition::InStore(Extern::Global(global))) => {
                    context.global(index).set(global.address as u64);
                }
                _ => {}
            }
        }
    }
}

/// The part of a function's record that says which function it is.
#[inline]
fn identity(instance: &InstanceData, id: InstanceId, index: FuncIndex) -> VMFunc {
    let module = instance.module();
    let signature = module.signatures[module.info.functions[index.index()].index()];
    VMFunc { signature, instance: id.0, index: index.0, ..VMFunc::default() }
}
