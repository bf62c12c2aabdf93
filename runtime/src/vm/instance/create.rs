//! Instantiation: takes the imports, makes the state, fills the context, and runs the start function.

use std::sync::Arc;

use smallvec::SmallVec;
use tierce_compiler::abi::{VMContext, VMFunc};
use tierce_compiler::module::Entity;
use tierce_compiler::types::{FuncIndex, GlobalIndex, TableIndex};

use super::context::Context;
use super::{InstanceData, services};
use crate::base::error::{Error, LocalFault};
use crate::base::ids::{InstanceId, MemoryId, TableId};
use crate::memory::image::Image;
use crate::pool::slot::Request;
use crate::pool::slot::{MAX_IDLE_WORDS, Slot, Tenant};
use crate::sys::guest;
use crate::vm::activity::HostData;
use crate::vm::linked::{Definition, Item, Linked};
use crate::vm::outcome::Halt;
use crate::vm::store::StoreCore;
use crate::vm::table::TableData;

struct Parts {
    context: Context,
    memory: Option<MemoryId>,
    tables: SmallVec<[TableId; 4]>,
    holds_data: bool,
}

impl StoreCore {
    /// An instance whose segments or start function trap stays in the store: it may be in a shared table by then.
    pub(crate) fn instantiate(&mut self, linked: &Arc<Linked>, data: HostData) -> Result<InstanceId, Halt> {
        self.require_unspoiled()?;
        self.check_memories();
        self.may_go_on()?;
        if !Arc::ptr_eq(&self.engine, &linked.module.engine) {
            return Err(Error::Usage("the module belongs to another engine than the store".into()).into());
        }
        linked.check_store_imports(self)?;
        if let Some(ty) = linked.own_memory {
            self.check_page_cap(ty).map_err(Error::from)?;
        }
        let tier = self.tier_for(&linked.module).map_err(|fault| self.spoil_if_calling(fault))?;
        let id = InstanceId(self.scope.instances.len() as u32);
        self.scope.last_tier = Some(tier);

        let allocator = &linked.module.engine.allocator;
        let image = linked.image();
        let wants_mirror = linked.own_memory.is_some() && !image.is_some_and(|image| image.wants_private_memory());
        let request = Request { module: linked.module.data.id, wants_mirror };
        let mut slot = allocator.acquire(request).map_err(|fault| self.spoil_if_calling(fault))?;
        let tenant = Tenant { linked: linked.id, instance: id, tier };
        let is_prepared = slot.prepared_for.take() == Some(tenant);
        let Parts { context, memory, tables, holds_data } = match self.take_parts(linked, image, &mut slot, is_prepared)
        {
            Ok(parts) => parts,
            Err(fault) => {
                allocator.release(slot);
                return Err(self.spoil_if_calling(fault).into());
            }
        };
        let (linked, dropped_data, dropped_elements) = (Arc::clone(linked), Default::default(), Default::default());
        self.scope.instances.push(InstanceData {
            linked,
            slot,
            tier,
            context,
            memory,
            tables,
            dropped_data,
            dropped_elements,
        });
        if !is_prepared {
            self.fill_functions(id);
        }
        self.fill_state(id);
        if !is_prepared {
            self.apply_elements(id)?;
        }
        self.remember_preparation(id, tenant, is_prepared);
        if !holds_data {
            self.apply_data(id)?;
        }
        let instance = self.instance(id);
        if let Some(start) = instance.module().info.start {
            self.call_under_watch(instance.func(start), data, &mut [0], &mut [])?;
        }
        Ok(id)
    }

