//! A store: instances that can be linked to one another, their fuel, and the host's state.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Instant;

use super::engine::Engine;
use crate::base::config::Tier;
use crate::base::error::Error;
use crate::vm::activity::HostData;
use crate::vm::gas::GasMeter;
use crate::vm::profile::Profile;
use crate::vm::store::{Refueller, StoreCore};
use crate::vm::tank::Tank;
use crate::vm::watch::Canceller;

/// Owns instances, their fuel, and the host's state `T`. It is cheap: make one for each contract call.
///
/// [`Instance`](crate::Instance), [`Func`](crate::Func) and the like are handles that work only with their store.
pub struct Store<T> {
    pub(crate) core: StoreCore,
    data: T,
    /// Host functions were given this very `T`, so it must not be coerced to another.
    invariant: PhantomData<fn(T) -> T>,
}

impl<T> Store<T> {
    /// An empty store. **Its fuel is unlimited** until [`Store::set_fuel`] is called, so a contract could run for ever.
    #[inline]
    pub fn new(engine: &Engine, data: T) -> Store<T> {
        Store { core: StoreCore::new(Arc::clone(&engine.0)), data, invariant: PhantomData }
    }

    /// The engine that it belongs to.
    pub fn engine(&self) -> &Engine {
        Engine::of(&self.core.engine)
    }

    /// The host's state.
    pub fn data(&self) -> &T {
        &self.data
    }

    /// The host's state.
    pub fn data_mut(&mut self) -> &mut T {
        &mut self.data
    }

    /// Drops the instances and gives the host's state back.
    pub fn into_data(self) -> T {
        self.data
    }

    /// Gives the calls from now on `limit` fuel between them, and starts counting from zero.
    #[inline]
    pub fn set_fuel(&mut self, limit: u64) {
        self.core.tank = Tank::new(limit, &self.core.engine);
        self.core.gas = None;
    }

    /// Has `grant` asked for more fuel whenever a call runs out. The call goes on, unless it gives zero.
    ///
    /// A call ends as it would have with the total as its limit. Every tier asks equally often, and at the same
    /// places among the host calls.
    ///
    /// ```
    /// # let mut config = tierce::Config::default();
    /// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
    /// # let engine = tierce::Engine::new(config)?;
    /// use tierce::{Linker, Module, Outcome, Store};
    ///
    /// let module = Module::new(&engine, r#"(module (func (export "spin") (loop (br 0))))"#)?;
    /// let mut store = Store::new(&engine, vec![20, 30]);
    /// store.set_fuel(10);
    /// store.on_out_of_fuel(|grants| grants.pop().unwrap_or(0));
    /// let spin = Linker::new().instantiate(&mut store, &module)?.returned()?.typed_func::<(), ()>(&store, "spin")?;
    /// assert!(matches!(spin.call(&mut store, ())?, Outcome::OutOfFuel));
    /// assert_eq!(store.fuel_used(), 60);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_out_of_fuel(&mut self, mut grant: impl FnMut(&mut T) -> u64 + Send + 'static) {
        // SAFETY: only this store calls it, with its own data, which is lent to a call and which no `Caller` is using.
        let refueller = Box::new(move |data: HostData| grant(unsafe { &mut *(data.0 as *mut T) }));
        // SAFETY: only the lifetime changes. The box holds `grant` alone, which is `'static`.
        let refueller =
            unsafe { std::mem::transmute::<Box<dyn FnMut(HostData) -> u64 + Send + '_>, Refueller>(refueller) };
        self.core.refueller = Some(refueller);
    }

    /// Holds each of this store's memories to `pages`, as if that were the rules' `memory_pages`. It outlasts a reset.
    ///
    /// `memory.grow` past it gives -1, and instantiating a module whose memory starts larger is [`Error::Invalid`]. It
    /// changes results, so every node must set the same. A cap above the rules' limit is an error.
    pub fn cap_memory_pages(&mut self, pages: u32) -> Result<(), Error> {
        self.core.caps.memory_pages = within_rule("memory_pages", pages, self.core.engine.rules().limits.memory_pages)?;
        Ok(())
    }

    /// Holds this store's calls to `slots` of stack, as if that were the rules' `stack_slots`. It outlasts a reset.
    ///
    /// It changes results, so every node must set the same. A cap above the rules' limit is an error.
    pub fn cap_stack_slots(&mut self, slots: u32) -> Result<(), Error> {
        self.core.caps.stack_slots = within_rule("stack_slots", slots, self.core.engine.rules().stack_slots)?;
        Ok(())
    }

    /// Limits the calls from now on by this meter, in place of [`Store::set_fuel`].
    pub fn set_gas_meter(&mut self, meter: GasMeter) {
        self.core.set_gas_meter(meter);
    }

    /// The meter as it stands now, if the store was given one.
    pub fn gas_meter(&self) -> Option<GasMeter> {
        self.core.gas_meter()
    }

    /// Records where the fuel of the calls from now on goes. They run on the interpreter, whatever the tier.
    pub fn start_profile(&mut self) {
        self.core.profiler = Some(Box::default());
    }

