//! The witnesses of a type: destroying, copying and moving its values, and their tags.

use std::convert::Infallible;
use std::sync::Arc;

use crate::cases::Cases;
use crate::kind::{FIRST_HANDLE, Kind, read_handle};
use crate::program::{Program, Visitor};
use crate::shape::Shape;

/// Whoever counts the references that values hold.
pub trait Owner {
    fn retain(&mut self, kind: Kind, handle: u64);
    fn release(&mut self, kind: Kind, handle: u64);

    /// A value of an opaque type was copied.
    fn retain_opaque(&mut self, id: u16, value: &[u8]);
    fn release_opaque(&mut self, id: u16, value: &[u8]);
}

/// All that the witnesses read. Types that are equal in this share one.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Witness {
    pub size: usize,
    pub program: Program,
    pub cases: Option<Box<Cases>>,
}

/// An instantiated layout, ready to work on values. Each method panics unless a value has the type's size.
#[derive(Clone, Debug)]
pub struct Type {
    pub(crate) shape: Arc<Shape>,
    pub(crate) depth: u32,
    pub(crate) witness: Arc<Witness>,
    pub(crate) passing: Arc<Program>,
    #[cfg(feature = "jit")]
    pub(crate) code: Option<Arc<crate::jit::Code>>,
}

struct Counting<'a, O, const RETAINS: bool> {
    value: &'a [u8],
    owner: &'a mut O,
}

impl<O: Owner, const RETAINS: bool> Visitor for Counting<'_, O, RETAINS> {
    type Stop = Infallible;

    #[inline]
    fn handle(&mut self, offset: usize, kind: Kind, _: bool) -> Result<(), Infallible> {
        match read_handle(self.value, offset) {
            ..FIRST_HANDLE => {}
            handle if RETAINS => self.owner.retain(kind, handle),
            handle => self.owner.release(kind, handle),
        }
        Ok(())
    }

    fn call_out(&mut self, offset: usize, len: usize, id: u16) -> Result<(), Infallible> {
        let witness = if RETAINS { O::retain_opaque } else { O::release_opaque };
        witness(self.owner, id, &self.value[offset..][..len]);
        Ok(())
    }
}

/// Returns what compiled code gives, if the type has any.
macro_rules! if_compiled {
    ($ty:expr, $witness:ident($($argument:expr),*)) => {
        #[cfg(feature = "jit")]
        if let Some(code) = &$ty.code {
            return code.$witness($($argument),*);
        }
    };
}

impl Type {
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// What finds the handles of a value.
    pub fn program(&self) -> &Program {
        &self.witness.program
    }

    /// What [`Type::pass`] runs.
    pub fn passing_program(&self) -> &Program {
        &self.passing
    }

    /// Whether the two have one structure, whatever names they were made through.
    #[inline]
    pub fn matches(&self, other: &Type) -> bool {
        self.shape.digest == other.shape.digest
    }

    pub fn shares_witnesses_with(&self, other: &Type) -> bool {
        Arc::ptr_eq(&self.witness, &other.witness)
    }

    /// The memory that its witnesses take, as a program or as machine code.
    pub fn witness_bytes(&self) -> usize {
        if_compiled!(self, bytes());
        self.witness.program.bytes() + self.witness.cases.as_deref().map_or(0, Cases::bytes)
    }

    #[inline]
    pub(crate) fn check_sizes<const N: usize>(&self, sizes: [usize; N]) {
        assert!(sizes == [self.witness.size; N], "a value must have the size of its type");
    }

    #[inline]
    fn count<const RETAINS: bool>(&self, value: &[u8], owner: &mut impl Owner) {
        let Ok(()) = self.witness.program.run(value, &mut Counting::<_, RETAINS> { value, owner });
    }

    #[inline]
    pub fn destroy(&self, value: &[u8], owner: &mut impl Owner) {
        if_compiled!(self, destroy(value, owner));
        self.check_sizes([value.len()]);
        self.count::<false>(value, owner);
    }

    #[inline]
    pub fn initialize_with_copy(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        if_compiled!(self, initialize_with_copy(to, from, owner));
        self.initialize_with_take(to, from);
        self.count::<true>(from, owner);
    }

    /// `from` must not be destroyed afterwards.
    #[inline]
    pub fn initialize_with_take(&self, to: &mut [u8], from: &[u8]) {
        if_compiled!(self, initialize_with_take(to, from));
        self.check_sizes([to.len(), from.len()]);
        to.copy_from_slice(from);
    }

    /// It retains before it releases, since both values may refer to one object.
    #[inline]
    pub fn assign_with_copy(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        if_compiled!(self, assign_with_copy(to, from, owner));
        self.check_sizes([to.len(), from.len()]);
        self.count::<true>(from, owner);
        self.assign_with_take(to, from, owner);
    }

    /// `from` must not be destroyed afterwards.
    #[inline]
    pub fn assign_with_take(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        if_compiled!(self, assign_with_take(to, from, owner));
        self.check_sizes([to.len(), from.len()]);
        self.count::<false>(to, owner);
        to.copy_from_slice(from);
    }

    /// An enum's case: those with a payload come first. `None` for an invalid tag, or a type that is no enum.
    #[inline]
    pub fn get_tag(&self, value: &[u8]) -> Option<u32> {
        let cases = self.witness.cases.as_ref()?;
        if_compiled!(self, get_tag(value));
        self.check_sizes([value.len()]);
        cases.get(value)
    }

    /// For a case with a payload, that must be in place already. Nothing is released. Panics if there is no such case.
    #[inline]
    pub fn set_tag(&self, value: &mut [u8], case: u32) {
        let cases = self.witness.cases.as_ref().filter(|cases| case < cases.count()).expect("the type has this case");
        if_compiled!(self, set_tag(value, case));
        self.check_sizes([value.len()]);
        cases.set(value, case);
    }
}
