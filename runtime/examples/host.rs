use tierce::{Caller, Config, Engine, Halt, Linker, Module, Store};

const CONTRACT: &str = r#"(module
    (import "env" "log" (func $log (param i32 i32)))
    (memory 1)
    (data (i32.const 0) "adding")
    (func (export "add") (param i32 i32) (result i32)
        (call $log (i32.const 0) (i32.const 6))
        (i32.add (local.get 0) (local.get 1))))"#;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tierce::run_worker_if_asked(); // This program is its own compile worker.
    let engine = Engine::new(Config::default())?;
    let module = Module::new(&engine, CONTRACT)?;

    let mut linker = Linker::new();
    linker.func_wrap("env", "log", |mut caller: Caller<'_, Vec<u8>>, address: u32, len: u32| -> Result<(), Halt> {
        caller.charge_fuel(len.into())?;
        let (memory, log) = caller.memory_and_data();
        log.extend(memory.get(address, len)?);
        Ok(())
    });
    let contract = linker.instantiate_pre(&module)?;

    for _ in 0..2 {
        let mut store = Store::new(&engine, Vec::new());
        store.set_fuel(1_000);
        let instance = contract.instantiate(&mut store)?.returned()?;
        let outcome = instance.typed_func::<(i32, i32), i32>(&store, "add")?.call(&mut store, (40, 2))?;
        let log = String::from_utf8_lossy(store.data());
        println!("{log:?}: {outcome:?}, {} fuel, on {:?}", store.fuel_used(), store.last_tier());
        module.wait_optimized()?; // A node would not wait: it is only to show the second tier.
    }
    Ok(())
}
