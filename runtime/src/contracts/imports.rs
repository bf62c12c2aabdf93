//! The functions through which a guest calls contracts, and works on its handles and typed values.

use tierce_compiler::module::Import;
use tierce_layout::{Interface, Strength};

use super::Contracts;
use super::call::{Entry, call};
use super::handles::Reference;
use super::values::HANDLE_STEPS;
use crate::instance::InstanceId;
use crate::link::caller::Caller;
use crate::link::host::{Erase, HostFunc};
use crate::outcome::Halt;
use crate::store::{StoreCore, TOKEN};

/// Makes the function for an import, if it is one of these and the module has declared what it names.
pub(crate) type Provider = fn(&Interface, &Import) -> Option<HostFunc>;

pub(crate) fn provide<T: Contracts>(interface: &Interface, import: &Import) -> Option<HostFunc> {
    let convert = |strength| {
        on_handle::<T, _>(move |core, id, handle| {
            let object = core.handles(id).get(handle)?.follow()?;
            Ok(object.map_or(Ok(0), |object| core.handles_mut(id).insert(Reference::new(object, strength)))?)
        })
    };
    Some(match (&*import.module, &*import.name) {
        ("tierce.call", name) => {
            let entry = Entry { name: name.into(), signature: interface.imports.get(name)?.clone() };
            (move |caller: Caller<'_, T>, address: u32, len: u32, argument: u32, result: u32| {
                call(caller, &entry, [address, len, argument, result])
            })
            .erase(TOKEN)
        }
        ("tierce.copy", name) => {
            let ty = interface.types.get(name)?.clone();
            (move |caller: Caller<'_, T>, to: u32, from: u32| {
                caller.core.copy_value(caller.instance().id, &ty, to, from)
            })
            .erase(TOKEN)
        }
        ("tierce.destroy", name) => {
            let ty = interface.types.get(name)?.clone();
            (move |caller: Caller<'_, T>, value: u32| caller.core.destroy_value(caller.instance().id, &ty, value))
                .erase(TOKEN)
        }
        ("tierce", "argument") => {
            (|caller: Caller<'_, T>, to: u32| caller.core.read_argument(caller.instance().id, to)).erase(TOKEN)
        }
        ("tierce", "retain") => on_handle::<T, _>(|core, id, handle| Ok(core.handles_mut(id).retain(handle)?)),
        ("tierce", "release") => on_handle::<T, _>(|core, id, handle| Ok(core.handles_mut(id).release(handle)?)),
        ("tierce", "strong") => convert(Strength::Strong),
        ("tierce", "weak") => convert(Strength::Weak),
        ("tierce", "unowned") => convert(Strength::Unowned),
        _ => return None,
    })
}

/// Zero stands for no object: nothing is done with it.
fn on_handle<T: 'static, R: crate::WasmTypes + Default>(
    work: impl Fn(&mut StoreCore, InstanceId, u64) -> Result<R, Halt> + Send + Sync + 'static,
) -> HostFunc {
    let function = move |caller: Caller<'_, T>, handle: u64| {
        caller.core.charge_work(HANDLE_STEPS, 0)?;
        let id = caller.instance().id;
        if handle == 0 { Ok(R::default()) } else { work(caller.core, id, handle) }
    };
    function.erase(TOKEN)
}
