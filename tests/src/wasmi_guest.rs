//! wasmi as the engine under a workload.

use anyhow::{Context, Result, bail};
use wasmi::{
    AsContextMut, Caller, Error, Extern, ExternType, Func, FuncType, ImportType, Instance, Memory, Module, Store, Val,
};

use crate::workloads::{Guest, HostAccess, Value, host_function};

#[derive(Default)]
pub struct Host {
    handles: Option<Handles>,
    gas: u64,
}

pub type WasmiGuest = Access<Store<Host>>;

impl WasmiGuest {
    /// If the engine meters, the guest gets fuel that will not run out.
    pub fn new(module: &Module) -> Result<WasmiGuest> {
        let mut store = Store::new(module.engine(), Host::default());
        if store.get_fuel().is_ok() {
            store.set_fuel(u64::MAX)?;
        }
        let imports = module.imports().map(|import| provide(&mut store, &import));
        let imports = imports.collect::<Result<Vec<_>>>()?;
        let instance = Instance::new(&mut store, module, &imports)?;
        let memory = imports.into_iter().find_map(Extern::into_memory);
        let memory = memory.or_else(|| instance.get_memory(&store, "memory"));
        let handles = Handles { instance, memory: memory.context("the module neither imports nor exports a memory")? };
        store.data_mut().handles = Some(handles);
        Ok(Access { context: store, handles })
    }

    /// What the guest has passed to `env.gas`.
    pub fn gas_charged(&self) -> u64 {
        self.context.data().gas
    }
}

fn provide(store: &mut Store<Host>, import: &ImportType) -> Result<Extern> {
    match import.ty() {
        ExternType::Func(signature) => Ok(provide_function(store, import, signature.clone()).into()),
        ExternType::Memory(limits) => Ok(Memory::new(store, *limits)?.into()),
        _ => bail!("{}.{} is neither a function nor a memory", import.module(), import.name()),
    }
}

fn provide_function(store: &mut Store<Host>, import: &ImportType, signature: FuncType) -> Func {
    if (import.module(), import.name()) == ("env", "gas") {
        return Func::wrap(store, |mut caller: Caller<'_, Host>, amount: u64| caller.data_mut().gas += amount);
    }
    let behaviour = host_function(import.module(), import.name());
    Func::new(store, signature, move |caller, arguments, results| {
        let call = || {
            let handles = caller.data().handles.context("the start function called the host")?;
            let arguments = arguments.iter().map(from_wasmi).collect::<Result<Vec<_>>>()?;
            behaviour(&mut Access { context: caller, handles }, &arguments)
        };
        if let Some(result) = call().map_err(|error| Error::new(format!("{error:#}")))? {
            results[0] = to_wasmi(result);
        }
        Ok(())
    })
}

#[derive(Clone, Copy)]
struct Handles {
    instance: Instance,
    memory: Memory,
}

/// An instance, reached through its store or through a host function's caller.
pub struct Access<C> {
    context: C,
    handles: Handles,
}

impl<C: AsContextMut> HostAccess for Access<C> {
    fn read(&mut self, address: u32, buffer: &mut [u8]) -> Result<()> {
        Ok(self.handles.memory.read(&self.context, address as usize, buffer)?)
    }

    fn write(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        Ok(self.handles.memory.write(&mut self.context, address as usize, bytes)?)
    }

    fn pages(&mut self) -> Result<u32> {
        Ok(self.handles.memory.size(&self.context).try_into()?)
    }

    fn grow(&mut self, extra_pages: u32) -> Result<()> {
        self.handles.memory.grow(&mut self.context, extra_pages.into())?;
        Ok(())
    }

    fn global(&mut self, export: &str) -> Result<Value> {
        let global = self.handles.instance.get_global(&self.context, export);
        let global = global.with_context(|| format!("no global {export} is exported"))?;
        from_wasmi(&global.get(&self.context))
    }
}

impl Guest for Access<Store<Host>> {
    fn call(&mut self, export: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let function = self.handles.instance.get_func(&self.context, export);
        let function = function.with_context(|| format!("no function {export} is exported"))?;
        let arguments: Vec<_> = arguments.iter().copied().map(to_wasmi).collect();
        let mut results = vec![Val::I32(0); function.ty(&self.context).results().len()];
        function.call(&mut self.context, &arguments, &mut results).with_context(|| format!("{export} failed"))?;
        results.first().map(from_wasmi).transpose()
    }
}

fn to_wasmi(value: Value) -> Val {
    match value {
        Value::I32(value) => Val::I32(value),
        Value::I64(value) => Val::I64(value),
        Value::F64(bits) => Val::F64(wasmi::F64::from_bits(bits)),
    }
}

fn from_wasmi(value: &Val) -> Result<Value> {
    match *value {
        Val::I32(value) => Ok(Value::I32(value)),
        Val::I64(value) => Ok(Value::I64(value)),
        _ => bail!("the workloads pass only integers, not {value:?}"),
    }
}
