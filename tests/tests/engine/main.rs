//! The engine's behaviour, through its public API.

#[macro_use]
mod rig;

mod deadlines;
mod differential;
mod example;
mod floats;
mod fuel;
mod host_calls;
mod isolation;
mod linking;
mod loading;
mod memory;
mod pool;
mod signals;
mod specification;
mod stack;
mod tier_up;
mod tiers;
mod traps;
mod worker;
