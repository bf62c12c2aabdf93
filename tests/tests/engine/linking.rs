//! Imports, exports and handles: each mistake gets an error that names it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tierce::{
    Caller, Engine, Error, Global, GlobalType, Halt, Linker, Module, Store, Table, TableType, Tier, TrapKind, Val,
    ValType,
};

use crate::rig::{End, Rig, config, returned};

on_every_tier!(
    mistakes_in_linking_and_calling_are_named,
    handles_work_only_in_their_own_store,
    the_host_can_make_globals_and_tables,
    long_signatures_are_told_apart,
    a_panic_in_a_hosts_destructor_leaves_no_handle_dangling,
    a_store_outlives_its_engine_module_and_linker_and_moves_between_threads,
);

const ADD: &str = r#"(module (memory (export "memory") 1) (global (export "global") funcref (ref.null func))
    (func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
    (func (export "take") (param funcref)))"#;

fn mistakes_in_linking_and_calling_are_named(tier: Tier) {
    let engine = Engine::new(config(tier)).unwrap();
    let module = Module::new(&engine, r#"(module (import "env" "l\1bog" (func (param i32))))"#).unwrap();
    let mut linker = Linker::<()>::new();
    assert_eq!(
        linker.instantiate_pre(&module).unwrap_err().to_string(),
        r"missing import env.l\u{1b}og (function (i32) -> ())"
    );
    linker.func_wrap("env", "l\x1bog", |_: i64| ());
    assert_eq!(
        linker.instantiate_pre(&module).unwrap_err().to_string(),
        r"incompatible import env.l\u{1b}og: the module wants a function (i32) -> (), and found a function (i64) -> ()"
    );

    let mut rig = Rig::new(tier, ADD);
    let mut message = |name, arguments: &[Val]| rig.try_call(name, arguments).unwrap_err().to_string();
    assert_eq!(message("sub", &[]), r#"the module has no export named "sub""#);
    assert_eq!(message("memory", &[]), r#"the export "memory" is not a function"#);
    assert_eq!(message("add", &[1.into()]), "a function (i32, i32) -> (i32) was given 1 arguments");
    assert_eq!(message("add", &[1.into(), 2i64.into()]), "expected a value of type i32, found i64");
    assert_eq!(
        rig.instance.typed_func::<i32, i32>(&rig.store, "add").unwrap_err().to_string(),
        r#"the export "add": expected a function (i32) -> (i32), found (i32, i32) -> (i32)"#
    );
}

fn handles_work_only_in_their_own_store(tier: Tier) {
    let module = Module::new(&Engine::new(config(tier)).unwrap(), ADD).unwrap();
    let (Rig { store, instance }, mut other) = (Rig::of(&module), Rig::of(&module));
    let add = instance.func(&store, "add").unwrap();
    let importer =
        Module::new(module.engine(), r#"(module (import "a" "b" (func (param i32 i32) (result i32))))"#).unwrap();
    let mut foreign_engine = Store::new(&Engine::new(config(tier)).unwrap(), ());
    let errors = [
        instance.func(&other.store, "add").err(),
        add.call(&mut other.store, &[1.into(), 2.into()]).err(),
        add.typed::<(i32, i32), i32>(&store).unwrap().call(&mut other.store, (1, 2)).err(),
        instance.memory(&store).unwrap().view(&mut other.store).err(),
        instance.global(&store, "global").unwrap().get(&other.store).err(),
        other.try_call("take", &[Val::FuncRef(Some(add))]).err(),
        Linker::new().define("a", "b", add).instantiate(&mut other.store, &importer).err(),
        Linker::new().instantiate(&mut foreign_engine, &module).err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Some(Error::Usage(_)))), "{errors:?}");
}

fn the_host_can_make_globals_and_tables(tier: Tier) {
    let Rig { mut store, instance } = Rig::new(tier, ADD);
    let add = Val::FuncRef(Some(instance.func(&store, "add").unwrap()));
    let global = Global::new(&mut store, GlobalType::new(ValType::I32, true), 5.into()).unwrap();
    let table = Table::new(&mut store, TableType::new(ValType::FuncRef, 2, None), Val::FuncRef(None)).unwrap();
    let oversized = Table::new(&mut store, TableType::new(ValType::FuncRef, u32::MAX, None), Val::FuncRef(None));
    assert!(matches!(oversized, Err(Error::Usage(message)) if message.contains("table_elements")));
    table.set(&mut store, 1, add).unwrap();
    assert!(table.set(&mut store, 2, add).is_err() && table.set(&mut store, 0, Val::ExternRef(Some(1))).is_err());
    assert!(global.set(&mut store, 1i64.into()).is_err());
    let wat = r#"(module (import "env" "g" (global $g (mut i32))) (import "env" "t" (table 2 funcref))
        (func (export "f") (global.set $g (call_indirect (param i32 i32) (result i32) (global.get $g) (i32.const -7) (i32.const 1)))))"#;
    let module = Module::new(store.engine(), wat).unwrap();
    let outcome = Linker::new().define("env", "g", global).define("env", "t", table).instantiate(&mut store, &module);
    let mut rig = Rig { instance: outcome.unwrap().returned().unwrap(), store };
    rig.call("f", &[]);
    assert_eq!(global.get(&rig.store).unwrap(), Val::I32(-2));
    assert_eq!([1, 2].map(|index| table.get(&rig.store, index).unwrap()), [Some(add), None]);
}

fn long_signatures_are_told_apart(tier: Tier) {
    for count in [19, 20, 21, 100] {
        let (params, arguments) = ("i32 ".repeat(count - 1), "(i32.const 3) ".repeat(count));
        let wat = format!(
            r#"(module (table funcref (elem $right $wrong))
                (func $right (param {params} i32) (result i32) (local.get {}))
                (func $wrong (param i64 {params}) (result i32) (i32.const 0))
                (func (export "f") (param i32) (result i32) (call_indirect (param {params} i32) (result i32) {arguments} (local.get 0))))"#,
            count - 1
        );
        let mut rig = Rig::new(tier, &wat);
        assert_eq!(rig.call("f", &[0]), returned([3]));
        assert_eq!(rig.cost("f", &[1]), (End::Trapped(TrapKind::SignatureMismatch), count as u64 + 2));
    }
}

