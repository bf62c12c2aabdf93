//! What the recorded chain cannot show. The expectations follow Leap's source.

use tierce::Tier;
use tierce_antelope::{
    Account, Action, Authority, Block, Chain, DeferredId, Error, MemoryState, Name, Permission, PermissionLevel,
    Receipt, Settings, State, Transaction,
};

use crate::{TIERS, engine, name};

/// The action's name picks the import, which gets the action's data. It prints the names of any other action.
const CONTRACT: &str = r#"(module
    (import "env" "read_action_data" (func $read (param i32 i32) (result i32)))
    (import "env" "send_deferred" (func $defer (param i32 i64 i32 i32 i32)))
    (import "env" "preactivate_feature" (func $activate (param i32)))
    (import "env" "set_parameters_packed" (func $set (param i32 i32)))
    (import "env" "send_inline" (func $send (param i32 i32)))
    (import "env" "printn" (func $print (param i64)))
    (memory 1)
    (func (export "apply") (param $self i64) (param $account i64) (param $action i64) (local $len i32)
        (local.set $len (call $read (i32.const 32) (i32.const 1000)))
        (if (i64.gt_u (local.get $action) (i64.const 4))
            (then (call $print (local.get $account)) (call $print (local.get $action)) (return)))
        (block (block (block (block (block (br_table 0 1 2 3 4 (i32.wrap_i64 (local.get $action))))
            (call $defer (i32.const 16) (local.get $self) (i32.const 32) (local.get $len) (i32.const 0)) (return))
            (call $activate (i32.const 32)) (return))
            (call $set (i32.const 32) (local.get $len)) (return))
            (i64.store (i32.const 14) (local.get $self)) (i64.store (i32.const 22) (local.get $action))
            (call $send (i32.const 14) (i32.const 18)) (return))
        (unreachable)))"#;
const DEFER: u64 = 0;
const ACTIVATE: u64 = 1;
const SET_PARAMETERS: u64 = 2;
const RECURSE: u64 = 3;
const FAIL: u64 = 4;

fn chain(tier: Option<Tier>) -> Chain<MemoryState> {
    let mut chain = Chain::new(&engine(tier), MemoryState::default());
    chain.create_system_accounts(None).unwrap();
    let mut app = Account::default();
    app.privileged = true;
    chain.set_account(name("app"), app).unwrap();
    chain.set_code(name("app"), CONTRACT.as_bytes()).unwrap();
    chain
}

fn transaction(what: u64, data: &[u8]) -> Transaction {
    Transaction::new([Action::new(name("app"), Name(what), data.into()).authorized_by(name("app"))])
}

fn exception(receipt: Receipt) -> Option<&'static str> {
    receipt.failure.map(|failure| failure.exception)
}

#[test]
fn a_contract_hears_that_its_deferred_transaction_failed_and_gets_its_ram_back() {
    for tier in TIERS {
        let mut chain = chain(Some(*tier));
        let (before, mut failing) = (chain.state().clone(), transaction(FAIL, b""));
        failing.header.delay_sec = 1;
        assert_eq!(exception(chain.push(&transaction(DEFER, &failing.pack())).unwrap()), None);
        let deferred = DeferredId { sender: name("app"), id: 0 };
        assert!(chain.due_deferred(9).unwrap().is_empty() && chain.push_deferred(deferred).unwrap().is_none());

        chain.set_block(Block::new(2, 1_000_000));
        assert_eq!([0, 9].map(|most| chain.due_deferred(most).unwrap()), [vec![], vec![deferred]]);
        let ended = chain.push_deferred(deferred).unwrap().unwrap();
        let heard = &ended.on_error.unwrap().traces[0];
        assert_eq!(exception(ended.receipt), Some("wasm_execution_error"));
        assert_eq!((heard.receiver, &*heard.console), (name("app"), "eosioonerror"));
        assert_eq!(chain.due_deferred(9).unwrap(), []);
        let resources = Chain::new(&engine(None), before).resources(name("app")).unwrap();
        assert_eq!(chain.resources(name("app")).unwrap(), resources);
    }
}