    /// The memory comes last, so that after a failure the store has none of the pool's.
    #[inline]
    fn take_parts(
        &mut self,
        linked: &Linked,
        image: Option<&Arc<Image>>,
        slot: &mut Slot,
        is_prepared: bool,
    ) -> Result<Parts, LocalFault> {
        let module = &linked.module.data;
        let context = Context::new(module.layout, std::mem::take(&mut slot.context))?;
        let mut parts = Parts { context, memory: None, tables: SmallVec::new(), holds_data: false };
        for (_, _, import) in linked.store_imports() {
            match import {
                Item::Memory(imported) => parts.memory = Some(*imported),
                Item::Table(imported) => parts.tables.push(*imported),
                Item::Func(_) | Item::Global { .. } => {}
            }
        }
        for (position, ty) in module.info.tables[parts.tables.len()..].iter().enumerate() {
            let buffer = slot.tables.pop().unwrap_or_default();
            let first = if is_prepared { &slot.first_elements[position][..] } else { &[] };
            parts.tables.push(self.add_table(TableData::in_buffer(*ty, buffer, first, 0)?));
        }
        if let Some(ty) = linked.own_memory {
            let (memory, holds_data) = self.engine.allocator.instance_memory(slot, image, ty)?;
            (parts.memory, parts.holds_data) = (Some(self.add_memory(memory)), holds_data);
        }
        Ok(parts)
    }

    /// Lets the slot's next instance skip its function records and element segments, if it is of the same tenant.
    #[inline]
    fn remember_preparation(&mut self, id: InstanceId, tenant: Tenant, was_prepared: bool) {
        let InstanceData { slot, linked, tables, .. } = &mut self.scope.instances[id.0 as usize];
        let elements = || tables.iter().map(|table| self.scope.tables[table.0 as usize].elements.len()).sum::<usize>();
        if was_prepared || slot.is_pooled && linked.store_imports().is_empty() && 2 * elements() <= MAX_IDLE_WORDS {
            if !was_prepared {
                slot.first_elements =
                    tables.iter().map(|table| self.scope.tables[table.0 as usize].elements.clone()).collect();
            }
            slot.prepared_for = Some(tenant);
        }
    }

    /// Gives every instance's parts back. Nothing in the store may be used after this.
    #[inline]
    pub(crate) fn release_instances(&mut self) {
        let engine = &*self.engine;
        while let Some(InstanceData { linked, mut slot, tier, context, memory, tables, .. }) =
            self.scope.instances.pop()
        {
            slot.context = context.into_words();
            // A change of tier has rewritten the records.
            slot.prepared_for.take_if(|tenant| tenant.tier != tier);
            let own_tables = &tables[linked.module.data.info.imported_tables as usize..];
            let take = |table: &TableId| std::mem::take(&mut self.scope.tables[table.0 as usize].elements);
            slot.tables.extend(own_tables.iter().rev().map(take));
            if let Some(id) = linked.own_memory.and(memory) {
                let memory = &mut self.scope.memories[id.0 as usize];
                engine.monitor.record_pages(memory.pages());
                slot.memory = memory.take_pooled();
            }
            engine.allocator.release(slot);
        }
    }

    fn fill_functions(&self, id: InstanceId) {
        let instance = self.instance(id);
        let (context, info) = (&instance.context, &instance.module().info);
        context.head().set(VMContext {
            service_entry: services::ENTRY as usize,
            host_trampoline: guest::host_trampoline_address(),
            move_bytes: guest::move_bytes_address(),
            fill_bytes: guest::fill_bytes_address(),
            instance: id.0 as usize,
            ..VMContext::default()
        });
        self.fill_imports(instance, id);
        for &index in &info.referenced[info.imported_functions as usize..] {
            context.func(info, index).set(identity(instance, id, index));
        }
        self.bind_functions(instance);
    }

    #[inline]
    fn fill_state(&self, id: InstanceId) {
        let instance = self.instance(id);
        let (context, info) = (&instance.context, &instance.module().info);
        if let Some(memory) = instance.memory {
            context.set_memory(self.memory(memory));
        }
        for (index, table) in (0..).zip(&instance.tables) {
            context.set_table(TableIndex(index), self.table(*table).native());
        }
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
                    if host.is_memcpy {
                        context.head().set(VMContext { memcpy_import: u64::from(index.0) + 1, ..context.head().get() });
                    }
                    host.fill_record(record, identity(instance, id, index));
                }
                (Entity::Func(index), Definition::InStore(_, Item::Func(func))) if func.is_made_in_store() => {
                    let record = context.func(&module.info, index);
                    self.host_function(*func).fill_record(record, identity(instance, id, index));
                }
                (Entity::Global(index), Definition::InStore(_, Item::Global { address, .. })) => {
                    context.global(index).set(*address as u64);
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
