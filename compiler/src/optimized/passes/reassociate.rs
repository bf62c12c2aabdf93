//! Reorders sums of three so that the term which is ready last is added last, which shortens chains of dependence.

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value};

use super::instructions;

/// How many instructions lie on the longest way to each value. It is zero for constants and parameters.
type Depths = SecondaryMap<Value, u32>;

pub(super) fn run(function: &mut Function) {
    let all: Vec<Inst> = instructions(function).collect();
    let (mut uses, mut depths) = (SecondaryMap::<Value, u8>::new(), Depths::new());
    for value in all.iter().flat_map(|inst| function.dfg.inst_values(*inst)) {
        uses[value] = uses[value].saturating_add(1);
    }
    for outer in all {
        if let Some([sum, other]) = terms(function, outer, &depths)
            && uses[sum] == 1
            && let Some(inner) = function.dfg.value_def(sum).inst()
            && let Some([late, early]) = terms(function, inner, &depths)
            && function.layout.inst_block(inner) == function.layout.inst_block(outer)
            && depths[other] > 0
            && depths[late] > depths[early].max(depths[other])
        {
            function.dfg.inst_args_mut(inner).copy_from_slice(&[early, other]);
            function.dfg.inst_args_mut(outer).copy_from_slice(&[sum, late]);
            function.layout.remove_inst(inner);
            function.layout.insert_inst(inner, outer);
            depths[sum] = depths[early].max(depths[other]) + 1;
        }
        let depth = function.dfg.inst_args(outer).iter().map(|value| depths[*value] + 1).fold(0, u32::max);
        function.dfg.inst_results(outer).iter().for_each(|result| depths[*result] = depth);
    }
}

/// The terms of an addition, the deeper first.
fn terms(function: &Function, inst: Inst, depths: &Depths) -> Option<[Value; 2]> {
    let InstructionData::Binary { opcode: Opcode::Iadd, args: [a, b] } = function.dfg.insts[inst] else { return None };
    Some(if depths[a] >= depths[b] { [a, b] } else { [b, a] })
}