    /// Stops recording, and gives what was recorded.
    pub fn take_profile(&mut self) -> Profile {
        self.core.profiler.take().map(|profiler| profiler.profile).unwrap_or_default()
    }

    /// The fuel used since [`Store::set_fuel`]. After running out, that is the limit.
    pub fn fuel_used(&self) -> u64 {
        self.core.tank.used()
    }

    /// The fuel that is left.
    pub fn fuel_remaining(&self) -> u64 {
        self.core.tank.remaining()
    }

    /// Stops the next call with [`LocalFault::Deadline`](crate::LocalFault::Deadline) if it still runs at this time, and no later call.
    ///
    /// A start function that runs before that call is held to it too. Waiting for a compile is not. A host that makes
    /// several calls for one message wants [`Store::set_lasting_deadline`].
    ///
    /// ```
    /// # let mut config = tierce::Config::default();
    /// # (config.compiler, config.cache_dir) = (tierce::Compiler::None, tierce::CacheDir::None);
    /// # let engine = tierce::Engine::new(config)?;
    /// use tierce::{Error, Linker, LocalFault, Module, Store};
    ///
    /// let module = Module::new(&engine, r#"(module (func (export "spin") (loop (br 0))))"#)?;
    /// let mut store = Store::new(&engine, ());
    /// let spin = Linker::new().instantiate(&mut store, &module)?.returned()?.typed_func::<(), ()>(&store, "spin")?;
    /// store.set_deadline(std::time::Instant::now() + std::time::Duration::from_millis(1));
    /// assert!(matches!(spin.call(&mut store, ()), Err(Error::Local(LocalFault::Deadline))));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_deadline(&mut self, deadline: Instant) {
        self.core.watch.get_or_insert_default().next_call.set_deadline(Some(deadline));
    }

    /// Stops every call that runs at this time or after it, until [`Store::clear_deadline`]. It outlasts a reset.
    pub fn set_lasting_deadline(&mut self, deadline: Instant) {
        self.core.watch.get_or_insert_default().lasting.set_deadline(Some(deadline));
    }

    /// Takes away both kinds of deadline.
    pub fn clear_deadline(&mut self) {
        if let Some(watch) = &mut self.core.watch {
            watch.next_call.set_deadline(None);
            watch.lasting.set_deadline(None);
        }
    }

    /// A handle that stops the next call, and a start function before it, from any thread.
    pub fn canceller(&mut self) -> Canceller {
        self.core.watch.get_or_insert_default().next_call.canceller()
    }

    /// A handle that stops whichever call is running or comes next, from any thread, until the store is reset.
    pub fn lasting_canceller(&mut self) -> Canceller {
        self.core.watch.get_or_insert_default().lasting.canceller()
    }

    /// Pins this store's calls from now on to a tier, in place of [`Config::tier`](crate::Config::tier).
    pub fn set_tier(&mut self, tier: Option<Tier>) {
        self.core.pinned_tier = tier;
    }

    /// For this project's tests. Fuel is handed out in portions of this size, until it is next set. Optimised code counts
    /// as arriving after so many of them, and a loop waits for the code that takes it over.
    #[cfg(feature = "fuzzing")]
    #[doc(hidden)]
    pub fn rehearse_tier_change(&mut self, portion_size: u64, portions: u64) {
        self.core.tank.set_portion_size(portion_size);
        self.core.rehearsal = Some(portions);
    }

    /// The tier on which the latest call or instantiation began.
    pub fn last_tier(&self) -> Option<Tier> {
        self.core.scope.last_tier
    }

    /// Drops the instances, so that old handles no longer work. **The fuel is unlimited again.**
    ///
    /// The host's state, its refuelling, the tier, the caps and a lasting deadline stay.
    pub fn reset(&mut self) {
        self.core.reset();
    }
}

fn within_rule(name: &str, cap: u32, rule: u32) -> Result<u32, Error> {
    let above = || Error::Usage(format!("a cap of {cap} is above the rules' `{name}`, which is {rule}"));
    (cap <= rule).then_some(cap).ok_or_else(above)
}

impl<T: std::fmt::Debug> std::fmt::Debug for Store<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").field("data", &self.data).field("fuel_used", &self.fuel_used()).finish_non_exhaustive()
    }
}

/// A [`Store`], or the [`Caller`](crate::Caller) that stands for it in a host function.
pub trait AsStore: Sealed {
    /// The host's state.
    type Data;
}

/// Only this crate can make one, so only it can reach into a store.
pub struct Token(());
pub(crate) const TOKEN: Token = Token(());

pub trait Sealed {
    fn core(&self, _: Token) -> &StoreCore;

    /// The core, and the address of the host's state, which is borrowed for as long.
    fn parts(&mut self, _: Token) -> (&mut StoreCore, HostData);
}

impl<T> AsStore for Store<T> {
    type Data = T;
}

impl<T> Sealed for Store<T> {
    #[inline]
    fn core(&self, _: Token) -> &StoreCore {
        &self.core
    }

    #[inline]
    fn parts(&mut self, _: Token) -> (&mut StoreCore, HostData) {
        (&mut self.core, HostData::of(&mut self.data))
    }
}
