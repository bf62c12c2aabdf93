//! Deterministic behaviour for the functions that the workloads' modules import.

use anyhow::{Result, bail};

use super::{HostAccess, Value, cosmwasm, polkadot_host};

pub type HostFunction = Box<dyn Fn(&mut dyn HostAccess, &[Value]) -> Result<Option<Value>> + Send + Sync>;

/// The behaviour of one import.
///
/// An import that no workload should reach fails when it is called, with an error that names it.
pub fn host_function(module: &str, name: &str) -> HostFunction {
    match (module, name) {
        // Asked about brotli's options: there are none, which selects the best compression.
        ("__wbindgen_placeholder__", "__wbindgen_is_undefined") => constant(1),
        // The seed for secp256k1's blinding, which changes no result.
        ("./rand.js", "generateInt32") => constant(0x5eed_1234),
        ("wasi_snapshot_preview1", "environ_sizes_get") => Box::new(empty_environment_sizes),
        ("wasi_snapshot_preview1", "environ_get") => constant(0),
        // The clock of QuickJS, its environment's sizes and its environment.
        ("a", "p") => Box::new(|_, _| Ok(Some(Value::F64(0)))),
        ("a", "f") => Box::new(empty_environment_sizes),
        ("a", "e") => constant(0),
        ("env", "db_read") => cosmwasm::db_read(),
        _ => polkadot_host::function(name).unwrap_or_else(|| {
            let import = format!("{module}.{name}");
            Box::new(move |_, _| bail!("the guest called {import}, which no workload needs"))
        }),
    }
}

fn constant(result: i32) -> HostFunction {
    Box::new(move |_, _| Ok(Some(Value::I32(result))))
}

fn empty_environment_sizes(guest: &mut dyn HostAccess, arguments: &[Value]) -> Result<Option<Value>> {
    let [count, total_bytes] = arguments else { bail!("environ_sizes_get takes two addresses") };
    guest.write(count.unsigned()?, &[0; 4])?;
    guest.write(total_bytes.unsigned()?, &[0; 4])?;
    Ok(Some(Value::I32(0)))
}

/// Makes the signatures that workloads call most typed host functions, as a real host would have them.
///
/// It expands `$typed!((name: type, ...) -> type)` for the one that the lists of types spell, or else gives `$other`.
#[macro_export]
macro_rules! typed_or_else {
    ($params:expr, $results:expr, $typed:ident, $other:expr) => {
        match [$params.collect::<String>(), $results.collect::<String>()].each_ref().map(String::as_str) {
            ["i32", "i32"] => $typed!((a: i32) -> i32),
            ["i32", ""] => $typed!((a: i32) -> ()),
            ["i64", "i32"] => $typed!((a: i64) -> i32),
            ["i64", "i64"] => $typed!((a: i64) -> i64),
            ["i64i64", ""] => $typed!((a: i64, b: i64) -> ()),
            _ => $other,
        }
    };
}

/// What a typed host function returns.
pub trait Answer: Sized {
    fn of(result: Option<Value>) -> Result<Self>;
}

impl Answer for () {
    fn of(_: Option<Value>) -> Result<()> {
        Ok(())
    }
}

impl Answer for i32 {
    fn of(result: Option<Value>) -> Result<i32> {
        if let Some(Value::I32(value)) = result { Ok(value) } else { bail!("{result:?} is no i32") }
    }
}

impl Answer for i64 {
    fn of(result: Option<Value>) -> Result<i64> {
        if let Some(Value::I64(value)) = result { Ok(value) } else { bail!("{result:?} is no i64") }
    }
}
