//! Times an eosio.token transfer, with the same host logic on Tierce and on Wasmtime, and read-only transactions.

use std::sync::Arc;

use anyhow::{Context as _, Result, ensure};
use tierce::Tier;
use tierce_antelope::intrinsics::memory::access_violation;
use tierce_antelope::intrinsics::{Memory, Stop};
use tierce_antelope::{
    Account, Action, Block, Chain, Code, Context, Globals, MemoryState, Name, Runner, Settings, State, Transaction,
};
use tierce_benches::measure::{best_of, timed};
use tierce_benches::report::{Figure, Table};
use tierce_tests::{assemble, corpus};

use crate::engines::{Tierce, wasmtime_pools};

const ROUNDS: usize = 9;
/// Two cores are quiet at once less often than one.
const READ_ROUNDS: usize = 61;
const TRANSFERS: u32 = 10_000;
const READS: usize = 40_000;

fn asset(amount: u64) -> Vec<u8> {
    [amount.to_le_bytes(), *b"\x04TOK\0\0\0\0"].concat()
}

fn token_chain(tierce: &Tierce, threads: usize) -> Result<(Chain<MemoryState>, Transaction)> {
    let mut settings = Settings::default();
    settings.read_only_threads = threads;
    let mut chain = Chain::with_settings(&tierce.engine, MemoryState::default(), settings);
    let [token, alice, bob]: [Name; 3] = ["eosio.token".parse()?, "alice".parse()?, "bob".parse()?];
    [token, alice, bob].into_iter().try_for_each(|name| chain.set_account(name, Account::default()))?;
    chain.set_code(token, &corpus::read("eosio.token.wasm")?)?;
    let action = |name: &str, actor, data: &[&[u8]]| {
        Ok::<_, anyhow::Error>(Action::new(token, name.parse()?, data.concat()).authorized_by(actor))
    };
    let (from, to, supply) = (alice.0.to_le_bytes(), bob.0.to_le_bytes(), asset(1 << 50));
    let transfer = action("transfer", alice, &[&from, &to, &asset(1), b"\x0500001"])?;
    let setup = [
        action("create", token, &[&from, &supply])?,
        action("issue", alice, &[&from, &supply, &[0]])?,
        transfer.clone(),
    ];
    ensure!(chain.push(&Transaction::new(setup))?.failure.is_none());
    Ok((chain, Transaction::new([transfer])))
}

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring Antelope");
    let tierce = Tierce::with(Some(Tier::Optimized), |config| config.rules = tierce_antelope::rules())?;
    let (mut chain, transfer) = token_chain(&tierce, 1)?;
    let [first, second] = wasmtime_pools()?.map(|engine| OnWasmtime::new(&engine, chain.state().clone()));
    let mut peers = [first?, second?];
    let times @ [ours, first, second] = best_of(ROUNDS, |index| {
        let mut push =
            || if index == 0 { Ok(chain.push(&transfer)?.failure) } else { peers[index - 1].push(&transfer) };
        Ok(timed(|| (0..TRANSFERS).try_for_each(|_| push()?.map_or(Ok(()), |failure| Err(failure.into()))))?.1)
    })?;
    ensure!(peers.iter().all(|peer| *peer.state == *chain.state()), "the engines ended in different states");
    let mut table = Table::new("us", ["Tierce", "Wasmtime, scanning", "Wasmtime, clearing"]);
    table.add_microseconds_each("a transfer", &times, TRANSFERS);
    print!("{table}");
    Ok(vec![
        ("transfer_vs_wasmtime", ours.div_duration_f64(first.min(second))),
        ("read_only_2_threads_speedup", read_only(&tierce)?),
    ])
}

/// eosio.token has no action that only reads, so a contract of our own adds up the balances that it keeps.
fn read_only(tierce: &Tierce) -> Result<f64> {
    let [reader, token, accounts, alice, bob] =
        ["reader", "eosio.token", "accounts", "alice", "bob"].map(|name| name.parse::<Name>().unwrap_or_default());
    let balance = |owner: Name| {
        format!(
            "(drop (call $get (call $first (i64.const {}) (i64.const {}) (i64.const {}) (i64.const 0)) (i32.const 8) (i32.const 16))) (i64.load (i32.const 8))",
            token.0, owner.0, accounts.0
        )
    };
    let wat = format!(
        r#"(module (import "env" "db_lowerbound_i64" (func $first (param i64 i64 i64 i64) (result i32)))
            (import "env" "db_get_i64" (func $get (param i32 i32 i32) (result i32)))
            (import "env" "set_action_return_value" (func $give (param i32 i32))) (memory 1)
            (func (export "apply") (param i64 i64 i64) (i64.store (i32.const 32) (i64.add {} {})) (call $give (i32.const 32) (i32.const 8))))"#,
        balance(alice),
        balance(bob)
    );
    let mut chains = [token_chain(tierce, 1)?.0, token_chain(tierce, 2)?.0];
    for chain in &mut chains {
        chain.set_account(reader, Account::default())?;
        chain.set_code(reader, wat.as_bytes())?;
    }
    let batch = vec![Transaction::new([Action::new(reader, reader, Vec::new())]); READS];
    let times @ [one, two] = best_of(READ_ROUNDS, |index| {
        let (receipts, time) = timed(|| Ok(chains[index].read_only_batch(&batch)?))?;
        ensure!(receipts.iter().all(|receipt| receipt.traces[0].return_value == (1u64 << 50).to_le_bytes()));
        Ok(time)
    })?;
    let mut table = Table::new("us", ["1 thread", "2 threads"]);
    table.add_microseconds_each("a read-only transaction", &times, READS as u32);
    print!("{table}");
    Ok(one.div_duration_f64(two))
}

