//! How a deferred transaction is kept until it runs.

use std::io;

use crate::error::Stop;
use crate::ledger;
use crate::name::Name;
use crate::overlay::Overlay;
use crate::packing::{Packed, Reader};

const OVERHEAD_RAM: i64 = 272;

pub(crate) struct Waiting {
    pub payer: Name,
    pub published_us: u64,
    pub due_us: u64,
    pub expires_us: u64,
    pub packed: Vec<u8>,
}

/// A transaction that delays itself has no sender, and this for its id.
pub(crate) fn id_of_delayed(transaction: [u8; 32]) -> u128 {
    u128::from_le_bytes(std::array::from_fn(|at| transaction[16 + at]))
}

impl Waiting {
    pub fn find(state: &Overlay, sender: Name, id: u128) -> io::Result<Option<Waiting>> {
        state.read(&ledger::deferred(sender, id))
    }

    pub fn take(state: &mut Overlay, sender: Name, id: u128) -> io::Result<Option<Waiting>> {
        Ok(Waiting::find(state, sender, id)?.inspect(|waiting| {
            state.set(ledger::deferred(sender, id), None);
            state.set(ledger::due(waiting.due_us, sender, id), None);
        }))
    }

    pub fn put(&self, state: &mut Overlay, sender: Name, id: u128) {
        state.write(ledger::deferred(sender, id), self);
        state.write(ledger::due(self.due_us, sender, id), &self.published_us);
    }

    pub fn ram(&self) -> i64 {
        OVERHEAD_RAM + self.packed.len() as i64
    }
}

impl Packed for Waiting {
    fn read(reader: &mut Reader<'_>) -> Result<Waiting, Stop> {
        let ((payer, published_us), (due_us, expires_us)) = reader.read()?;
        Ok(Waiting { payer, published_us, due_us, expires_us, packed: std::mem::take(&mut reader.0).to_vec() })
    }

    fn write(&self, packed: &mut Vec<u8>) {
        ((self.payer, self.published_us), (self.due_us, self.expires_us)).write(packed);
        packed.extend_from_slice(&self.packed);
    }
}
