//! One function's machine code, from either back end.

use std::ops::Range;

use crate::trap::TrapSite;
use crate::types::FuncIndex;

/// It holds no address, so it can lie anywhere.
#[derive(Default)]
pub struct CompiledFunction {
    pub code: Vec<u8>,
    /// In the order of their offsets.
    pub sites: Vec<TrapSite>,
    /// What the linker must fill in, if the code is for an artifact.
    pub calls: Vec<CallSite>,
    /// In order. Each holds up to the next, for calls and trap sites.
    pub inlined: Vec<Inlined>,
    /// Where its loops lie, if that is known.
    pub loops: Vec<Range<usize>>,
}

/// The 32-bit displacement of a call.
pub struct CallSite {
    pub offset: u32,
    pub callee: Callee,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Callee {
    Body(u32),
    RefuelThunk,
}

/// From this offset on, the code is of callees that were translated in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inlined {
    pub offset: u32,
    pub callees: InlinedCallees,
}

/// The innermost comes first.
pub type InlinedCallees = [Option<FuncIndex>; 2];
