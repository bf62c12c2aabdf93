//! A module's imports, resolved once and checked against their types.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use tierce_compiler::module::{Entity, Import};
use tierce_compiler::types::{ExternType, FuncIndex, MemoryType};

use super::Definition;
use super::host::HostFunc;
use crate::error::Error;
use crate::instance::Instance;
use crate::memory::image::Image;
use crate::module::Module;
use crate::outcome::Outcome;
use crate::store::{AsStore, StoreCore, TOKEN};
use crate::value::Extern;

/// A module whose imports are resolved. Keep one for each contract: it is the fast way to a fresh instance.
///
/// ```
/// # let mut config = tierce::Config::default();
/// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
/// # let engine = tierce::Engine::new(config)?;
/// use tierce::{Linker, Module, Store};
///
/// let module = Module::new(&engine, r#"(module (global (mut i32) (i32.const 0))
///     (func (export "count") (result i32) (global.set 0 (i32.add (global.get 0) (i32.const 1))) (global.get 0)))"#)?;
/// let contract = Linker::new().instantiate_pre(&module)?;
/// for _ in 0..3 {
///     let mut store = Store::new(&engine, ());
///     let count = contract.instantiate(&mut store)?.returned()?.typed_func::<(), u32>(&store, "count")?;
///     assert_eq!(count.call(&mut store, ())?.returned()?, 1);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct InstancePre<T> {
    pub(crate) linked: Arc<Linked>,
    data: PhantomData<fn(T) -> T>,
}

impl<T> InstancePre<T> {
    pub(super) fn resolve(module: &Module, find: impl Fn(&Import) -> Option<Definition>) -> Result<Self, Error> {
        let info = &module.data.info;
        let mut own_memory = info.memory.filter(|_| !info.imports_memory);
        let (mut imports, mut in_store) = (Vec::with_capacity(info.imports.len()), Vec::new());
        for import in &info.imports {
            let wanted = info.extern_type(import.entity);
            let missing = || Error::Link(format!("missing import {} ({wanted})", ImportName(import)));
            let definition = find(import).ok_or_else(missing)?;
            match &definition {
                Definition::Host(host) => check_import(import, &wanted, &ExternType::Func(host.ty.clone()))?,
                Definition::FreshMemory(ty) => {
                    check_import(import, &wanted, &ExternType::Memory(*ty))?;
                    crate::memory::check_type(*ty, &module.engine)?;
                    own_memory = Some(*ty);
                }
                Definition::InStore(item) => in_store.push((imports.len(), *item)),
            }
            imports.push(definition);
        }
        let is_function = |position: &usize| matches!(info.imports[*position].entity, Entity::Func(_));
        let function_imports = (0..imports.len()).filter(is_function).collect();
        let linked = Linked {
            id: crate::store::fresh_id(),
            module: module.clone(),
            imports,
            function_imports,
            in_store,
            own_memory,
        };
        Ok(InstancePre { linked: Arc::new(linked), data: PhantomData })
    }

    /// Makes an instance, and runs its start function on the store's fuel.
    #[inline]
    pub fn instantiate(&self, store: &mut impl AsStore<Data = T>) -> Result<Outcome<Instance>, Error> {
        let (core, data) = store.parts(TOKEN);
        Outcome::of(core.instantiate(&self.linked, data))
    }

    /// The module.
    pub fn module(&self) -> &Module {
        &self.linked.module
    }
}

impl<T> Clone for InstancePre<T> {
    fn clone(&self) -> InstancePre<T> {
        InstancePre { linked: Arc::clone(&self.linked), data: PhantomData }
    }
}

impl<T> fmt::Debug for InstancePre<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("InstancePre").field(self.module()).finish()
    }
}

/// Aligned, so that the reference count, which every instance changes, has a cache line to itself.
#[repr(align(128))]
pub(crate) struct Linked {
    pub id: u64,
    pub module: Module,
    /// One for each of the module's imports.
    pub imports: Vec<Definition>,
    /// The position in `imports` of each imported function.
    function_imports: Vec<usize>,
    /// The imports that live in a store, by position. Their sizes change, so they are checked for each instance.
    in_store: Vec<(usize, Extern)>,
    /// The memory that each instance gets anew.
    pub own_memory: Option<MemoryType>,
}

impl Linked {
    /// What its own memory starts as. With imports from a store it has none: if an element segment traps, a shared
    /// table lets a guest see that the data was never applied.
    #[inline]
    pub fn image(&self) -> Option<&Arc<Image>> {
        let module = &*self.module.data;
        let make = || Image::of(&module.wasm, &module.info).map(Arc::new);
        self.in_store.is_empty().then(|| module.image.get_or_init(make).as_ref())?
    }

    #[inline]
    pub fn host_function(&self, index: FuncIndex) -> &HostFunc {
        match &self.imports[self.function_imports[index.index()]] {
            Definition::Host(host) => host,
            _ => unreachable!("a record names the instance that took the function from the host"),
        }
    }

    #[inline]
    pub fn store_imports(&self) -> &[(usize, Extern)] {
        &self.in_store
    }

    #[inline]
    pub fn check_store_imports(&self, core: &StoreCore) -> Result<(), Error> {
        let info = &self.module.data.info;
        for &(position, item) in &self.in_store {
            let offered = match item {
                Extern::Func(func) => core.owns(func.store).map(|()| ExternType::Func(func.type_in(core).clone())),
                Extern::Table(table) => {
                    core.owns(table.store).map(|()| ExternType::Table(core.table(table.id).current_type()))
                }
                Extern::Memory(memory) => {
                    core.owns(memory.store).map(|()| ExternType::Memory(core.memory(memory.id).current_type()))
                }
                Extern::Global(global) => core.owns(global.store).map(|()| ExternType::Global(global.ty)),
            };
            let import = &info.imports[position];
            check_import(import, &info.extern_type(import.entity), &offered?)?;
        }
        Ok(())
    }
}

fn check_import(import: &Import, wanted: &ExternType, offered: &ExternType) -> Result<(), Error> {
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
    if fits {
        return Ok(());
    }
    Err(Error::Link(format!(
        "incompatible import {}: the module wants a {wanted}, and found a {offered}",
        ImportName(import)
    )))
}

struct ImportName<'a>(&'a Import);

impl fmt::Display for ImportName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0.module.escape_debug(), self.0.name.escape_debug())
    }
}
