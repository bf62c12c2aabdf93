//! The engine's behaviour, through its public API.

// Tests that need machine code are compiled out of a portable build, which leaves their helpers unused.
#![cfg_attr(tierce_portable, allow(dead_code, unused_imports))]

#[macro_use]
mod rig;

#[cfg(not(tierce_portable))]
mod cache;
mod caps;
mod contracts;
mod deadlines;
mod differential;
mod example;
mod extremes;
mod floats;
mod fuel;
mod gas;
mod guide;
mod host_calls;
mod host_faults;
mod host_process;
mod host_thread;
mod instrumentation;
mod isolation;
mod layouts;
mod linking;
mod loading;
mod memcpy;
mod memory;
#[cfg(not(tierce_portable))]
mod mid_call;
mod optimizations;
mod pool;
#[cfg(tierce_portable)]
mod portable;
mod profile;
mod promises;
mod rules;
mod runs;
mod schedules;
#[cfg(not(tierce_portable))]
mod signals;
mod specification;
mod stack;
mod store_items;
#[cfg(not(tierce_portable))]
mod supervision;
#[cfg(not(tierce_portable))]
mod surroundings;
mod text;
#[cfg(not(tierce_portable))]
mod tier_up;
mod tiers;
mod trap_order;
mod traps;
#[cfg(not(tierce_portable))]
mod unpaid_work;
mod validation;
#[cfg(not(tierce_portable))]
mod verifier;
#[cfg(not(tierce_portable))]
mod worker;
