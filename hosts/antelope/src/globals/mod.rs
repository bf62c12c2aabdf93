//! What is true of the whole chain, and what privileged contracts can change of that.

mod parameters;
mod producers;
mod wasm_limits;

use std::io;

pub use parameters::Parameters;
pub use producers::{Producer, Promotion, Schedule, Schedules};
pub(crate) use wasm_limits::WasmLimits;

use crate::ledger;
use crate::packing::packed_fields;
use crate::settings::{Block, Settings};
use crate::state::State;

/// It is one record of the state, from its first change on. Until then the settings give it.
#[derive(Clone, Debug)]
pub struct Globals {
    pub(crate) parameters: Parameters,
    pub(crate) wasm_limits: WasmLimits,
    /// Each feature's digest, with the number of the first block in which it is active.
    pub(crate) features: Vec<([u8; 32], u32)>,
    pub(crate) schedules: Schedules,
}
packed_fields!(Globals: parameters, wasm_limits, features, schedules);

impl Globals {
    /// `pages` is the engine's limit on a memory.
    pub fn load(state: &dyn State, settings: &Settings, pages: u32) -> io::Result<Globals> {
        let narrow = |depth: u32| depth.try_into().unwrap_or(u16::MAX);
        Ok(ledger::read(state, &ledger::globals())?.unwrap_or_else(|| Globals {
            parameters: Parameters {
                max_inline_action_size: settings.max_inline_bytes,
                max_inline_action_depth: narrow(settings.max_inline_depth),
                max_authority_depth: narrow(settings.max_authority_depth),
                max_action_return_value_size: settings.max_return_bytes,
                ..Parameters::default()
            },
            wasm_limits: WasmLimits { pages, ..WasmLimits::DEFAULT },
            features: settings.features.iter().map(|digest| (*digest, 0)).collect(),
            schedules: Schedules::at_genesis(None),
        }))
    }

    pub(crate) fn is_active(&self, feature: [u8; 32], block: Block) -> bool {
        self.features.iter().any(|(digest, from)| *digest == feature && *from <= block.number)
    }
}
