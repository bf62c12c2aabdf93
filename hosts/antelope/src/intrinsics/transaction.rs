//! Reading the transaction that is running.

use super::Memory;
use super::action::read_into;
use crate::context::Context;
use crate::error::{Stop, require};
use crate::packing::Reader;
use crate::transaction::Header;

/// For passing one action in search of another.
const FUEL_PER_ACTION: u64 = 100;

fn next_action<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Stop> {
    let start = reader.0;
    reader.take(16)?;
    let claims = reader.length()?;
    reader.take(16 * claims as usize)?;
    reader.bytes()?;
    Ok(&start[..start.len() - reader.0.len()])
}

#[doc(hidden)]
impl Context {
    pub fn header(&self) -> Header {
        self.transaction.header
    }

    pub fn packed_transaction(&self) -> &[u8] {
        &self.transaction.packed
    }

    pub fn publication_time(&self) -> u64 {
        self.transaction.published_us
    }

    pub fn read_transaction(&self, memory: &mut impl Memory, to: u32, len: u32) -> Result<u32, Stop> {
        read_into(memory, to, len, &self.transaction.packed)
    }

    /// The kind is 0 for a context-free action, and 1 for another.
    pub fn get_action(&mut self, memory: &mut impl Memory, [kind, index, to, len]: [u32; 4]) -> Result<u32, Stop> {
        memory.span(to, len)?;
        require!(kind < 2, "action_not_found_exception", "there is no kind {kind} of action");
        let mut reader = Reader(&self.transaction.packed);
        reader.read::<Header>()?;
        for list in 0..=kind {
            for position in 0..reader.length()? {
                self.run.owed += FUEL_PER_ACTION;
                let action = next_action(&mut reader)?;
                if (list, position) == (kind, index) {
                    return memory.fill_if_room(to, len, action);
                }
            }
        }
        Ok(u32::MAX)
    }

    pub fn get_context_free_data(&self, memory: &mut impl Memory, index: u32, to: u32, len: u32) -> Result<u32, Stop> {
        memory.span(to, len)?;
        require!(self.action.is_context_free, "unaccessible_api", "only a context-free action has context-free data");
        let data = self.transaction.context_free_data.get(index as usize);
        data.map_or(Ok(u32::MAX), |data| read_into(memory, to, len, data))
    }
}
