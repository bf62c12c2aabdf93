use std::sync::Arc;

use tierce::{Callee, Caller, Config, Contracts, Engine, Halt, InstancePre, Linker, Module, Store};

struct Chain {
    finder: InstancePre<Chain>,
}

impl Contracts for Chain {
    fn enter(caller: &mut Caller<'_, Chain>, address: &[u8]) -> Result<Option<Callee<Chain>>, Halt> {
        Ok((address == b"finder").then(|| Callee::new(caller.data().finder.clone())))
    }
}

fn byte_at(caller: Caller<'_, Chain>, buffer: u64, position: u32) -> Result<i32, Halt> {
    let buffer = caller.instance().object::<Vec<u8>>(&caller, buffer)?;
    Ok(buffer.get(position as usize).map_or(-1, |byte| i32::from(*byte)))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tierce::run_worker_if_asked();
    let engine = Engine::new(Config::default())?;
    let mut linker = Linker::new();
    linker.contracts().func_wrap("env", "byte_at", byte_at);
    let finder = linker.instantiate_pre(&Module::new(&engine, include_str!("finder.wat"))?)?;

    let mut store = Store::new(&engine, Chain { finder });
    let asker = linker.instantiate(&mut store, &Module::new(&engine, include_str!("asker.wat"))?)?.returned()?;
    let buffer = asker.grant(&mut store, Arc::new(b"tierce".to_vec()))?;
    let ask = asker.typed_func::<(u64, u32), i32>(&store, "ask")?;
    for letter in ['r', 'z'] {
        println!("{letter}: {}", ask.call(&mut store, (buffer, letter.into()))?.returned()?);
    }
    Ok(())
}
