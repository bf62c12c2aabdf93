//! The chain's limits on a contract, which a privileged contract reads and sets.

use super::parameters::refuse_unmet;
use crate::error::Stop;
use crate::packing::packed_fields;

/// In the order in which they are packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WasmLimits {
    pub mutable_global_bytes: u32,
    pub table_elements: u32,
    pub section_elements: u32,
    /// The address at which data segments must have ended.
    pub data_end: u32,
    /// Of one function's locals and operands.
    pub frame_bytes: u32,
    /// The function itself counts as one.
    pub nesting: u32,
    pub symbol_bytes: u32,
    pub module_bytes: u32,
    pub function_bytes: u32,
    pub pages: u32,
    /// It is only kept. The engine bounds a stack by its size.
    pub call_depth: u32,
}
packed_fields!(
    WasmLimits: mutable_global_bytes, table_elements, section_elements, data_end, frame_bytes, nesting, symbol_bytes,
    module_bytes, function_bytes, pages, call_depth
);

impl WasmLimits {
    pub const DEFAULT: WasmLimits = WasmLimits {
        mutable_global_bytes: 1024,
        table_elements: 1024,
        section_elements: 8192,
        data_end: 64 << 10,
        frame_bytes: 8192,
        nesting: 1024,
        symbol_bytes: 8192,
        module_bytes: 20 << 20,
        function_bytes: 20 << 20,
        pages: 528,
        call_depth: 251,
    };

    /// These, but none lower than in the system contract's preset `high`.
    pub fn at_least_high(self) -> WasmLimits {
        let default = WasmLimits::DEFAULT;
        WasmLimits {
            mutable_global_bytes: self.mutable_global_bytes.max(8192),
            table_elements: self.table_elements.max(8192),
            section_elements: self.section_elements.max(default.section_elements),
            data_end: self.data_end.max(1 << 20),
            frame_bytes: self.frame_bytes.max(default.frame_bytes),
            nesting: self.nesting.max(default.nesting),
            symbol_bytes: self.symbol_bytes.max(default.symbol_bytes),
            module_bytes: self.module_bytes.max(default.module_bytes),
            function_bytes: self.function_bytes.max(default.function_bytes),
            pages: self.pages.max(default.pages),
            call_depth: self.call_depth.max(1024),
        }
    }

    pub fn check(&self) -> Result<(), Stop> {
        refuse_unmet([
            ("max_section_elements", self.section_elements >= 4),
            ("max_func_local_bytes", self.frame_bytes >= 8),
            ("max_nested_structures", self.nesting >= 1),
            ("max_symbol_bytes", self.symbol_bytes >= 32),
            ("max_module_bytes", self.module_bytes >= 256),
            ("max_code_bytes", self.function_bytes >= 32),
            ("max_pages", self.pages >= 1),
            ("max_call_depth", self.call_depth >= 2),
        ])
    }
}
