//! Linear memories that the host supplies.

use std::fmt::Debug;
use std::io;

use tierce_compiler::types::MemoryType;

/// Makes the storage of every linear memory, for [`Allocation::OnDemandWith`](crate::Allocation::OnDemandWith).
pub trait MemoryCreator: Debug + Send + Sync {
    /// Storage of no bytes yet, for a memory of this type. An error is a local fault.
    fn create(&self, ty: MemoryType) -> io::Result<Box<dyn LinearMemory>>;
}

/// The storage of one linear memory. It needs no guard pages, because every access to it is checked.
pub trait LinearMemory: Send {
    /// Grows to exactly `bytes` bytes and lends them all, until the next call. They may move.
    ///
    /// What was there must stay, and the rest must be zeros. An error is a local fault.
    fn grow_to(&mut self, bytes: usize) -> io::Result<&mut [u8]>;
}

/// Holds the loan of the host's bytes: nothing touches the storage between one `grow_to` and the next.
pub(super) struct Custom {
    /// Always one. Unlike a box, a vector can move without ending a loan from inside it.
    storage: Vec<Box<dyn LinearMemory>>,
    pub base: usize,
    pub bytes: usize,
    /// Growing failed, which ended the last loan.
    pub is_broken: bool,
}

impl Custom {
    pub fn new(creator: &dyn MemoryCreator, ty: MemoryType) -> io::Result<Custom> {
        Ok(Custom { storage: vec![creator.create(ty)?], base: 1, bytes: 0, is_broken: false })
    }

    pub fn grow_to(&mut self, bytes: usize) -> io::Result<()> {
        (self.base, self.bytes, self.is_broken) = (1, 0, true);
        let lent = self.storage[0].grow_to(bytes)?;
        if lent.len() != bytes {
            return Err(io::Error::other(format!("the host's memory lent {} bytes for {bytes}", lent.len())));
        }
        (self.base, self.bytes, self.is_broken) = (lent.as_mut_ptr() as usize, bytes, false);
        Ok(())
    }
}
