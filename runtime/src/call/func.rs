//! The host's handle on a function, and untyped calls.

use std::cell::Cell;

use smallvec::{SmallVec, smallvec};
use tierce_compiler::abi::VMFunc;
use tierce_compiler::types::{FuncIndex, FuncType};

use crate::error::Error;
use crate::instance::InstanceId;
use crate::outcome::Outcome;
use crate::store::{AsStore, StoreCore, StoreId, TOKEN};
use crate::value::Val;

/// A handle on a function of an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Func {
    pub(crate) store: StoreId,
    /// The instance that defines it, or that imported it from the host.
    pub(crate) instance: InstanceId,
    pub(crate) index: FuncIndex,
}

impl Func {
    /// Its type.
    pub fn ty<'a>(&self, store: &'a impl AsStore) -> Result<&'a FuncType, Error> {
        let core = store.core(TOKEN);
        core.owns(self.store)?;
        Ok(self.type_in(core))
    }

    /// Calls it. [`Func::typed`] gives a faster way.
    pub fn call(&self, store: &mut impl AsStore, arguments: &[Val]) -> Result<Outcome<Vec<Val>>, Error> {
        let ty = self.ty(store)?;
        if ty.params().len() != arguments.len() {
            return Err(Error::Usage(format!("a function {ty} was given {} arguments", arguments.len())));
        }
        let words = arguments.iter().zip(ty.params()).map(|(value, ty)| value.to_word(*ty, store.core(TOKEN)));
        let mut words: SmallVec<[u64; 8]> = words.chain([Ok(0)]).collect::<Result<_, _>>()?;
        let mut results: SmallVec<[u64; 2]> = smallvec![0; ty.results().len()];
        let (core, data) = store.parts(TOKEN);
        let outcome = Outcome::of(core.call(*self, data, &mut words, &mut results))?;
        // SAFETY: the function returned values of its result types.
        let value = |(word, ty): (&u64, &_)| unsafe { Val::from_word(*ty, *word, core) };
        Ok(outcome.map(|()| results.iter().zip(self.type_in(core).results()).map(value).collect()))
    }

    #[inline]
    pub(crate) fn of_record(record: &VMFunc, store: StoreId) -> Func {
        Func { store, instance: InstanceId(record.instance), index: FuncIndex(record.index) }
    }

    /// # Safety
    /// `word` is zero, or a function reference of this store.
    #[inline]
    pub(crate) unsafe fn from_word(word: u64, core: &StoreCore) -> Option<Func> {
        // SAFETY: a reference is the address of a record in a context that the store keeps.
        unsafe { (word as *const VMFunc).as_ref() }.map(|record| Func::of_record(record, core.id))
    }

    pub(crate) fn to_word(self, core: &StoreCore) -> Result<u64, Error> {
        core.owns(self.store)?;
        Ok(self.record(core).as_ptr() as u64)
    }

    #[inline]
    pub(crate) fn record(self, core: &StoreCore) -> &Cell<VMFunc> {
        let instance = core.instance(self.instance);
        instance.context.func(&instance.module().info, self.index)
    }

    #[inline]
    pub(crate) fn type_in(self, core: &StoreCore) -> &FuncType {
        core.instance(self.instance).module().info.func_type(self.index)
    }
}
