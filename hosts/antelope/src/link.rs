//! Offers the imports to contracts on Tierce.

use tierce::{Caller, ExternType, FuncType, Halt, InstancePre, Linker, Module, ValType};

use crate::context::Context;
use crate::error::Error;
use crate::intrinsics::memory;
use crate::intrinsics::memory::Viewed;

macro_rules! unsupported {
    ($($name:literal: $params:expr => $results:expr,)*) => {
        /// The imports of later versions of Leap. They link, and calling one is a local fault unless the embedder supplies it.
        pub const UNSUPPORTED: &[&str] = &[$($name),*];
        const UNSUPPORTED_TYPES: &[[&[ValType]; 2]] = &[$([&$params, &$results]),*];
    };
}

unsupported! {
    "bls_g1_add": [ValType::I32; 6] => [ValType::I32],
    "bls_g2_add": [ValType::I32; 6] => [ValType::I32],
    "bls_g1_weighted_sum": [ValType::I32; 7] => [ValType::I32],
    "bls_g2_weighted_sum": [ValType::I32; 7] => [ValType::I32],
    "bls_g1_map": [ValType::I32; 4] => [ValType::I32],
    "bls_g2_map": [ValType::I32; 4] => [ValType::I32],
    "bls_pairing": [ValType::I32; 7] => [ValType::I32],
    "bls_fp_mod": [ValType::I32; 4] => [ValType::I32],
    "bls_fp_mul": [ValType::I32; 6] => [ValType::I32],
    "bls_fp_exp": [ValType::I32; 6] => [ValType::I32],
    "set_finalizers": [ValType::I64, ValType::I32, ValType::I32] => [],
}

const MODULE: &str = "env";

pub(crate) fn linker() -> Linker<Context> {
    let mut linker = Linker::new();
    macro_rules! bind {
        ($name:expr, $fee:expr, |$context:ident, $memory:ident $(, $argument:ident: $ty:ty)*| -> $result:ty $work:block) => {
            linker.func_wrap(MODULE, $name, move |mut caller: Caller<'_, Context>, $($argument: $ty),*| -> Result<$result, Halt> {
                caller.charge_fuel($fee)?;
                let (view, $context) = caller.memory_and_data();
                let $memory = &mut Viewed { view, exists: $context.run.has_memory };
                #[allow(clippy::redundant_closure_call, clippy::unit_arg, clippy::needless_question_mark, reason = "the work may use `?`")]
                let result = (|| Ok::<$result, Stop>($work))().map_err(Halt::stop)?;
                match caller.data_mut().take_owed_fuel() {
                    0 => Ok(result),
                    owed => caller.charge_fuel(owed).map(|()| result),
                }
            });
        };
    }
    crate::for_each_intrinsic!(bind);
    linker.memcpy(MODULE, |mut caller, to, from, len| {
        memory::memcpy(&mut Viewed { view: caller.memory(), exists: true }, to, from, len).map_err(Halt::stop)
    });
    for (name, [params, results]) in UNSUPPORTED.iter().zip(UNSUPPORTED_TYPES) {
        let ty = FuncType::new(params.iter().copied(), results.iter().copied());
        linker.func_new(MODULE, name, ty, move |mut caller, _, _| {
            if *name == "set_finalizers" {
                caller.data_mut().governing().map_err(Halt::stop)?;
            }
            Err(Halt::fault(format!("the host function {name} is not supported")))
        });
    }
    linker
}

pub(crate) fn link(linker: &Linker<Context>, module: &Module) -> Result<InstancePre<Context>, Error> {
    let is_entry =
        |ty| matches!(ty, ExternType::Func(ty) if ty.params() == [ValType::I64; 3] && ty.results().is_empty());
    if !module.exports().any(|export| export.name == "apply" && is_entry(export.ty)) {
        return Err(tierce::Error::Link("a contract must export `apply` with three i64 and no result".into()).into());
    }
    Ok(linker.instantiate_pre(module)?)
}
