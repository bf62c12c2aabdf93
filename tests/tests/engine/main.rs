//! The engine's behaviour, through its public API.

#[macro_use]
mod rig;

mod differential;
mod example;
mod floats;
mod fuel;
mod host_calls;
mod linking;
mod loading;
mod memory;
mod signals;
mod specification;
mod stack;
mod tier_up;
mod tiers;
mod traps;
mod worker;
