//! The schedule that is weighted from `cargo xtask bench fuel-time`. `docs/metering.md` says how.

use super::Schedule;
use crate::opcode::Opcode;

pub(super) fn version_1() -> Schedule {
    Schedule {
        operators: Opcode::ALL.iter().map(|_| 1).collect(),
        per_local: 1,
        per_word: 1,
        per_element: 1,
        per_page: 8192,
    }
}
