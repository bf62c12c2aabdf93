//! Runs a transaction's actions, notifications and inline actions in Leap's order.

use std::borrow::Cow;

use tierce::Tier;

use crate::account::Code;
use crate::action::Action;
use crate::context::{ActionContext, Context, Run, TransactionContext};
use crate::error::{Error, Stop, fail, out_of_fuel, require, unknown_account};
use crate::name::Name;
use crate::receipt::{Receipt, Trace};
use crate::state::State;
use crate::transaction::Transaction;
use crate::{admission, native};

/// What delivering an action to one receiver costs, so that fuel bounds a transaction's traces too.
const FUEL_PER_RECEIVER: u64 = 1000;

/// An engine, with a context. Benchmarks put other engines under the same logic through this.
pub trait Runner {
    /// What its host functions work on.
    fn context(&mut self) -> &mut Context;

    /// Calls `apply` on a fresh instance. Gives how that ended, the fuel used, and the tier.
    fn apply(&mut self, code: &Code, arguments: [Name; 3], fuel: u64) -> (Result<(), Stop>, u64, Option<Tier>);

    /// Fails unless the code is valid and links.
    fn validate(&mut self, _code: &Code) -> Result<(), Stop> {
        Err(fail("wasm_serialization_error", "this engine takes no new code"))
    }
}

/// Where a transaction comes from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    /// A user. Only these are checked before they run.
    Signed,
    /// The chain itself.
    Block,
    /// It has waited since this time.
    Deferred { published_us: u64 },
    /// It tells `sender`, in place of the action's own account, that a deferred transaction failed.
    Failure { published_us: u64, sender: Name },
}

/// `state` is the one that the context has. The changes stay in the context, for the caller to commit or drop.
pub fn execute(runner: &mut impl Runner, state: &dyn State, transaction: &Transaction) -> Result<Receipt, Error> {
    execute_from(Origin::Signed, runner, state, transaction)
}

