//! Copying a value that is not trusted: its tags are checked, its padding is cleared, and its handles are reported.

use crate::bits::Values;
use crate::kind::{Kind, read_handle};
use crate::program::Visitor;
use crate::witness::Type;

/// Why a value cannot be passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("an enum in the value has an invalid tag")]
    InvalidTag,
    #[error("byte {offset} of the value holds no handle of the declared kind")]
    ForgedHandle { offset: usize },
    #[error("the value holds a type of the host's own")]
    Opaque,
}

struct Copier<'a, F> {
    from: &'a [u8],
    to: &'a mut [u8],
    admit: F,
    steps: u32,
}

impl<F: FnMut(usize, Kind, u64) -> bool> Visitor for Copier<'_, F> {
    type Stop = Refusal;

    fn handle(&mut self, offset: usize, kind: Kind, may_be_zero: bool) -> Result<(), Refusal> {
        let handle = read_handle(self.from, offset);
        let is_good = if handle == 0 { may_be_zero } else { (self.admit)(offset, kind, handle) };
        is_good.then_some(()).ok_or(Refusal::ForgedHandle { offset })
    }

    fn call_out(&mut self, _: usize, _: usize, _: u16) -> Result<(), Refusal> {
        Err(Refusal::Opaque)
    }

    fn plain(&mut self, offset: usize, len: usize) {
        self.to[offset..][..len].copy_from_slice(&self.from[offset..][..len]);
    }

    fn decided_by(&mut self, test: &Values) {
        test.field.write(self.to, test.field.read(self.from));
    }

    fn take_steps(&mut self, steps: usize) {
        self.steps += steps as u32;
    }

    fn refuse(&mut self) -> Result<(), Refusal> {
        Err(Refusal::InvalidTag)
    }
}

impl Type {
    /// Copies the bits that mean something, but for handles, and clears the others. `admit` is given the offset, kind
    /// and number of each handle, and says whether it is real. Also gives the steps that it took: one for each
    /// operation, and one for each stretch of bits that a test reads.
    #[inline]
    pub fn pass(
        &self,
        from: &[u8],
        to: &mut [u8],
        admit: impl FnMut(usize, Kind, u64) -> bool,
    ) -> (Result<(), Refusal>, u32) {
        self.check_sizes([from.len(), to.len()]);
        to.fill(0);
        let mut copier = Copier { from, to, admit, steps: 0 };
        (self.passing_program().run(from, &mut copier), copier.steps)
    }
}
