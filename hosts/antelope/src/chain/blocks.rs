//! What a node does in a block besides users' transactions: `onblock`, deferred transactions, and new producers.

use std::io;
use std::ops::Bound::{Excluded, Included};

use super::Chain;
use crate::action::Action;
use crate::arguments::names;
use crate::error::{Error, Failure, OUT_OF_FUEL};
use crate::execute::Origin;
use crate::globals::{Promotion, Schedules};
use crate::ledger;
use crate::name::Name;
use crate::overlay::Overlay;
use crate::packing::{Packed, pack_bytes};
use crate::receipt::Receipt;
use crate::state::{Entry, Key, State};
use crate::transaction::Transaction;
use crate::waiting::Waiting;

/// Names a deferred transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeferredId {
    /// The contract that deferred it. A transaction that delayed itself has the empty name.
    pub sender: Name,
    /// The number that the contract gave it.
    pub id: u128,
}

/// What became of a deferred transaction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeferredReceipt {
    /// Its own outcome. If it was too late to run, the failure is `expired_tx_exception`.
    pub receipt: Receipt,
    /// The outcome of the action `onerror`, with which a contract hears that its transaction failed.
    pub on_error: Option<Receipt>,
}

/// Gives the active producers the permissions of `eosio.prods`, at no cost in RAM.
pub(super) fn seat_producers(state: &mut Overlay) -> io::Result<()> {
    let names: Vec<_> = state.globals.schedules.active.producers.iter().map(|producer| producer.name).collect();
    let Some(account) = state.account(Name::PRODUCERS)? else { return Ok(()) };
    let seated = account.clone().into_owned().governed_by(&names, true);
    if seated.permissions != account.permissions {
        state.accounts.insert(Name::PRODUCERS, seated);
    }
    Ok(())
}

impl<S: State> Chain<S> {
    /// Runs the action `onblock`, with which each block begins. `header` is the packed header of the block before.
    ///
    /// A failure changes nothing, and the block goes on. The active producers then get `eosio.prods` back, if it was
    /// taken from them.
    pub fn push_on_block(&mut self, header: &[u8]) -> Result<Receipt, Error> {
        let action = Action::new(Name::SYSTEM, names::ON_BLOCK, header.into()).authorized_by(Name::SYSTEM);
        let receipt = self.push_from(Origin::Block, &Transaction::new([action]), None)?;
        self.change(seat_producers).map(|()| receipt)
    }

    /// The first `most` deferred transactions whose time has come, the earliest first, and then by sender and id.
    ///
    /// It leaves out those that were sent in this block, so that one which defers itself again cannot hold a node up.
    pub fn due_deferred(&self, most: usize) -> Result<Vec<DeferredId>, Error> {
        let last = ledger::due(self.latest_due_us()?, Name(u64::MAX), u128::MAX);
        let (mut due, mut bound) = (Vec::new(), Included(ledger::due(0, Name::default(), 0)));
        while due.len() < most
            && let Some(key) = self.state.first_from(bound.as_ref())?.filter(|key| *key <= last)
            && let Key { entry: Entry::Sorted(_, [_, sender, high, low], _), .. } = key
        {
            let (sender, id) = (Name(sender), u128::from(high) << 64 | u128::from(low));
            if ledger::read::<u64>(&*self.state, &key)? < Some(self.block.time_us) {
                due.push(DeferredId { sender, id });
            }
            bound = Excluded(key);
        }
        Ok(due)
    }

    /// Once deferred transactions are disabled, all that are waiting can be retired.
    fn latest_due_us(&self) -> Result<u64, Error> {
        Ok(if self.context(true)?.has_disabled_deferred() { u64::MAX } else { self.block.time_us })
    }

    /// Runs a deferred transaction, and removes it whatever its outcome. Gives `None` if there is none such that is due.
    ///
    /// After an error it is still waiting, so a node that goes on should pass over it until it has expired.
    pub fn push_deferred(&mut self, deferred: DeferredId) -> Result<Option<DeferredReceipt>, Error> {
        let (DeferredId { sender, id }, now_us) = (deferred, self.block.time_us);
        let latest_due_us = self.latest_due_us()?;
        let waiting = ledger::read::<Waiting>(&*self.state, &ledger::deferred(sender, id))?;
        let Some(Waiting { published_us, expires_us, packed, .. }) = waiting.filter(|it| it.due_us <= latest_due_us)
        else {
            return Ok(None);
        };
        let (mut on_error, mut is_removed) = (None, false);
        let mut receipt = Receipt::default();
        if expires_us < now_us || self.context(true)?.has_disabled_deferred() {
            receipt.failure = Some(Failure::new("expired_tx_exception", "the deferred transaction has expired"));
        } else {
            let transaction = Transaction::unpack(&packed).map_err(io::Error::other)?;
            receipt = self.push_from(Origin::Deferred { published_us }, &transaction, Some(deferred))?;
            is_removed = receipt.failure.is_none();
            if receipt.failure.as_ref().is_some_and(|it| it.exception != OUT_OF_FUEL) && sender != Name::default() {
                let mut data = id.to_packed();
                pack_bytes(&packed, &mut data);
                let notice = Transaction::new([Action::new(Name::SYSTEM, names::ON_ERROR, data).authorized_by(sender)]);
                let heard = self.push_from(Origin::Failure { published_us, sender }, &notice, Some(deferred))?;
                is_removed = on_error.insert(heard).failure.is_none();
            }
        }
        if !is_removed {
            self.change(|state| retire(state, deferred))?;
        }
        Ok(Some(DeferredReceipt { receipt, on_error }))
    }

    /// The schedules of producers.
    pub fn schedules(&self) -> Result<&Schedules, Error> {
        Ok(&self.globals()?.schedules)
    }

    /// Moves a schedule on. Gives whether there was one at that stage, and whether the next stage was free for it.
    pub fn promote_producers(&mut self, promotion: Promotion) -> Result<bool, Error> {
        self.change(|state| {
            let (has_moved, _) = state.change_globals(|globals| globals.schedules.promote(promotion));
            seat_producers(state).map(|()| has_moved)
        })
    }
}

/// Removes a deferred transaction, and refunds its RAM.
pub(super) fn retire(state: &mut Overlay, DeferredId { sender, id }: DeferredId) -> io::Result<()> {
    Waiting::take(state, sender, id)?.map_or(Ok(()), |waiting| state.add_ram_usage(waiting.payer, -waiting.ram()))
}
