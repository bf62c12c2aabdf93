//! Transactions, through the public API.

use crate::{engine, name};
use tierce::{Caller, Engine};
use tierce_antelope::{
    Account, Action, Chain, Context, MemoryState, Name, Permission, PermissionLevel, Settings, State, Transaction,
};

/// The action's name picks what it does.
const CONTRACT: &str = r#"(module
    (import "env" "db_store_i64" (func $store (param i64 i64 i64 i64 i32 i32) (result i32)))
    (import "env" "db_find_i64" (func $find (param i64 i64 i64 i64) (result i32)))
    (import "env" "printi" (func $print (param i64)))
    (import "env" "bls_fp_mod" (func $bls (param i32 i32 i32 i32) (result i32)))
    (memory 1) (global $calls (mut i64) (i64.const 0))
    (func (export "apply") (param $self i64) (param i64) (param $action i64)
        (block (block (block (block (br_table 0 1 2 3 (i32.wrap_i64 (local.get $action))))
            (global.set $calls (i64.add (global.get $calls) (i64.const 1))) (call $print (global.get $calls))
            (call $print (i64.extend_i32_s (call $find (local.get $self) (i64.const 0) (i64.const 0) (i64.const 7)))) (return))
            (drop (call $store (i64.const 0) (i64.const 0) (local.get $self) (i64.const 7) (i32.const 0) (i32.const 3))) (return))
            (call $print (i64.extend_i32_u (call $bls (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0)))) (return))
        (loop (br 0))))"#;
const READ: u64 = 0;
const WRITE: u64 = 1;
const UNSUPPORTED: u64 = 2;
const SPIN: u64 = 3;

fn chain(engine: &Engine) -> Chain<MemoryState> {
    let mut settings = Settings::default();
    (settings.max_fuel, settings.read_only_threads) = (100_000, 4);
    let mut chain = Chain::with_settings(engine, MemoryState::default(), settings);
    chain.set_account(name("app"), Account::default()).unwrap();
    chain.set_code(name("app"), CONTRACT.as_bytes()).unwrap();
    chain
}

fn action(what: u64) -> Action {
    Action::new(name("app"), Name(what), Vec::new())
}

/// What was printed, or the exception's name.
fn push<const N: usize>(chain: &mut Chain<MemoryState>, actions: [u64; N]) -> String {
    let receipt = chain.push(&Transaction::new(actions.map(|what| action(what).authorized_by(name("app"))))).unwrap();
    receipt.failure.map_or_else(
        || receipt.traces.iter().map(|trace| &*trace.console).collect(),
        |failure| failure.exception.into(),
    )
}

#[test]
fn a_failure_undoes_the_whole_transaction() {
    let mut chain = chain(&engine(None));
    assert_eq!(push(&mut chain, [WRITE, SPIN]), "tx_cpu_usage_exceeded");
    assert_eq!(push(&mut chain, []), "tx_no_auths");
    assert_eq!(push(&mut chain, [READ, WRITE, READ]), "1-110");
    assert_eq!(chain.state().records().count(), 2);
}

#[test]
fn an_unsupported_import_is_named_unless_the_embedder_supplies_it() {
    let mut chain = chain(&engine(None));
    let error = chain.push(&Transaction::new([action(UNSUPPORTED).authorized_by(name("app"))])).unwrap_err();
    assert!(matches!(error, tierce_antelope::Error::Engine(tierce::Error::Local(_))), "{error:?}");
    assert!(error.to_string().ends_with("the host function bls_fp_mod is not supported"));
    chain.linker_mut().func_wrap("env", "bls_fp_mod", |caller: Caller<'_, Context>, _: u32, _: u32, _: u32, _: u32| {
        u32::from(caller.data().receiver() == name("app"))
    });
    assert_eq!(push(&mut chain, [UNSUPPORTED]), "1");
}

#[test]
fn read_only_transactions_run_in_parallel_on_the_baseline_and_refuse_writes() {
    let engine = engine(None);
    let mut chain = chain(&engine);
    push(&mut chain, [WRITE]);
    let transactions: Vec<_> = (0..200).map(|number| Transaction::new([action(number % 2)])).collect();
    for (number, receipt) in chain.read_only_batch(&transactions).unwrap().into_iter().enumerate() {
        let expected = [(None, "10"), (Some("table_operation_not_permitted"), "")][number % 2];
        assert_eq!((receipt.failure.map(|failure| failure.exception), &*receipt.traces[0].console), expected);
    }
    let counters = engine.counters();
    let calls = if cfg!(tierce_portable) { counters.interpreter_calls } else { counters.baseline_calls };
    assert_eq!((calls, counters.modules_validated), (201, 1));
    assert!(chain.read_only(&Transaction::new([action(READ).authorized_by(name("app"))])).unwrap().failure.is_some());
}

#[test]
fn keys_must_reach_the_threshold_of_a_permission_that_is_high_enough() {
    let mut chain = chain(&engine(None));
    let mut app = chain.state().account(name("app")).unwrap().unwrap().into_owned();
    let mut authority = tierce_antelope::Authority::default();
    (authority.threshold, authority.keys) = (2, vec![(vec![1], 1), (vec![2], 1)]);
    authority.accounts.push((PermissionLevel { actor: name("app"), permission: name("reader") }, 1));
    app.permissions.insert(name("reader"), Permission::new(Some(Name::ACTIVE), authority));
    app.links.insert((name("app"), Name(WRITE)), name("reader"));
    chain.set_account(name("app"), app).unwrap();
    for (what, keys, expected) in [
        (WRITE, &[1][..], Some("unsatisfied_authorization")),
        (SPIN, &[1, 2], Some("irrelevant_auth_exception")),
        (WRITE, &[1, 2], None),
    ] {
        let authorization = vec![PermissionLevel { actor: name("app"), permission: name("reader") }];
        let mut transaction = Transaction::new([Action { authorization, ..action(what) }]);
        transaction.keys = Some(keys.iter().map(|key| vec![*key]).collect());
        assert_eq!(chain.push(&transaction).unwrap().failure.map(|failure| failure.exception), expected);
    }
}

#[test]
fn no_span_is_too_long_to_be_paid_for() {
    let fill = |len: u32| {
        let mut config = engine(None).config().clone();
        config.rules.limits.memory_pages = 600;
        let mut chain = chain(&Engine::new(config).unwrap());
        let contract = format!(
            r#"(module (import "env" "memset" (func $memset (param i32 i32 i32) (result i32))) (memory 600)
                (func (export "apply") (param i64 i64 i64) (drop (call $memset (i32.const 0) (i32.const 1) (i32.const {len})))))"#
        );
        chain.set_code(name("app"), contract.as_bytes()).unwrap();
        push(&mut chain, [READ])
    };
    assert_eq!([8, 528 << 16, (528 << 16) + 1].map(fill), ["", "tx_cpu_usage_exceeded", "wasm_execution_error"]);
}