#[test]
fn a_feature_holds_from_the_next_block_and_stays_in_the_state() {
    let disable_deferred = hex::decode("fce57d2331667353a0eac6b4209b67b843a7262a848af0a49a6e2fa9f6584eb4").unwrap();
    let (mut chain, defer) = (chain(None), transaction(DEFER, &transaction(FAIL, b"").pack()));
    for (each, expected) in [
        (&transaction(ACTIVATE, &disable_deferred), None),
        (&transaction(ACTIVATE, &disable_deferred), Some("protocol_feature_exception")),
        (&defer, None),
        (&defer, Some("deferred_tx_duplicate")),
    ] {
        assert_eq!(exception(chain.push(each).unwrap()), expected);
    }
    assert_eq!(chain.due_deferred(9).unwrap(), [], "it was sent in this block");
    let mut chain = Chain::new(&engine(None), chain.state().clone());
    chain.set_block(Block::new(1, 500_000));
    assert_eq!(exception(chain.push(&defer).unwrap()), None);
    let ended = chain.push_deferred(DeferredId { sender: name("app"), id: 0 }).unwrap().unwrap();
    assert_eq!(exception(ended.receipt), Some("expired_tx_exception"));
}

#[test]
fn the_greatest_depths_that_a_chain_can_allow_need_no_deep_stack() {
    let mut chain = chain(None);
    chain.push(&transaction(SET_PARAMETERS, &[2, 15, 255, 255, 16, 255, 255])).unwrap();
    assert_eq!(chain.parameters().unwrap().max_inline_action_depth, u16::MAX);
    let receipt = chain.push(&transaction(RECURSE, b"")).unwrap();
    assert_eq!((receipt.traces.len(), exception(receipt)), (65_536, Some("transaction_exception")));

    let level = |number: u64| PermissionLevel { actor: name("deep"), permission: Name(number) };
    let mut deep = Account::default();
    for number in 1..=60_000 {
        let mut authority = Authority::default();
        authority.accounts.push((level(number + 1), 1));
        authority.keys.extend((number == 60_000).then(|| (vec![7], 1)));
        deep.permissions.insert(Name(number), Permission::new(Some(Name::ACTIVE), authority));
    }
    deep.links.insert((name("deep"), Name::default()), Name::ANY);
    chain.set_account(name("deep"), deep).unwrap();
    let mut signed =
        Transaction::new([Action { authorization: vec![level(1)], ..Action::new(name("deep"), Name(1), vec![]) }]);
    signed.keys = Some(vec![vec![7]]);
    assert_eq!(exception(chain.push(&signed).unwrap()), None);

    let mut settings = Settings::default();
    settings.max_fuel = 100_000;
    let mut chain = Chain::with_settings(&engine(None), chain.state().clone(), settings);
    assert_eq!(exception(chain.push(&signed).unwrap()), Some("tx_cpu_usage_exceeded"));
}

#[test]
fn code_that_the_host_sets_is_held_to_the_high_limits_and_to_the_types_of_imports() {
    let mut chain = chain(None);
    let mut set = |fields: &str| {
        let text = format!(r#"(module {fields} (func (export "apply") (param i64 i64 i64)))"#);
        chain.set_code(name("app"), text.as_bytes()).map(drop)
    };
    set("(table 8192 funcref)").unwrap();
    assert!(matches!(set(&"(func)".repeat(8200)), Err(Error::OverLimit(text)) if text.starts_with("functions: 8201")));
    assert!(matches!(set(r#"(import "env" "bls_g1_add" (func))"#), Err(Error::Engine(tierce::Error::Link(_)))));
}

#[test]
fn a_transaction_that_is_unpacked_counts_as_unsigned() {
    let packed = transaction(FAIL, b"data").pack();
    let unpacked = Transaction::unpack(&packed).unwrap();
    assert_eq!(unpacked.pack(), packed);
    assert_eq!(exception(chain(None).push(&unpacked).unwrap()), Some("unsatisfied_authorization"));
    assert_eq!(Transaction::unpack(&packed[..20]).unwrap_err().exception, "out_of_range_exception");
}

#[test]
fn each_block_gives_the_producers_their_account_back() {
    let mut chain = chain(None);
    let account =
        |chain: &Chain<MemoryState>| chain.state().account(name("eosio.prods")).unwrap().unwrap().into_owned();
    let seated = account(&chain);
    chain.set_account(name("eosio.prods"), Account::default()).unwrap();
    chain.push_on_block(b"").unwrap();
    assert_eq!((seated.permissions.len(), account(&chain)), (4, seated));
}
