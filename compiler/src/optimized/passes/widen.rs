//! Keeps each 32-bit value that becomes an address zero-extended from where it is made, through branches too.
//!
//! Cranelift would extend it anew for each access, unless it can see that the instruction which made it did so.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, Function, Inst, InstBuilder, InstructionData, Opcode, Value, ValueDef};
use cranelift_codegen::packed_option::PackedOption;

use super::{Sources, instructions};

/// Each insertion at the head of a block may renumber those before it.
const MAX_BLOCK_PARAMS: usize = 512;

pub(super) fn run(function: &mut Function, sources: &Sources) {
    let dfg = &function.dfg;
    if function.layout.blocks().any(|block| dfg.num_block_params(block) > MAX_BLOCK_PARAMS) {
        return;
    }
    let extension = |inst| match dfg.insts[inst] {
        InstructionData::Unary { opcode: Opcode::Uextend, arg } if dfg.value_type(arg) == I32 => Some((inst, arg)),
        _ => None,
    };
    let extensions: Vec<(Inst, Value)> = instructions(function).filter_map(extension).collect();
    let mut wide_of: SecondaryMap<Value, PackedOption<Value>> = SecondaryMap::new();
    let mut pending: Vec<Value> = extensions.iter().map(|(_, narrow)| *narrow).collect();
    while let Some(narrow) = pending.pop() {
        if wide_of[narrow].is_none() {
            wide_of[narrow] = widen(function, narrow).into();
            pending.extend(sources.of_param(narrow));
        }
    }
    for (inst, narrow) in extensions {
        let extended = function.dfg.first_result(inst);
        function.dfg.clear_results(inst);
        function.dfg.change_to_alias(extended, wide_of[narrow].unwrap());
        function.layout.remove_inst(inst);
    }
    let blocks: Vec<Block> = function.layout.blocks().collect();
    for branch in blocks.into_iter().filter_map(|block| function.layout.last_inst(block)).collect::<Vec<_>>() {
        let dfg = &mut function.dfg;
        for mut call in dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables).to_vec() {
            let params = dfg.block_params(call.block(&dfg.value_lists));
            let types: Vec<_> = params.iter().map(|param| dfg.value_type(*param)).collect();
            let mut types = types.into_iter();
            call.update_args(&mut dfg.value_lists, |argument| match types.next() {
                Some(I64) => argument.map_value(|value| wide_of[value].expand().unwrap_or(value)),
                _ => argument,
            });
        }
    }
}

/// Gives the value zero-extended. Where it can, the narrow one becomes its low half, so that the two share a register.
fn widen(function: &mut Function, narrow: Value) -> Value {
    use Opcode::*;
    let (definition, entry) = (function.dfg.value_def(narrow), function.layout.entry_block());
    let mut cursor = FuncCursor::new(function);
    let wide = match definition {
        ValueDef::Param(block, _) => {
            cursor.goto_first_insertion_point(block);
            if Some(block) == entry {
                let passed = cursor.func.dfg.replace_block_param(narrow, I32);
                cursor.ins().uextend(I64, passed)
            } else {
                cursor.func.dfg.replace_block_param(narrow, I64)
            }
        }
        ValueDef::Result(inst, _) => {
            cursor.goto_after_inst(inst);
            match &mut cursor.func.dfg.insts[inst] {
                InstructionData::UnaryImm { imm, .. } => {
                    let bits = imm.bits() & i64::from(u32::MAX);
                    return cursor.ins().iconst(I64, bits);
                }
                InstructionData::Load { opcode: opcode @ (Load | Uload8 | Uload16), .. } => {
                    *opcode = if *opcode == Load { Uload32 } else { *opcode };
                    cursor.func.dfg.replace_result(narrow, I64)
                }
                other => match other.opcode() {
                    Iadd | Isub | Imul | Band | Bor | Bxor | Ishl | Ushr => return cursor.ins().uextend(I64, narrow),
                    Uextend => cursor.func.dfg.replace_result(narrow, I64),
                    _ => {
                        let made = cursor.func.dfg.replace_result(narrow, I32);
                        cursor.ins().uextend(I64, made)
                    }
                },
            }
        }
        ValueDef::Union(..) => unreachable!("only the mid-end makes unions"),
    };
    cursor.ins().with_result(narrow).ireduce(I32, wide);
    wide
}
