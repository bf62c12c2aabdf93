//! Lays a module's functions out in one text and resolves their calls, so that it needs no relocation.

use crate::abi::refuel_thunk;
use crate::artifact::LinkedCode;
use crate::machine::{Callee, CompiledFunction, Inlined};
use crate::rules::Rules;
use crate::trap::TrapSite;

/// Constants in the code need this much.
const FUNCTION_ALIGNMENT: usize = 16;
/// No function has more padding.
pub(super) const LINE_BYTES: usize = 64;
const BREAKPOINT: u8 = 0xcc;
const THUNK_OFFSET: u32 = 0;

pub(super) fn link(functions: impl Iterator<Item = CompiledFunction>, rules: &Rules) -> LinkedCode {
    let mut linked = LinkedCode { text: refuel_thunk(rules).to_vec(), ..LinkedCode::default() };
    let mut calls = Vec::new();
    for function in functions {
        linked.text.resize(best_start(linked.text.len(), &function), BREAKPOINT);
        let start = linked.text.len() as u32;
        linked.text.extend_from_slice(&function.code);
        linked.functions.push(start..linked.text.len() as u32);
        linked.sites.extend(function.sites.iter().map(|site| TrapSite { offset: start + site.offset, ..*site }));
        linked.inlined.extend(function.inlined.iter().map(|entry| Inlined { offset: start + entry.offset, ..*entry }));
        calls.extend(function.calls.into_iter().map(|call| (start + call.offset, call.callee)));
    }
    for (offset, callee) in calls {
        let target = match callee {
            Callee::Body(body) => linked.functions[body as usize].start,
            Callee::RefuelThunk => THUNK_OFFSET,
        };
        linked.text[offset as usize..][..4].copy_from_slice(&target.wrapping_sub(offset + 4).to_le_bytes());
    }
    linked
}

/// A short loop runs at half the speed if it lies across two cache lines, so this counts the lines that they touch.
fn best_start(free: usize, function: &CompiledFunction) -> usize {
    let short_loops = || function.loops.iter().filter(|bytes| bytes.len() <= LINE_BYTES);
    let crossings = |start: &usize| {
        short_loops().filter(|bytes| (start + bytes.start) / LINE_BYTES != (start + bytes.end - 1) / LINE_BYTES).count()
    };
    let first = free.next_multiple_of(FUNCTION_ALIGNMENT);
    let starts = (first..first + LINE_BYTES).step_by(FUNCTION_ALIGNMENT);
    starts.min_by_key(|start| (crossings(start), start % (2 * FUNCTION_ALIGNMENT))).unwrap_or(first)
}
