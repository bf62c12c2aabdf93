//! Host functions, as every tier calls them.

use std::cell::Cell;
use std::sync::Arc;

use tierce_compiler::abi::{SignatureKey, VMFunc};
use tierce_compiler::types::{FuncIndex, FuncType};

use super::host_call;
use super::linked::{Definition, Item};
use super::outcome::Halt;
use super::store::StoreCore;
use crate::base::ids::{FuncId, InstanceId};
use crate::sys::guest::{self, HostEntry, Reply};

/// A host function with its types erased.
pub struct HostFunc {
    pub(crate) ty: FuncType,
    pub(crate) entry: HostEntry,
    pub(crate) closure: Box<dyn Invoke>,
    /// Whether compiled code may do its work in line.
    pub(crate) is_memcpy: bool,
}

pub(crate) trait Invoke: Send + Sync {
    /// Gives the result, if there is exactly one.
    ///
    /// # Safety
    /// The store's host data is the `T` that the function was defined for. `arguments` follows the native ABI for
    /// the function's type: a word for each parameter and, with several results, their address.
    unsafe fn invoke(&self, core: &mut StoreCore, instance: InstanceId, arguments: *const u64) -> Result<u64, Halt>;
}

impl HostFunc {
    /// # Safety
    /// `closure` holds no borrow. Its type may still name a lifetime, as a part of the host's state.
    pub(crate) unsafe fn new<I: Invoke>(ty: FuncType, closure: I) -> HostFunc {
        unsafe extern "C" fn entry<I: Invoke>(
            record: usize,
            stack_left: u32,
            arguments: *const u64,
            fuel: i64,
        ) -> Reply {
            let work = |core: &mut StoreCore, record: usize, arguments: *const u64| {
                // SAFETY: the trampoline passes the record that this entry was put in, next to the address of its `I`.
                let VMFunc { host_data, instance, .. } = unsafe { *(record as *const VMFunc) };
                // SAFETY: whatever holds the record keeps the closure alive.
                let closure = unsafe { &*(host_data as *const I) };
                // SAFETY: a linker for `T` serves only stores of `T`, and linking checked the function's type.
                unsafe { closure.invoke(core, InstanceId(instance), arguments) }
            };
            // SAFETY: the host trampoline called us.
            unsafe { host_call::serve(record, stack_left, arguments, fuel, work) }
        }
        // SAFETY: only the lifetime changes, and the caller vouches that nothing in the box depends on it.
        let closure = unsafe { std::mem::transmute::<Box<dyn Invoke + '_>, Box<dyn Invoke>>(Box::new(closure)) };
        HostFunc { ty, entry: entry::<I>, closure, is_memcpy: false }
    }

    /// Makes `record` call this, as the function that `identity` names.
    pub(crate) fn fill_record(&self, record: &Cell<VMFunc>, identity: VMFunc) {
        record.set(VMFunc {
            host_entry: self.entry as usize,
            code: guest::host_trampoline_address(),
            callee: record.as_ptr() as usize,
            host_data: std::ptr::from_ref(&*self.closure).cast::<()>() as usize,
            ..identity
        });
    }
}

/// A function that the host made in a store. Its parts are apart, because running code holds their addresses.
pub(crate) struct StoreFunc {
    host: Arc<HostFunc>,
    record: Vec<Cell<VMFunc>>,
}

impl StoreCore {
    pub(crate) fn add_func(&mut self, host: HostFunc) -> FuncId {
        let (instance, index) = (InstanceId::NONE, self.scope.host_funcs.len() as u32);
        let record = vec![Cell::default()];
        let identity =
            VMFunc { signature: SignatureKey::of(&host.ty), instance: instance.0, index, ..VMFunc::default() };
        host.fill_record(&record[0], identity);
        self.scope.host_funcs.push(StoreFunc { host: Arc::new(host), record });
        FuncId { instance, index: FuncIndex(index) }
    }

    /// What stands behind a function that has no Wasm body.
    #[inline]
    pub(crate) fn host_function(&self, func: FuncId) -> &Arc<HostFunc> {
        if func.is_made_in_store() {
            return &self.scope.host_funcs[func.index.index()].host;
        }
        match self.instance(func.instance).linked.function_import(func.index) {
            Definition::Host(host) => host,
            Definition::InStore(_, Item::Func(made)) => &self.scope.host_funcs[made.index.index()].host,
            _ => unreachable!("linking gives a function for a function"),
        }
    }

    #[inline]
    pub(crate) fn func_record(&self, func: FuncId) -> &Cell<VMFunc> {
        match self.scope.instances.get(func.instance.0 as usize) {
            Some(instance) => instance.context.func(&instance.module().info, func.index),
            None => &self.scope.host_funcs[func.index.index()].record[0],
        }
    }

    #[inline]
    pub(crate) fn func_type(&self, func: FuncId) -> &FuncType {
        match self.scope.instances.get(func.instance.0 as usize) {
            Some(instance) => instance.module().info.func_type(func.index),
            None => &self.scope.host_funcs[func.index.index()].host.ty,
        }
    }
}
