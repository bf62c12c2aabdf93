//! A chain: a state, its contracts on an engine, and the ways to run a transaction.

mod accounts;
mod blocks;
mod contracts;
mod runner;

use std::io;
use std::sync::{Arc, OnceLock};

pub use blocks::{DeferredId, DeferredReceipt};
use contracts::Contracts;
use rayon::prelude::*;
use runner::{Deployed, OnTierce};
use tierce::{Engine, Linker, Profile};

use crate::context::Context;
use crate::error::Error;
use crate::execute::Origin;
use crate::globals::{Globals, Parameters};
use crate::name::Name;
use crate::overlay::Overlay;
use crate::receipt::Receipt;
use crate::settings::{Block, Settings};
use crate::state::State;
use crate::transaction::Transaction;

type Profiler = Box<dyn Fn(Name, Profile) + Send + Sync>;

/// Runs transactions on a state.
pub struct Chain<S> {
    /// It is shared only while a transaction runs.
    state: Arc<S>,
    /// What the state has, once that has been read.
    globals: OnceLock<Arc<Globals>>,
    settings: Settings,
    block: Block,
    contracts: Contracts,
    readers: OnceLock<rayon::ThreadPool>,
    profiler: Option<Profiler>,
}

impl<S: State> Chain<S> {
    /// A chain with Leap's limits. The engine should have [`high_rules`](crate::high_rules).
    pub fn new(engine: &Engine, state: S) -> Chain<S> {
        Chain::with_settings(engine, state, Settings::default())
    }

    /// A chain with other limits.
    pub fn with_settings(engine: &Engine, state: S, settings: Settings) -> Chain<S> {
        Chain {
            state: Arc::new(state),
            globals: OnceLock::new(),
            settings,
            block: Block::default(),
            contracts: Contracts::new(engine),
            readers: OnceLock::new(),
            profiler: None,
        }
    }

    /// The state.
    pub fn state(&self) -> &S {
        &self.state
    }

    /// The state.
    pub fn state_mut(&mut self) -> &mut S {
        self.globals.take();
        unshared(&mut self.state)
    }

    /// The chain's parameters, as privileged contracts have left them.
    pub fn parameters(&self) -> Result<&Parameters, Error> {
        Ok(&self.globals()?.parameters)
    }

    /// Where to supply imports of the module `env` that are [`UNSUPPORTED`](crate::UNSUPPORTED), or to replace others.
    pub fn linker_mut(&mut self) -> &mut Linker<Context> {
        self.contracts.linker_mut()
    }

    /// Sets the block that the transactions from now on run in.
    pub fn set_block(&mut self, block: Block) {
        self.block = block;
    }

    /// From now on, runs contracts on the interpreter, and gives `profiler` the receiver and the profile of each run.
    pub fn set_profiler(&mut self, profiler: impl Fn(Name, Profile) + Send + Sync + 'static) {
        self.profiler = Some(Box::new(profiler));
    }

    /// Runs a transaction, and commits its changes unless it fails.
    pub fn push(&mut self, transaction: &Transaction) -> Result<Receipt, Error> {
        self.push_from(Origin::Signed, transaction, None)
    }

    /// Runs a transaction that claims no permission and may change nothing. Any number of threads may do so at once.
    pub fn read_only(&self, transaction: &Transaction) -> Result<Receipt, Error> {
        OnTierce::new(self, self.context(true)?).run(Origin::Signed, transaction)
    }

    /// Runs read-only transactions in parallel, on the chain's pool of threads, and gives their receipts in order.
    pub fn read_only_batch(&self, transactions: &[Transaction]) -> Result<Vec<Receipt>, Error> {
        let readers = match self.readers.get() {
            Some(readers) => readers,
            None => {
                let pool = rayon::ThreadPoolBuilder::new().num_threads(self.settings.read_only_threads);
                let pool = pool.thread_name(|_| "antelope-reader".into()).build();
                let pool = pool.map_err(|error| Error::Threads(io::Error::other(error)))?;
                self.readers.get_or_init(|| pool)
            }
        };
        // Transactions share a runner, so that threads do not fight over reference counts.
        let globals = self.globals()?;
        let runner = || OnTierce::new(self, self.context_with(globals, true));
        let ended: Vec<_> = readers.install(|| {
            transactions.par_iter().map_init(runner, |runner, each| runner.run(Origin::Signed, each)).collect()
        });
        ended.into_iter().collect()
    }

    /// The deferred transaction that this one `replaces` is removed with it, and stays if it fails.
    fn push_from(
        &mut self,
        origin: Origin,
        transaction: &Transaction,
        replaces: Option<DeferredId>,
    ) -> Result<Receipt, Error> {
        let mut context = self.context(false)?;
        replaces.map_or(Ok(()), |deferred| blocks::retire(&mut context.state, deferred))?;
        let mut runner = OnTierce::new(self, context);
        let receipt = runner.run(origin, transaction)?;
        let (context, deployed) = runner.finish();
        if receipt.failure.is_none() {
            self.commit(context.state, deployed)?;
        }
        Ok(receipt)
    }

    /// Changes the state outside any transaction.
    fn change<T>(&mut self, change: impl FnOnce(&mut Overlay) -> io::Result<T>) -> Result<T, Error> {
        let mut state = self.context(false)?.state;
        let result = change(&mut state)?;
        self.commit(state, Deployed::new()).map(|()| result)
    }

    fn commit(&mut self, changed: Overlay, mut deployed: Deployed) -> Result<(), Error> {
        let Overlay { committed, changes, accounts, globals, .. } = changed;
        drop(committed);
        if accounts.is_empty() {
            unshared(&mut self.state).commit(changes)?;
        } else {
            let mut replaced = Vec::new();
            for (name, account) in &accounts {
                let (old, new) = (self.state.account(*name)?.and_then(|old| old.code_hash()), account.code_hash());
                replaced.extend((old != new).then_some((old, new)));
            }
            unshared(&mut self.state).commit_with_accounts(changes, accounts)?;
            replaced.iter().filter_map(|(old, _)| *old).for_each(|old| drop(self.contracts.unlink(&old)));
            for (hash, contract) in replaced.iter().filter_map(|(_, new)| deployed.remove_entry(new.as_ref()?)) {
                self.contracts.keep(hash, contract);
            }
        }
        self.globals = globals.into();
        Ok(())
    }

    fn globals(&self) -> Result<&Arc<Globals>, Error> {
        if let Some(globals) = self.globals.get() {
            return Ok(globals);
        }
        let globals = Globals::load(&*self.state, &self.settings, self.max_pages())?;
        Ok(self.globals.get_or_init(|| Arc::new(globals)))
    }

    fn max_pages(&self) -> u32 {
        self.contracts.engine.config().rules.limits.memory_pages
    }

    fn context(&self, is_read_only: bool) -> Result<Context, Error> {
        Ok(self.context_with(self.globals()?, is_read_only))
    }

    fn context_with(&self, globals: &Arc<Globals>, is_read_only: bool) -> Context {
        Context::new(self.state.clone(), Arc::clone(globals), &self.settings, self.block, is_read_only)
    }
}

fn unshared<S>(state: &mut Arc<S>) -> &mut S {
    Arc::get_mut(state).expect("no transaction is running")
}

impl<S> std::fmt::Debug for Chain<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Chain").field("block", &self.block).finish_non_exhaustive()
    }
}
