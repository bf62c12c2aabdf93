//! Links a runtime to the node's host functions, and to RFC-0004's.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use sp_wasm_interface::{Function, FunctionContext, HostFunctions, Value, ValueType};
use tierce::{Caller, ExternType, FuncType, Halt, InstancePre, Linker, Module, ValType};

use crate::guest::{Guest, State};
use crate::rfc0004;

const MODULE: &str = "env";

/// What becomes of a function that this node lacks.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Missing {
    Refused,
    /// When it is called, since other nodes may have it.
    LocalFault,
    /// When it is called. The author of the code could otherwise stop every node with a made-up name.
    Failure,
}

pub(crate) struct Imports(HashMap<&'static str, &'static dyn Function>);

impl Imports {
    pub fn new(functions: Vec<&'static dyn Function>) -> Imports {
        Imports(functions.into_iter().map(|function| (function.name(), function)).collect())
    }

    pub fn link(&self, module: &Module, missing: Missing) -> Result<InstancePre<State>, tierce::Error> {
        let mut linker = Linker::new();
        for import in module.imports() {
            match import.ty {
                ExternType::Memory(ty) => _ = linker.fresh_memory(import.module, import.name, ty),
                ExternType::Func(ty) if import.module == MODULE => self.offer(&mut linker, import.name, ty, missing),
                _ => {}
            }
        }
        linker.instantiate_pre(module)
    }

    /// A few names belong to both interfaces, with different types. One of the node's fails to link with a wrong type.
    /// One of RFC-0004's is then missing, since later RFCs use its names again.
    fn offer(&self, linker: &mut Linker<State>, name: &str, wanted: FuncType, missing: Missing) {
        let own = self.0.get(name).map(|function| (*function, type_of(*function)));
        let is_own = own.as_ref().is_some_and(|(_, ty)| *ty == wanted);
        match (rfc0004::find(name, &wanted).filter(|_| !is_own), own) {
            (Some(form), _) => define(linker, name, form.ty.clone(), |guest, words| (form.run)(guest, words)),
            (None, Some((function, _))) if is_usual_allocator(function) => define_allocator(linker, name),
            (None, Some((function, ty))) => {
                let types = function.signature().args;
                define(linker, name, ty, move |guest, words| {
                    let result = function.execute(guest, &mut types.iter().zip(words).map(to_value))?;
                    Ok(result.map_or(0, to_word))
                });
            }
            (None, None) if missing == Missing::Refused => {}
            (None, None) => {
                let cause = format!("this node lacks the host function {}", name.escape_debug());
                linker.func_new(MODULE, name, wanted, move |_, _, _| {
                    Err(if missing == Missing::Failure {
                        Halt::stop(cause.clone())
                    } else {
                        Halt::fault(cause.clone())
                    })
                });
            }
        }
    }
}

/// Whether it is one of sp-io's two, which a node could have replaced.
fn is_usual_allocator(function: &'static dyn Function) -> bool {
    sp_io::allocator::HostFunctions::host_functions().into_iter().any(|usual| std::ptr::eq(usual, function))
}

/// Most of a runtime's host calls are these. sp-io's only pass them on, inside a span that costs more than they do.
fn define_allocator(linker: &mut Linker<State>, name: &str) {
    #[inline]
    fn with_guest<T>(
        caller: Caller<'_, State>,
        run: impl FnOnce(&mut Guest<'_>) -> Result<T, String>,
    ) -> Result<T, Halt> {
        let mut guest = Guest { caller, halt: None };
        run(&mut guest).map_err(|message| guest.halt.unwrap_or_else(|| Halt::stop(message)))
    }
    match name {
        "ext_allocator_malloc_version_1" => linker.func_wrap(MODULE, name, |caller: Caller<'_, State>, size: u32| {
            with_guest(caller, |guest| guest.allocate_memory(size).map(u32::from))
        }),
        _ => linker.func_wrap(MODULE, name, |caller: Caller<'_, State>, pointer: u32| {
            with_guest(caller, |guest| guest.deallocate_memory(pointer.into()))
        }),
    };
}

/// sp-io reports a runtime's mistakes by panicking, so a panic is the runtime's failure and no local fault.
fn define(
    linker: &mut Linker<State>,
    name: &str,
    ty: FuncType,
    run: impl Fn(&mut Guest<'_>, &[u64]) -> Result<u64, String> + Send + Sync + 'static,
) {
    linker.func_of_words(MODULE, name, ty, move |caller: Caller<'_, State>, arguments, results| {
        let mut guest = Guest { caller, halt: None };
        let ended = catch_unwind(AssertUnwindSafe(|| run(&mut guest, arguments)));
        match (guest.halt, ended) {
            (Some(halt), _) => return Err(halt),
            (None, Ok(Ok(word))) => results.fill(word),
            (None, Ok(Err(message))) => return Err(Halt::stop(message)),
            (None, Err(panic)) => {
                let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
                return Err(Halt::stop(format!("a host function panicked: {}", message.unwrap_or("no message"))));
            }
        }
        Ok(())
    });
}

fn type_of(function: &dyn Function) -> FuncType {
    let convert = |ty: &ValueType| match ty {
        ValueType::I32 => ValType::I32,
        ValueType::I64 => ValType::I64,
        ValueType::F32 => ValType::F32,
        ValueType::F64 => ValType::F64,
    };
    let signature = function.signature();
    FuncType::new(signature.args.iter().map(convert), signature.return_value.iter().map(convert))
}

#[inline]
fn to_value((ty, word): (&ValueType, &u64)) -> Value {
    match ty {
        ValueType::I32 => Value::I32(*word as i32),
        ValueType::I64 => Value::I64(*word as i64),
        ValueType::F32 => Value::F32(*word as u32),
        ValueType::F64 => Value::F64(*word),
    }
}

#[inline]
fn to_word(value: Value) -> u64 {
    match value {
        Value::I32(number) => number as u64,
        Value::I64(number) => number as u64,
        Value::F32(bits) => bits.into(),
        Value::F64(bits) => bits,
    }
}