fn a_store_outlives_its_engine_module_and_linker_and_moves_between_threads(tier: Tier) {
    fn shareable<T: Send + Sync>() {}
    shareable::<(Engine, Module, Linker<std::rc::Rc<()>>, tierce::InstancePre<()>, Error, tierce::Halt)>();
    let mut rig = Rig::new(tier, ADD);
    assert_eq!(std::thread::spawn(move || rig.call("add", &[40, 2])).join().unwrap(), returned([42]));
}

#[derive(Debug)]
struct PanicsWhenDropped;

impl Drop for PanicsWhenDropped {
    fn drop(&mut self) {
        panic!("dropped");
    }
}

impl std::fmt::Display for PanicsWhenDropped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Debug::fmt(self, f)
    }
}

impl std::error::Error for PanicsWhenDropped {}

fn a_panic_in_a_hosts_destructor_leaves_no_handle_dangling(tier: Tier) {
    let (mut linker, captured) = (Linker::new(), PanicsWhenDropped);
    linker.func_wrap("env", "f", move |mut caller: Caller<'_, ()>| -> Result<(), Halt> {
        let _captured = &captured;
        _ = caller.charge_fuel(100);
        Err(Halt::stop(PanicsWhenDropped))
    });
    let mut rig =
        Rig::with(config(tier), &linker, r#"(module (import "env" "f" (func)) (func (export "f") (call 0)))"#);
    let func = rig.instance.func(&rig.store, "f").unwrap();
    drop(linker);

    // The error is dropped because the fuel ran out first. Whether the panic gets out or not, the call is over.
    _ = catch_unwind(AssertUnwindSafe(|| rig.metered(10, "f", &[])));
    assert!(matches!(func.call(&mut rig.store, &[]), Err(Error::NeedsReset)));
    assert!(catch_unwind(AssertUnwindSafe(|| rig.store.reset())).is_err());
    assert!(matches!(func.call(&mut rig.store, &[]), Err(Error::Usage(_))));
}