pub(crate) fn execute_from(
    origin: Origin,
    runner: &mut impl Runner,
    state: &dyn State,
    transaction: &Transaction,
) -> Result<Receipt, Error> {
    let receipt = Receipt { traces: Vec::with_capacity(transaction.actions.len().max(4)), ..Receipt::default() };
    let mut execution = Execution { runner, state, receipt };
    match execution.run(origin, transaction) {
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

/// An action that is yet to run.
struct Queued {
    action: Action,
    receiver: Name,
    sender: Name,
    is_context_free: bool,
    depth: u32,
}

impl<'a, R: Runner> Execution<'a, R> {
    fn run(&mut self, origin: Origin, transaction: &Transaction) -> Result<(), Stop> {
        let context = self.runner.context();
        let (published_us, receiver) = match origin {
            Origin::Signed | Origin::Block => (context.block.time_us, None),
            Origin::Deferred { published_us } => (published_us, None),
            Origin::Failure { published_us, sender } => (published_us, Some(sender)),
        };
        context.transaction = TransactionContext::new(transaction, published_us);
        let is_signed = origin == Origin::Signed;
        if is_signed {
            admission::admit(context, transaction)?;
        }

        // A transaction that delays itself runs its context-free actions at once, and the others later.
        let is_delayed = is_signed && transaction.header.delay_sec > 0;
        let context_free = transaction.context_free_actions.iter().filter(|_| is_signed).map(|action| (action, true));
        let others = transaction.actions.iter().filter(|_| !is_delayed).map(|action| (action, false));
        for (action, is_context_free) in context_free.chain(others) {
            let (action, receiver) = (action.clone(), receiver.unwrap_or(action.account));
            self.run_with_inline(Queued { action, receiver, sender: Name::default(), is_context_free, depth: 0 })?;
        }

        let context = self.runner.context();
        if is_delayed {
            admission::delay(context, transaction)?;
        }
        if is_signed {
            admission::note_use(context, transaction)?;
        }
        context.state.check_ram_limits()
    }

    /// The chain may allow any depth, so this does not recurse.
    fn run_with_inline(&mut self, first: Queued) -> Result<(), Stop> {
        let (mut first, mut stack) = (Some(first), Vec::new());
        while let Some(Queued { action, receiver, sender, is_context_free, depth }) =
            first.take().or_else(|| stack.pop())
        {
            let mut receivers = Vec::with_capacity(4);
            receivers.push((receiver, sender));
            self.runner.context().action = ActionContext { action, is_context_free, receivers, ..Default::default() };
            let mut position = 0;
            while let Some(&(receiver, sender)) = self.runner.context().action.receivers.get(position) {
                self.deliver(receiver, sender, depth)?;
                position += 1;
            }

            let context = self.runner.context();
            let ActionContext { inline, context_free_inline, .. } = &mut context.action;
            for (sent, is_context_free) in [(inline, false), (context_free_inline, true)] {
                while let Some((action, sender)) = sent.pop() {
                    let fits = depth < context.state.globals.parameters.max_inline_action_depth.into();
                    require!(fits, "transaction_exception", "inline actions are nested more than {depth} deep");
                    stack.push(Queued { receiver: action.account, action, sender, is_context_free, depth: depth + 1 });
                }
            }
        }
        Ok(())
    }

    /// Whether an account is privileged, and its code. The context is not borrowed for them.
    fn contract_of(&mut self, name: Name) -> Result<(bool, Option<Cow<'a, Code>>), Stop> {
        if let Some(changed) = self.runner.context().state.accounts.get(&name) {
            return Ok((changed.privileged, changed.code.clone().map(Cow::Owned)));
        }
        Ok(match self.state.account(name)?.ok_or_else(|| unknown_account(name))? {
            Cow::Borrowed(account) => (account.privileged, account.code.as_ref().map(Cow::Borrowed)),
            Cow::Owned(account) => (account.privileged, account.code.map(Cow::Owned)),
        })
    }

    fn deliver(&mut self, receiver: Name, sender: Name, depth: u32) -> Result<(), Stop> {
        let max_fuel = self.runner.context().max_fuel;
        self.receipt.fuel_used = (self.receipt.fuel_used + FUEL_PER_RECEIVER).min(max_fuel);
        if self.receipt.fuel_used == max_fuel {
            return Err(out_of_fuel());
        }
        let (is_privileged, code) = self.contract_of(receiver)?;
        let context = self.runner.context();
        context.run = Run { receiver, sender, is_privileged, ..Run::default() };
        let mut trace = Trace {
            receiver,
            account: context.action().account,
            action: context.action().name,
            depth,
            ..Trace::default()
        };

        let ended = match self.run_receiver(code, &mut trace, max_fuel - self.receipt.fuel_used) {
            Ok(()) | Err(Stop::Exit) => self.runner.context().settle_ram(),
            failed => failed,
        };
        let Run { console, return_value, ram_deltas, .. } = std::mem::take(&mut self.runner.context().run);
        let console =
            String::from_utf8(console).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
        self.receipt.fuel_used += trace.fuel_used;
        let fuel_used = trace.fuel_used + FUEL_PER_RECEIVER;
        self.receipt.traces.push(Trace { console, return_value, ram_deltas, fuel_used, ..trace });
        ended
    }

    /// Runs the native action if it is one, and then the receiver's code. It notes the fuel and the tier in `trace`.
    fn run_receiver(&mut self, mut code: Option<Cow<'a, Code>>, trace: &mut Trace, fuel: u64) -> Result<(), Stop> {
        if (trace.receiver, trace.account) == (Name::SYSTEM, Name::SYSTEM) {
            let ended = native::apply(self.runner.context(), fuel);
            let owed = self.runner.context().take_owed_fuel();
            trace.fuel_used = owed.min(fuel);
            let new_code = if owed > fuel { Err(out_of_fuel()) } else { ended }?;
            new_code.map_or(Ok(()), |code| self.runner.validate(&code))?;
            (_, code) = self.contract_of(trace.receiver)?;
        }
        let Some(code) = code else { return Ok(()) };
        let arguments = [trace.receiver, trace.account, trace.action];
        let (ended, fuel_used, tier) = self.runner.apply(&code, arguments, fuel - trace.fuel_used);
        (trace.fuel_used, trace.tier) = (trace.fuel_used + fuel_used, tier);
        ended
    }
}