struct Host {
    context: Context,
    memory: Option<wasmtime::Memory>,
}

struct Bytes<'a>(&'a mut [u8]);

impl Memory for Bytes<'_> {
    fn all(&self) -> &[u8] {
        self.0
    }

    fn span_mut(&mut self, address: u32, len: u32) -> Result<&mut [u8], Stop> {
        self.0.get_mut(address as usize..address as usize + len as usize).ok_or_else(access_violation)
    }

    fn shift(&mut self, from: u32, to: u32, len: u32) -> Result<(), Stop> {
        self.span(from.max(to), len)?;
        self.0.copy_within(from as usize..(from + len) as usize, to as usize);
        Ok(())
    }
}

struct OnWasmtime {
    contract: wasmtime::InstancePre<Host>,
    exports: [wasmtime::ModuleExport; 2],
    state: Arc<MemoryState>,
    settings: Settings,
    globals: Arc<Globals>,
}

impl OnWasmtime {
    fn new(engine: &wasmtime::Engine, state: MemoryState) -> Result<OnWasmtime> {
        let mut linker = wasmtime::Linker::new(engine);
        macro_rules! bind {
            ($name:expr, $fee:expr, |$context:ident, $memory:ident $(, $argument:ident: $ty:ty)*| -> $result:ty $work:block) => {
                linker.func_wrap("env", $name, move |mut caller: wasmtime::Caller<'_, Host>, $($argument: $ty),*| -> wasmtime::Result<$result> {
                    let fuel = caller.get_fuel()?.checked_sub($fee).ok_or(wasmtime::Trap::OutOfFuel)?;
                    let (bytes, host) = caller.data().memory.ok_or_else(access_violation)?.data_and_store_mut(&mut caller);
                    let ($memory, $context) = (&mut Bytes(bytes), &mut host.context);
                    #[allow(clippy::redundant_closure_call, clippy::unit_arg, clippy::needless_question_mark, reason = "the work may use `?`")]
                    let result = (|| Ok::<$result, Stop>($work))()?;
                    let owed = host.context.take_owed_fuel();
                    caller.set_fuel(fuel.saturating_sub(owed)).map(|()| result)
                })?;
            };
        }
        tierce_antelope::for_each_intrinsic!(bind);
        // Wasmtime reaches only a memory that is exported.
        let text = wasmprinter::print_bytes(corpus::read("eosio.token.wasm")?)?;
        let module = wasmtime::Module::new(
            engine,
            assemble(&text.replacen("(export ", r#"(export "memory" (memory 0)) (export "#, 1))?,
        )?;
        let [memory, apply] =
            ["memory", "apply"].map(|name| module.get_export_index(name).context("an export is missing"));
        let settings = Settings::default();
        Ok(OnWasmtime {
            contract: linker.instantiate_pre(&module)?,
            exports: [memory?, apply?],
            globals: Arc::new(Globals::load(&state, &settings, 528)?),
            state: Arc::new(state),
            settings,
        })
    }

    fn push(&mut self, transaction: &Transaction) -> Result<Option<tierce_antelope::Failure>> {
        let context =
            Context::new(self.state.clone(), Arc::clone(&self.globals), &self.settings, Block::default(), false);
        let mut runner = OneRun {
            peer: self,
            store: wasmtime::Store::new(self.contract.module().engine(), Host { context, memory: None }),
        };
        let receipt = tierce_antelope::execute(&mut runner, &*self.state, transaction)?;
        let changes = runner.store.into_data().context.into_changes();
        Arc::get_mut(&mut self.state).context("the state is shared")?.commit(changes)?;
        Ok(receipt.failure)
    }
}

/// A transfer has one receiver with code, so one store serves it.
struct OneRun<'a> {
    peer: &'a OnWasmtime,
    store: wasmtime::Store<Host>,
}

impl Runner for OneRun<'_> {
    fn context(&mut self) -> &mut Context {
        &mut self.store.data_mut().context
    }

    fn apply(
        &mut self,
        _: &Code,
        [receiver, account, action]: [Name; 3],
        fuel: u64,
    ) -> (Result<(), Stop>, u64, Option<Tier>) {
        let (store, [memory, apply]) = (&mut self.store, &self.peer.exports);
        let mut call = || -> Result<u64> {
            store.set_fuel(fuel)?;
            let instance = self.peer.contract.instantiate(&mut *store)?;
            store.data_mut().memory =
                instance.get_module_export(&mut *store, memory).and_then(wasmtime::Extern::into_memory);
            let apply = instance
                .get_module_export(&mut *store, apply)
                .and_then(wasmtime::Extern::into_func)
                .context("no `apply`")?;
            apply.typed::<(u64, u64, u64), ()>(&*store)?.call(&mut *store, (receiver.0, account.0, action.0))?;
            Ok(fuel - store.get_fuel()?)
        };
        call().map_or_else(|error| (Err(std::io::Error::other(error).into()), 0, None), |used| (Ok(()), used, None))
    }
}
