//! Runs contracts on Tierce.

use std::collections::BTreeMap;
use std::time::Instant;

use tierce::{InstancePre, Outcome, Store, Tier};

use super::Chain;
use crate::account::Code;
use crate::context::Context;
use crate::error::{Error, Failure, Stop, fail, out_of_fuel};
use crate::execute::{Origin, Runner, execute_from};
use crate::name::Name;
use crate::receipt::Receipt;
use crate::state::State;
use crate::transaction::Transaction;

/// Code that a transaction has set, by its hash. The chain keeps none of it unless that transaction succeeds.
pub(super) type Deployed = BTreeMap<[u8; 32], InstancePre<Context>>;

pub(super) struct OnTierce<'a, S> {
    chain: &'a Chain<S>,
    store: Store<Context>,
    deadline: Option<Instant>,
    /// The contract that ran last, with its hash.
    latest: Option<([u8; 32], InstancePre<Context>)>,
    deployed: Deployed,
}

impl<'a, S: State> OnTierce<'a, S> {
    pub fn new(chain: &'a Chain<S>, context: Context) -> Self {
        let store = Store::new(&chain.contracts.engine, context);
        OnTierce { chain, store, deadline: None, latest: None, deployed: Deployed::new() }
    }

    pub fn run(&mut self, origin: Origin, transaction: &Transaction) -> Result<Receipt, Error> {
        self.deadline = self.chain.settings.max_time.and_then(|time| Instant::now().checked_add(time));
        execute_from(origin, self, &*self.chain.state, transaction)
    }

    pub fn finish(self) -> (Context, Deployed) {
        (self.store.into_data(), self.deployed)
    }

    fn call(&mut self, code: &Code, [receiver, account, action]: [Name; 3]) -> Result<(), Stop> {
        let latest = self.latest.take().filter(|(hash, _)| *hash == code.hash).map(|(_, contract)| contract);
        let contract = match latest.or_else(|| self.deployed.get(&code.hash).cloned()) {
            Some(contract) => contract,
            None => self.chain.contracts.get(code).map_err(|error| Stop::Local(Box::new(error)))?,
        };
        let ((_, contract), store) = (self.latest.insert((code.hash, contract)), &mut self.store);
        store.data_mut().run.has_memory = contract.module().memory_type().is_some();
        store.cap_memory_pages(store.data().state.globals.wasm_limits.pages.min(self.chain.max_pages()))?;
        let outcome = match contract.instantiate(store) {
            Ok(Outcome::Returned(instance)) => instance
                .typed_func::<(u64, u64, u64), ()>(store, "apply")?
                .call(store, (receiver.0, account.0, action.0))?,
            // The chain has lowered its limit on memory since the code was set.
            Err(tierce::Error::Invalid(refusal)) => return Err(fail("wasm_execution_error", refusal.to_string())),
            ended => ended?.map(drop),
        };
        match outcome {
            Outcome::Returned(()) => Ok(()),
            Outcome::Trapped(trap) => Err(fail("wasm_execution_error", trap.to_string())),
            Outcome::OutOfFuel => Err(out_of_fuel()),
            Outcome::Stopped(error) => {
                Err(match error.downcast::<Stop>().map_err(|error| error.downcast::<Failure>()) {
                    Ok(stop) => *stop,
                    Err(Ok(failure)) => Stop::Failed(failure),
                    Err(Err(other)) => fail("exception", other.to_string()),
                })
            }
        }
    }
}

impl<S: State> Runner for OnTierce<'_, S> {
    fn context(&mut self) -> &mut Context {
        self.store.data_mut()
    }

    fn apply(&mut self, code: &Code, arguments: [Name; 3], fuel: u64) -> (Result<(), Stop>, u64, Option<Tier>) {
        self.store.set_fuel(fuel);
        if let Some(deadline) = self.deadline {
            self.store.set_deadline(deadline);
        }
        if self.chain.profiler.is_some() {
            self.store.start_profile();
        }
        let ended = (self.call(code, arguments), self.store.fuel_used(), self.store.last_tier());
        if let Some(profiler) = &self.chain.profiler {
            profiler(arguments[0], self.store.take_profile());
        }
        self.store.reset();
        ended
    }

    fn validate(&mut self, code: &Code) -> Result<(), Stop> {
        match self.chain.contracts.find(code).map_or_else(|| self.chain.contracts.link(code), Ok) {
            Ok(contract) => {
                self.deployed.insert(code.hash, contract);
                Ok(())
            }
            Err(Error::Engine(refusal @ (tierce::Error::Invalid(_) | tierce::Error::Link(_)))) => {
                Err(fail("wasm_serialization_error", refusal.to_string()))
            }
            Err(local) => Err(Stop::Local(Box::new(local))),
        }
    }
}
