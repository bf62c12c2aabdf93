//! Drops the NaN checks whose bits nobody can see, and turns the others into a branch that is almost never taken.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Function, Inst, InstBuilder, Opcode, Value};

use super::{Sources, instructions};

pub(super) fn run(function: &mut Function, sources: &Sources, checks: &[Inst]) {
    if checks.is_empty() {
        return;
    }
    let visible = visible_values(function, sources);
    // From the last, so that splitting a long block moves each instruction once.
    for &check in checks.iter().rev() {
        let Some(block) = function.layout.inst_block(check) else { continue };
        let [is_nan, canonical, raw] = std::array::from_fn(|position| function.dfg.inst_args(check)[position]);
        let result = function.dfg.first_result(check);
        function.dfg.clear_results(check);
        if visible.contains(result) {
            let (mend, rest) = (function.dfg.make_block(), function.dfg.make_block());
            function.layout.split_block(rest, check);
            function.dfg.attach_block_param(rest, result);
            function.layout.append_block(mend);
            function.layout.set_cold(mend);
            let constant = function.dfg.value_def(canonical).unwrap_inst();
            function.layout.remove_inst(constant);
            function.layout.append_inst(constant, mend);
            FuncCursor::new(function).at_bottom(mend).ins().jump(rest, &[canonical.into()]);
            FuncCursor::new(function).at_bottom(block).ins().brif(is_nan, mend, &[], rest, &[raw.into()]);
        } else {
            function.dfg.change_to_alias(result, raw);
        }
        function.layout.remove_inst(check);
    }
}

/// The floats of which one NaN could be told from another.
fn visible_values(function: &Function, sources: &Sources) -> EntitySet<Value> {
    use Opcode::*;
    let (dfg, mut visible, mut pending) = (&function.dfg, EntitySet::new(), Vec::new());
    let floats = |inst| dfg.inst_args(inst).iter().copied().filter(|value| dfg.value_type(*value).is_float());
    let passes_bits_on = |inst: &Inst| matches!(dfg.insts[*inst].opcode(), Select | Fneg | Fabs);
    for inst in instructions(function).filter(|inst| !passes_bits_on(inst)) {
        match dfg.insts[inst].opcode() {
            Fadd | Fsub | Fmul | Fdiv | Fmin | Fmax | Sqrt | Ceil | Floor | Trunc | Nearest | Fdemote | Fpromote => {}
            Fcmp | FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat => {}
            _ => pending.extend(floats(inst)),
        }
    }
    while let Some(value) = pending.pop() {
        if visible.insert(value) {
            pending.extend(sources.of_param(value));
            pending.extend(dfg.value_def(value).inst().filter(passes_bits_on).into_iter().flat_map(floats));
        }
    }
    visible
}
