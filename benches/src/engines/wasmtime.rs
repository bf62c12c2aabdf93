//! Wasmtime as a contender, with Cranelift or Winch, and otherwise at its defaults.

use anyhow::{Context, Result, bail};
use tierce_tests::workloads::{Answer, Guest, HostAccess, Value, host_function};
use wasmtime::{
    AsContextMut, Caller, Config, Enabled, Engine, Error, Extern, ExternType, Func, FuncType, ImportType, Instance,
    Memory, Module, PoolingAllocationConfig, Store, Strategy, Val,
};

use super::{Compiled, Contender};

pub struct Wasmtime {
    name: &'static str,
    engine: Engine,
    metered: bool,
}

impl Wasmtime {
    pub fn with_fuel() -> Result<Self> {
        Self::new("Wasmtime, fuel", Strategy::Cranelift, true)
    }

    pub fn without_fuel() -> Result<Self> {
        Self::new("Wasmtime, no fuel", Strategy::Cranelift, false)
    }

    pub fn winch_with_fuel() -> Result<Self> {
        Self::new("Winch, fuel", Strategy::Winch, true)
    }

    pub fn winch_on_one_thread() -> Result<Self> {
        let mut config = Config::new();
        config.strategy(Strategy::Winch).consume_fuel(true).parallel_compilation(false);
        Ok(Self { name: "Winch, fuel", engine: Engine::new(&config)?, metered: true })
    }

    fn new(name: &'static str, strategy: Strategy, metered: bool) -> Result<Self> {
        let engine = Engine::new(Config::new().strategy(strategy).consume_fuel(metered))?;
        Ok(Self { name, engine, metered })
    }
}

/// Wasmtime with fuel on the pools that may be its best: one that scans for dirty pages, and one that clears a
/// little by hand. A benchmark takes the faster for each case.
pub fn wasmtime_pools() -> Result<[Engine; 2]> {
    wasmtime_pools_of(16)
}

pub fn wasmtime_pools_of(slots: u32) -> Result<[Engine; 2]> {
    let engine = |keep_bytes, scan| {
        let mut pool = PoolingAllocationConfig::new();
        pool.total_memories(slots).total_tables(slots).total_core_instances(slots).max_core_instance_size(4 << 20);
        pool.linear_memory_keep_resident(keep_bytes).table_keep_resident(1 << 20).pagemap_scan(scan);
        Engine::new(Config::new().consume_fuel(true).allocation_strategy(pool))
    };
    Ok([engine(64 << 20, Enabled::Auto)?, engine(128 << 10, Enabled::No)?])
}

impl Contender for Wasmtime {
    fn name(&self) -> &'static str {
        self.name
    }

    fn compile(&self, wasm: &[u8]) -> Result<Box<dyn Compiled>> {
        Ok(Box::new(Code { module: Module::new(&self.engine, wasm)?, metered: self.metered }))
    }
}

struct Code {
    module: Module,
    metered: bool,
}

impl Compiled for Code {
    fn instantiate(&self) -> Result<Box<dyn Guest>> {
        let mut store = Store::new(self.module.engine(), None);
        if self.metered {
            store.set_fuel(u64::MAX)?;
        }
        let imports = self.module.imports().map(|import| provide(&mut store, &import));
        let imports = imports.collect::<Result<Vec<_>>>()?;
        let instance = Instance::new(&mut store, &self.module, &imports)?;
        let memory = imports.into_iter().find_map(Extern::into_memory);
        let memory = memory.or_else(|| instance.get_memory(&mut store, "memory"));
        let memory = memory.context("the module neither imports nor exports a memory")?;
        let handles = Handles { instance, memory };
        *store.data_mut() = Some(handles);
        Ok(Box::new(Access { context: store, handles }))
    }
}

fn provide(store: &mut Store<Option<Handles>>, import: &ImportType) -> Result<Extern> {
    match import.ty() {
        ExternType::Func(signature) => Ok(provide_function(store, import, signature).into()),
        ExternType::Memory(limits) => Ok(Memory::new(store, limits)?.into()),
        _ => bail!("{}.{} is neither a function nor a memory", import.module(), import.name()),
    }
}

fn provide_function(store: &mut Store<Option<Handles>>, import: &ImportType, signature: FuncType) -> Func {
    let behaviour = host_function(import.module(), import.name());
    let serve = move |caller: Caller<'_, Option<Handles>>, arguments: &[Value]| {
        let handles = caller.data().context("the start function called the host")?;
        behaviour(&mut Access { context: caller, handles }, arguments)
    };
    macro_rules! typed {
        (($($argument:ident: $ty:ty),*) -> $result:ty) => {
            Func::wrap(store, move |caller: Caller<'_, Option<Handles>>, $($argument: $ty),*| {
                serve(caller, &[$($argument.into()),*]).and_then(<$result>::of).map_err(Error::from_anyhow)
            })
        };
    }
    let (params, results) = (signature.params().map(|ty| ty.to_string()), signature.results().map(|ty| ty.to_string()));
    tierce_tests::typed_or_else!(params, results, typed, {
        Func::new(store, signature, move |caller, arguments, results| {
            let arguments = arguments.iter().map(from_wasmtime).collect::<Result<Vec<_>>>();
            if let Some(result) = arguments.and_then(|all| serve(caller, &all)).map_err(Error::from_anyhow)? {
                results[0] = to_wasmtime(result);
            }
            Ok(())
        })
    })
}

#[derive(Clone, Copy)]
struct Handles {
    instance: Instance,
    memory: Memory,
}

/// An instance, reached through its store or through a host function's caller.
struct Access<C> {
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
        let global = self.handles.instance.get_global(&mut self.context, export);
        let global = global.with_context(|| format!("no global {export} is exported"))?;
        from_wasmtime(&global.get(&mut self.context))
    }
}

impl Guest for Access<Store<Option<Handles>>> {
    fn call(&mut self, export: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let function = self.handles.instance.get_func(&mut self.context, export);
        let function = function.with_context(|| format!("no function {export} is exported"))?;
        let arguments: Vec<_> = arguments.iter().copied().map(to_wasmtime).collect();
        let mut results = vec![Val::I32(0); function.ty(&self.context).results().len()];
        function
            .call(&mut self.context, &arguments, &mut results)
            .map_err(|error| anyhow::Error::from(error).context(format!("{export} failed")))?;
        results.first().map(from_wasmtime).transpose()
    }
}

fn to_wasmtime(value: Value) -> Val {
    match value {
        Value::I32(value) => Val::I32(value),
        Value::I64(value) => Val::I64(value),
        Value::F64(bits) => Val::F64(bits),
    }
}

fn from_wasmtime(value: &Val) -> Result<Value> {
    match *value {
        Val::I32(value) => Ok(Value::I32(value)),
        Val::I64(value) => Ok(Value::I64(value)),
        _ => bail!("the workloads pass only integers, not {value:?}"),
    }
}
