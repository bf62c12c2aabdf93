//! The host functions. Each file has one family, with the new functions beside their legacy twins.

mod crypto;
mod hashing;
mod http;
mod logging;
mod misc;
mod offchain;
mod storage;

use std::collections::HashSet;
use std::sync::LazyLock;

use tierce::{ExternType, FuncType, Halt, InstancePre, IntoHostFunc, Linker, MemoryType, Module};

use crate::error::{Error, abort};
use crate::host::Host;
use crate::settings::Settings;

const MODULE: &str = "env";

#[derive(Clone, Default)]
struct Functions {
    linker: Linker<Host>,
    deprecated: HashSet<String>,
}

impl Functions {
    fn add<Signature>(&mut self, name: &str, version: u32, function: impl IntoHostFunc<Host, Signature>) {
        self.linker.func_wrap(MODULE, &full_name(name, version), function);
    }

    /// One that RFC-0004 deprecates.
    fn legacy<Signature>(&mut self, name: &str, version: u32, function: impl IntoHostFunc<Host, Signature>) {
        self.deprecated.insert(full_name(name, version));
        self.add(name, version, function);
    }
}

fn full_name(name: &str, version: u32) -> String {
    format!("ext_{name}_version_{version}")
}

static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| {
    let mut functions = Functions::default();
    for family in [
        crypto::define,
        hashing::define,
        http::define,
        logging::define,
        misc::define,
        offchain::define,
        storage::define,
    ] {
        family(&mut functions);
    }
    functions
});

/// An imported memory gets this type.
pub(crate) fn link(module: &Module, memory: MemoryType, settings: &Settings) -> Result<InstancePre<Host>, Error> {
    let mut functions = FUNCTIONS.clone();
    for import in module.imports().filter(|import| import.module == MODULE) {
        let name = import.name.escape_debug().to_string();
        match import.ty {
            ExternType::Memory(_) => _ = functions.linker.fresh_memory(MODULE, import.name, memory),
            ExternType::Func(ty) if functions.linker.has(MODULE, import.name) => {
                crypto::choose_form(&mut functions, import.name, &ty);
                storage::choose_form(&mut functions, import.name, &ty);
            }
            ExternType::Func(ty) if settings.allow_missing_imports => {
                stub(&mut functions, import.name, ty, name.clone())
            }
            _ => {}
        }
        if settings.strict && functions.deprecated.contains(import.name) {
            let cause = format!("the import {name} is deprecated, and the strict setting refuses it");
            return Err(tierce::Error::Link(cause).into());
        }
    }
    Ok(functions.linker.instantiate_pre(module)?)
}

fn stub(functions: &mut Functions, name: &str, ty: FuncType, shown: String) {
    functions.linker.func_new(MODULE, name, ty, move |guest, _, _| {
        let cause = format!("the host function {shown} is not supported");
        Err(if guest.data().settings.blames_code_for_missing_imports { abort(cause) } else { Halt::fault(cause) })
    });
}
