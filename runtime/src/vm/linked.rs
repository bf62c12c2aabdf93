//! A module's imports, resolved once and checked against their types.

use std::fmt;
use std::sync::Arc;

use tierce_compiler::module::{Entity, Import};
use tierce_compiler::types::{ExternType, FuncIndex, GlobalType, MemoryType};

use super::engine::LoadedModule;
use super::host::HostFunc;
use super::store::StoreCore;
use crate::base::error::Error;
use crate::base::ids::{FuncId, MemoryId, StoreId, TableId, fresh_id};
use crate::memory::image::Image;

#[derive(Clone)]
pub(crate) enum Definition {
    Host(Arc<HostFunc>),
    FreshMemory(MemoryType),
    InStore(StoreId, Item),
}

/// Something in a store that an instance can export, and another can import.
#[derive(Clone, Copy)]
pub(crate) enum Item {
    Func(FuncId),
    Table(TableId),
    Memory(MemoryId),
    /// The address is of a word that the store owns, and that holds a value of this type.
    Global {
        address: usize,
        ty: GlobalType,
    },
}

/// Aligned, so that the reference count, which every instance changes, has a cache line to itself.
#[repr(align(128))]
pub(crate) struct Linked {
    pub id: u64,
    pub module: LoadedModule,
    /// One for each of the module's imports.
    pub imports: Vec<Definition>,
    /// The position in `imports` of each imported function.
    function_imports: Vec<usize>,
    /// The imports that live in a store, by position. Their sizes change, so they are checked for each instance.
    in_store: Vec<(usize, StoreId, Item)>,
    /// The memory that each instance gets anew.
    pub own_memory: Option<MemoryType>,
}

impl Linked {
    pub fn resolve(module: &LoadedModule, find: impl Fn(&Import) -> Option<Definition>) -> Result<Linked, Error> {
        let info = &module.data.info;
        let mut own_memory = info.memory.filter(|_| !info.imports_memory);
        let (mut imports, mut in_store) = (Vec::with_capacity(info.imports.len()), Vec::new());
        let mut problems = Vec::new();
        for import in &info.imports {
            let wanted = info.extern_type(import.entity);
            let Some(definition) = find(import) else {
                problems.push(format!("missing import {} ({wanted})", ImportName(import)));
                continue;
            };
            match &definition {
                Definition::Host(host) => {
                    problems.extend(mismatch(import, &wanted, &ExternType::Func(host.ty.clone())))
                }
                Definition::FreshMemory(ty) => match mismatch(import, &wanted, &ExternType::Memory(*ty)) {
                    Some(problem) => problems.push(problem),
                    None => own_memory = module.engine.check_memory_type(*ty).map(|()| Some(*ty))?,
                },
                Definition::InStore(store, item) => in_store.push((imports.len(), *store, *item)),
            }
            imports.push(definition);
        }
        refuse_for(problems)?;
        let is_function = |position: &usize| matches!(info.imports[*position].entity, Entity::Func(_));
        let function_imports = (0..imports.len()).filter(is_function).collect();
        Ok(Linked { id: fresh_id(), module: module.clone(), imports, function_imports, in_store, own_memory })
    }

    /// What its own memory starts as. With imports from a store it has none: if an element segment traps, a shared
    /// table lets a guest see that the data was never applied.
    #[inline]
    pub fn image(&self) -> Option<&Arc<Image>> {
        let archive =
            self.module.engine.allocator.archive().filter(|_| self.in_store.is_empty() && self.own_memory.is_some())?;
        self.module.data.image(archive)
    }

    #[inline]
    pub fn function_import(&self, index: FuncIndex) -> &Definition {
        &self.imports[self.function_imports[index.index()]]
    }

    #[inline]
    pub fn store_imports(&self) -> &[(usize, StoreId, Item)] {
        &self.in_store
    }

    #[inline]
    pub fn check_store_imports(&self, core: &StoreCore) -> Result<(), Error> {
        if self.in_store.is_empty() {
            return Ok(());
        }
        let (info, mut problems) = (&self.module.data.info, Vec::new());
        for &(position, store, item) in &self.in_store {
            core.owns(store)?;
            let offered = match item {
                Item::Func(func) => ExternType::Func(core.func_type(func).clone()),
                Item::Table(table) => ExternType::Table(core.table(table).current_type()),
                Item::Memory(memory) => ExternType::Memory(core.memory(memory).current_type()),
                Item::Global { ty, .. } => ExternType::Global(ty),
            };
            let import = &info.imports[position];
            problems.extend(mismatch(import, &info.extern_type(import.entity), &offered));
        }
        refuse_for(problems)
    }
}

fn refuse_for(problems: Vec<String>) -> Result<(), Error> {
    if problems.is_empty() { Ok(()) } else { Err(Error::Link(problems.join("; "))) }
}

fn mismatch(import: &Import, wanted: &ExternType, offered: &ExternType) -> Option<String> {
    let within = |offered: (u32, Option<u32>), wanted: (u32, Option<u32>)| {
        offered.0 >= wanted.0 && wanted.1.is_none_or(|most| offered.1.is_some_and(|offered| offered <= most))
    };
    let fits = match (offered, wanted) {
        (ExternType::Memory(a), ExternType::Memory(b)) => within((a.minimum, a.maximum), (b.minimum, b.maximum)),
        (ExternType::Table(a), ExternType::Table(b)) => {
            a.element == b.element && within((a.minimum, a.maximum), (b.minimum, b.maximum))
        }
        _ => offered == wanted,
    };
    let name = ImportName(import);
    (!fits).then(|| format!("incompatible import {name}: the module wants a {wanted}, and found a {offered}"))
}

struct ImportName<'a>(&'a Import);

impl fmt::Display for ImportName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0.module.escape_debug(), self.0.name.escape_debug())
    }
}
