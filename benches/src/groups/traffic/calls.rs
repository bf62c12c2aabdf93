//! One call on a fresh instance, of made-up contracts or of real ones, on either engine.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tierce::{ExternType, Linker, Module, Store, Val};
use tierce_tests::corpus;

use super::shapes::Shape;
use crate::engines::Tierce;

const FUEL: u64 = 1 << 40;
const COSMWASM: [&str; 6] =
    ["cw20-base", "cw721-base", "cw4-group", "cw1-whitelist", "cw3-fixed-multisig", "multicall"];
const ANTELOPE: [&str; 4] = ["eosio.token", "eosio.system", "atomicassets", "eosio.msig"];
const ENVIRONMENT: &[u8] =
    br#"{"block":{"height":1,"time":"1","chain_id":"c"},"transaction":null,"contract":{"address":"a"}}"#;

/// Calls the contract with this number.
pub type Call = Box<dyn Fn(usize, &mut Rng) -> Result<()> + Sync>;

/// `None` stands for the real contracts. Their imports give zeros, so they find an empty state.
pub fn contracts(shape: Option<&Shape>) -> Box<dyn Iterator<Item = Result<Vec<u8>>> + '_> {
    let Some(shape) = shape else {
        let cosmwasm = COSMWASM.map(|name| format!("cosmwasm-oraichain-{name}.wasm"));
        return Box::new(
            cosmwasm.into_iter().chain(ANTELOPE.map(|name| format!("{name}.wasm"))).map(|it| corpus::read(&it)),
        );
    };
    Box::new((0..shape.contracts).map(|number| shape.contract(number)))
}

/// Makes the call through `$call!(name, arguments => result)` and `$memory!()`, which each engine defines.
macro_rules! traffic {
    ($shape:expr, $number:expr, $random:expr, $call:ident, $memory:ident) => {
        if let Some(shape) = $shape {
            ensure!($call!("run", shape.arguments($random) => u32) as usize == $number, "the instance is not pristine");
        } else if $number < COSMWASM.len() {
            let query = format!(r#"{{"balance":{{"address":"{}"}}}}"#, "a".repeat(1 << $random.u32(4..14)));
            let mut regions = [0; 2];
            for (region, bytes) in regions.iter_mut().zip([ENVIRONMENT, query.as_bytes()]) {
                *region = $call!("allocate", bytes.len() as u32 => u32);
                let start = u32::from_le_bytes($memory!(*region, 4).try_into()?);
                $memory!(start, bytes.len() as u32).copy_from_slice(bytes);
                $memory!(*region + 8, 4).copy_from_slice(&(bytes.len() as u32).to_le_bytes());
            }
            ensure!($call!("query", (regions[0], regions[1]) => u32) != 0, "the query has no answer");
        } else {
            // A notification of an action that the contract does not handle.
            $call!("apply", (1u64, 2u64, $random.u64(..)) => ());
        }
    };
}

pub fn on_tierce(shape: Option<Shape>) -> Result<Call> {
    let tierce = Tierce::optimized()?;
    let link = |wasm: Result<Vec<u8>>| {
        let (module, mut linker) = (Module::from_binary(&tierce.engine, wasm?)?, Linker::new());
        for import in module.imports() {
            let ExternType::Func(ty) = import.ty else { continue };
            let zeros: Vec<_> = ty.results().iter().map(|ty| Val::zero(*ty)).collect();
            linker.func_new(import.module, import.name, ty, move |_, _, results| {
                results.clone_from_slice(&zeros);
                Ok(())
            });
        }
        module.wait_optimized()?;
        Ok(linker.instantiate_pre(&module)?)
    };
    let contracts = contracts(shape.as_ref()).map(link).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |number, random| {
        let tierce = &tierce;
        let mut store = Store::new(&tierce.engine, ());
        store.set_fuel(FUEL);
        let instance = contracts[number].instantiate(&mut store)?.returned()?;
        macro_rules! call {
            ($name:literal, $arguments:expr => $result:ty) => {
                instance.typed_func::<_, $result>(&store, $name)?.call(&mut store, $arguments)?.returned()?
            };
        }
        macro_rules! memory {
            ($address:expr, $len:expr) => {
                instance.memory(&store)?.view(&mut store)?.get_mut($address, $len)?
            };
        }
        traffic!(&shape, number, random, call, memory);
        Ok(())
    }))
}

pub fn on_wasmtime(engine: wasmtime::Engine, shape: Option<Shape>) -> Result<Call> {
    let link = |wasm: Result<Vec<u8>>| {
        let (module, mut linker) = (wasmtime::Module::new(&engine, wasm?)?, wasmtime::Linker::new(&engine));
        for import in module.imports() {
            let wasmtime::ExternType::Func(ty) = import.ty() else { continue };
            let zeros: Vec<_> = ty.results().filter_map(|ty| ty.default_value()).collect();
            linker.func_new(import.module(), import.name(), ty, move |_, _, results| {
                results.clone_from_slice(&zeros);
                Ok(())
            })?;
        }
        Ok(linker.instantiate_pre(&module)?)
    };
    let contracts = contracts(shape.as_ref()).map(link).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |number, random| {
        let mut store = wasmtime::Store::new(&engine, ());
        store.set_fuel(FUEL)?;
        let instance = contracts[number].instantiate(&mut store)?;
        macro_rules! call {
            ($name:literal, $arguments:expr => $result:ty) => {
                instance.get_typed_func::<_, $result>(&mut store, $name)?.call(&mut store, $arguments)?
            };
        }
        macro_rules! memory {
            ($address:expr, $len:expr) => {
                &mut instance.get_memory(&mut store, "memory").context("no memory")?.data_mut(&mut store)
                    [$address as usize..][..$len as usize]
            };
        }
        traffic!(&shape, number, random, call, memory);
        Ok(())
    }))
}

pub fn count(shape: Option<&Shape>) -> usize {
    shape.map_or(COSMWASM.len() + ANTELOPE.len(), |shape| shape.contracts as usize)
}
