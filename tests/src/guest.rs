//! Tierce as the engine under a workload.

use anyhow::{Context, Result, bail};
use tierce::{
    AsStore, Caller, ExternType, FuncType, Halt, Instance, InstancePre, Instrumentation, Linker, Module, Store, Val,
};

use crate::workloads::{Answer, Guest, HostAccess, Value, host_function};

/// What `gas_left` starts at.
pub const AMPLE_GAS: u64 = 1 << 62;
pub const METHODS: [Instrumentation; 2] =
    [Instrumentation::HostCall, Instrumentation::Global { initial_gas: AMPLE_GAS }];

/// Makes what an instrumented module reports count as the store's fuel.
pub fn define_gas<T: 'static>(linker: &mut Linker<T>) {
    linker.func_wrap("env", "gas", |mut caller: Caller<'_, T>, amount: u64| caller.charge_fuel(amount));
}

/// What an instrumented guest has taken from its global, if it has one.
pub fn gas_from_global(guest: &mut dyn HostAccess) -> u64 {
    if let Ok(Value::I64(left)) = guest.global("gas_left") { AMPLE_GAS - left.cast_unsigned() } else { 0 }
}

/// Resolves a workload's imports.
pub fn link(module: &Module) -> Result<InstancePre<()>> {
    let mut linker = Linker::new();
    for import in module.imports() {
        match import.ty {
            ExternType::Memory(ty) => linker.fresh_memory(import.module, import.name, ty),
            ExternType::Func(ty) => define_function(&mut linker, import.module, import.name, ty),
            other => bail!("{}.{} is a {other}", import.module, import.name),
        };
    }
    define_gas(&mut linker);
    Ok(linker.instantiate_pre(module)?)
}

fn define_function<'a>(linker: &'a mut Linker<()>, module: &str, name: &str, ty: FuncType) -> &'a mut Linker<()> {
    let behaviour = host_function(module, name);
    let serve = move |caller: Caller<'_, ()>, arguments: &[Value]| {
        behaviour(&mut TierceGuest { instance: caller.instance(), store: caller }, arguments)
    };
    macro_rules! typed {
        (($($argument:ident: $ty:ty),*) -> $result:ty) => {
            linker.func_wrap(module, name, move |caller: Caller<'_, ()>, $($argument: $ty),*| {
                serve(caller, &[$($argument.into()),*]).and_then(<$result>::of).map_err(Halt::stop)
            })
        };
    }
    let [params, results] = [ty.params(), ty.results()].map(|types| types.iter().map(ToString::to_string));
    crate::typed_or_else!(params, results, typed, {
        linker.func_new(module, name, ty, move |caller: Caller<'_, ()>, arguments, results| {
            let arguments = arguments.iter().map(from_tierce).collect::<Result<Vec<_>>>().map_err(Halt::stop)?;
            if let Some(result) = serve(caller, &arguments).map_err(Halt::stop)? {
                results[0] = to_tierce(result);
            }
            Ok(())
        })
    })
}

/// An instance, reached through its store or through a host function's caller.
pub struct TierceGuest<S> {
    pub store: S,
    pub instance: Instance,
}

impl TierceGuest<Store<()>> {
    pub fn new(mut store: Store<()>, module: &Module) -> Result<Self> {
        let instance = link(module)?.instantiate(&mut store)?.returned()?;
        Ok(TierceGuest { store, instance })
    }
}

impl<S: AsStore> HostAccess for TierceGuest<S> {
    fn read(&mut self, address: u32, buffer: &mut [u8]) -> Result<()> {
        let memory = self.instance.memory(&self.store)?.view(&mut self.store)?;
        buffer.copy_from_slice(memory.get(address, buffer.len().try_into()?)?);
        Ok(())
    }

    fn write(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        Ok(self.instance.memory(&self.store)?.view(&mut self.store)?.write(address, bytes)?)
    }

    fn pages(&mut self) -> Result<u32> {
        Ok(self.instance.memory(&self.store)?.pages(&self.store)?)
    }

    fn grow(&mut self, extra_pages: u32) -> Result<()> {
        self.instance
            .memory(&self.store)?
            .grow(&mut self.store, extra_pages)?
            .map(drop)
            .context("the memory is at its limit")
    }

    fn global(&mut self, export: &str) -> Result<Value> {
        from_tierce(&self.instance.global(&self.store, export)?.get(&self.store)?)
    }
}

impl Guest for TierceGuest<Store<()>> {
    fn call(&mut self, export: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let arguments: Vec<_> = arguments.iter().copied().map(to_tierce).collect();
        let outcome = self.instance.func(&self.store, export)?.call(&mut self.store, &arguments)?;
        outcome.returned().with_context(|| format!("{export} failed"))?.first().map(from_tierce).transpose()
    }
}

fn to_tierce(value: Value) -> Val {
    match value {
        Value::I32(value) => Val::I32(value),
        Value::I64(value) => Val::I64(value),
        Value::F64(bits) => Val::F64(f64::from_bits(bits)),
    }
}

fn from_tierce(value: &Val) -> Result<Value> {
    match *value {
        Val::I32(value) => Ok(Value::I32(value)),
        Val::I64(value) => Ok(Value::I64(value)),
        _ => bail!("the workloads pass only integers, not {value:?}"),
    }
}
