//! Runs a transaction's actions, notifications and inline actions in Leap's order.

use tierce::Tier;

use crate::account::Code;
use crate::action::{Action, Transaction};
use crate::authority::{self, Backing};
use crate::context::{ActionContext, Context, Run};
use crate::error::{Error, Stop, UNKNOWN_ACCOUNT, require};
use crate::name::Name;
use crate::receipt::{Receipt, Trace};
use crate::state::State;

/// What delivering an action to one receiver costs, so that fuel bounds a transaction's traces too.
const FUEL_PER_RECEIVER: u64 = 1000;

/// An engine, with a context. Benchmarks put other engines under the same logic through this.
pub trait Runner {
    /// What its host functions work on.
    fn context(&mut self) -> &mut Context;

    /// Calls `apply` on a fresh instance. Gives how that ended, the fuel used, and the tier.
    fn apply(&mut self, code: &Code, arguments: [Name; 3], fuel: u64) -> (Result<(), Stop>, u64, Option<Tier>);
}

/// `state` is the one that the context has. The changes stay in the context, for the caller to commit or drop.
pub fn execute(runner: &mut impl Runner, state: &dyn State, transaction: &Transaction) -> Result<Receipt, Error> {
    let receipt = Receipt { traces: Vec::with_capacity(transaction.actions.len()), ..Receipt::default() };
    let mut execution = Execution { runner, state, receipt };
    match execution.run(transaction) {
        Ok(()) | Err(Stop::Exit) => Ok(execution.receipt),
        Err(Stop::Failed(failure)) => Ok(Receipt { failure: Some(*failure), ..execution.receipt }),
        Err(Stop::Local(error)) => Err(*error),
    }
}

struct Execution<'a, R> {
    runner: &'a mut R,
    state: &'a dyn State,
    receipt: Receipt,
}

impl<R: Runner> Execution<'_, R> {
    fn run(&mut self, transaction: &Transaction) -> Result<(), Stop> {
        admit(self.runner.context(), transaction)?;
        for (actions, is_context_free) in [(&transaction.context_free_actions, true), (&transaction.actions, false)] {
            actions
                .iter()
                .try_for_each(|action| self.run_action(action.clone(), Name::default(), is_context_free, 0))?;
        }
        Ok(())
    }

    fn run_action(&mut self, action: Action, sender: Name, is_context_free: bool, depth: u32) -> Result<(), Stop> {
        let mut receivers = Vec::with_capacity(4);
        receivers.push(action.account);
        self.runner.context().action =
            ActionContext { action, sender, is_context_free, receivers, ..Default::default() };
        let mut position = 0;
        while let Some(&receiver) = self.runner.context().action.receivers.get(position) {
            self.deliver(receiver, depth)?;
            position += 1;
        }

        let context = self.runner.context();
        let sent = [
            (std::mem::take(&mut context.action.context_free_inline), true),
            (std::mem::take(&mut context.action.inline), false),
        ];
        let fits = depth < context.settings.max_inline_depth || sent.iter().all(|(actions, _)| actions.is_empty());
        require!(fits, "transaction_exception", "inline actions are nested more than {depth} deep");
        for (actions, is_context_free) in sent {
            for (action, sender) in actions {
                self.run_action(action, sender, is_context_free, depth + 1)?;
            }
        }
        Ok(())
    }

    fn deliver(&mut self, receiver: Name, depth: u32) -> Result<(), Stop> {
        let context = self.runner.context();
        let max_fuel = context.settings.max_fuel;
        self.receipt.fuel_used = (self.receipt.fuel_used + FUEL_PER_RECEIVER).min(max_fuel);
        require!(self.receipt.fuel_used < max_fuel, "tx_cpu_usage_exceeded", "the transaction ran out of fuel");
        let account = self.state.account(receiver)?;
        require!(account.is_some(), UNKNOWN_ACCOUNT, "there is no account {receiver} to notify");
        let is_privileged = account.as_ref().is_some_and(|account| account.privileged);
        context.run = Run { receiver, is_privileged, ..Run::default() };
        let arguments @ [_, first_receiver, action] = [receiver, context.action().account, context.action().name];

        let (ended, fuel_used, tier) = match account.as_ref().and_then(|account| account.code.as_ref()) {
            Some(code) => self.runner.apply(code, arguments, max_fuel - self.receipt.fuel_used),
            None => (Ok(()), 0, None),
        };
        let context = self.runner.context();
        let ended = match ended {
            Ok(()) | Err(Stop::Exit) => check_ram(context),
            failed => failed,
        };
        let Run { console, return_value, ram_deltas, .. } = std::mem::take(&mut context.run);
        let console =
            String::from_utf8(console).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
        self.receipt.fuel_used += fuel_used;
        let (account, fuel_used) = (first_receiver, fuel_used + FUEL_PER_RECEIVER);
        self.receipt.traces.push(Trace {
            receiver,
            account,
            action,
            depth,
            console,
            return_value,
            ram_deltas,
            fuel_used,
            tier,
        });
        ended
    }
}

fn admit(context: &Context, transaction: &Transaction) -> Result<(), Stop> {
    let (state, actions) = (&*context.state.committed, &transaction.actions);
    for action in &transaction.context_free_actions {
        require!(action.authorization.is_empty(), "transaction_exception", "a context-free action claims a permission");
    }
    let mut all = transaction.context_free_actions.iter().chain(actions);
    all.try_for_each(|action| authority::check_names(state, action, "transaction_exception"))?;
    let claims_any = actions.iter().any(|action| !action.authorization.is_empty());
    if context.is_read_only {
        require!(!claims_any, "transaction_exception", "a read-only transaction claims a permission");
        return Ok(());
    }
    require!(
        claims_any || !context.settings.require_authorization,
        "tx_no_auths",
        "the transaction claims no permission"
    );
    let backing = transaction.keys.as_deref().map_or(Backing::Everything, Backing::Keys);
    actions
        .iter()
        .try_for_each(|action| authority::check_claims(state, action, backing, context.settings.max_authority_depth))
}

/// Only the net change counts, so a contract may move rows about.
fn check_ram(context: &Context) -> Result<(), Stop> {
    let Run { receiver, is_privileged, ram_deltas, .. } = &context.run;
    for (payer, _) in ram_deltas.iter().filter(|(payer, delta)| *delta > 0 && payer != receiver) {
        require!(
            context.state.committed.account(*payer)?.is_some(),
            UNKNOWN_ACCOUNT,
            "there is no account {payer} to pay"
        );
        let may_bill = *is_privileged || *receiver == context.action().account && context.has_authority_of(*payer);
        require!(may_bill, "unauthorized_ram_usage_increase", "{receiver} may not raise the RAM use of {payer}");
    }
    Ok(())
}
