//! Machine code in memory. No page of it is ever writable and executable at once.

#[cfg(feature = "cranelift")]
mod jit;
pub(crate) mod optimized;

use tierce_compiler::trap::TrapCause;
use tierce_compiler::types::FuncIndex;

use crate::module::ModuleData;

impl ModuleData {
    /// What a fault at `pc` means, if that is a trap site of this module. A signal handler calls this.
    pub fn trap_at(&self, pc: usize) -> Option<TrapCause> {
        self.optimized.get()?.trap_at(pc)
    }

    pub fn function_at(&self, pc: usize) -> Option<FuncIndex> {
        Some(self.info.func_of_body(self.optimized.get()?.function_at(pc)?))
    }
}
