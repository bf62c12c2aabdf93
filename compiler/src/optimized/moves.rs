//! Finds functions whose branches move more values than the code around them pays for.
//!
//! A local that changes on any way into a block is a parameter of that block, and the register allocator may move all
//! of them on every way in. How many it does move shows only in the machine code. So each wide edge is marked before
//! compiling and measured afterwards, and so is each edge that is free. Other moves are bounded by the number of
//! registers.

use std::collections::HashMap;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, BlockArg, Function, Inst, InstBuilder, Opcode, SourceLoc, Value};
use cranelift_codegen::{CompiledCode, Context};

use super::inline::INLINED_LOCATION;

/// An edge with no more arguments than this costs no more than the branch itself.
const NARROW_ARGUMENTS: usize = 3;
/// The bytes of moves that one instruction, or one local on entry, makes up for: about one from memory to memory.
const BYTES_PER_INSTRUCTION: i64 = 16;
/// How far ahead of that a path may be when it returns, and at any other point.
const EXCESS_AT_RETURN: i64 = 256;
const EXCESS_ANYWHERE: i64 = 4096;

/// Makes each wide edge a jump. That or a free jump, and the moves before it, get the block's number as their location.
pub(super) fn mark(function: &mut Function) {
    for block in function.layout.blocks().collect::<Vec<_>>() {
        let Some(branch) = function.layout.last_inst(block) else { continue };
        let dfg = &function.dfg;
        let calls = dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        let wide: Vec<_> = calls
            .iter()
            .copied()
            .enumerate()
            .filter(|(_, call)| call.len(&dfg.value_lists) > NARROW_ARGUMENTS)
            .collect();
        if dfg.insts[branch].opcode() == Opcode::Jump {
            // Falling through an `end` costs nothing, so a row of them has no branch to make up for even one move.
            let is_free = || function.layout.block_insts(block).all(|inst| takes_no_time(dfg.insts[inst].opcode()));
            if !wide.is_empty() || (calls[0].len(&dfg.value_lists) > 0 && is_free()) {
                mark_jump(function, block);
            }
            continue;
        }
        // Cranelift would give each of these edges a block too.
        let mut detours: HashMap<(Block, Vec<BlockArg>), Block> = HashMap::new();
        for (position, call) in wide {
            let lists = &function.dfg.value_lists;
            let detour = *detours.entry((call.block(lists), call.args(lists).collect())).or_insert_with_key(
                |(target, arguments)| {
                    let detour = function.dfg.make_block();
                    function.layout.insert_block_after(detour, block);
                    FuncCursor::new(function).at_bottom(detour).ins().jump(*target, arguments);
                    mark_jump(function, detour);
                    detour
                },
            );
            let dfg = &mut function.dfg;
            let call = dfg.block_call(detour, &[]);
            dfg.insts[branch].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)[position] = call;
        }
    }
}

/// Moves take the location of the instruction before them, so one that has no code is put there.
fn mark_jump(function: &mut Function, block: Block) {
    let mut cursor = FuncCursor::new(function).at_last_inst(block).with_srcloc(SourceLoc::new(block.as_u32()));
    cursor.ins().sequence_point();
}

/// Whether every cycle, and every path from the entry, does enough other work to make up for its moves.
pub(super) fn are_paid_for(context: &Context, compiled: &CompiledCode, locals: usize) -> bool {
    let (function, mut weights) = (&context.func, SecondaryMap::<Block, i64>::new());
    for range in compiled.buffer.get_srclocs_sorted().iter().filter(|range| range.loc.bits() < INLINED_LOCATION) {
        weights[Block::from_u32(range.loc.bits())] += i64::from(range.end - range.start);
    }
    // The most by which moves are ahead on any path to the end of each block. A cycle is entered at its head only, so
    // in this order every edge leads forward but those back to a head.
    let mut excess = SecondaryMap::<Block, Option<i64>>::new();
    let mut excess_before = excess.clone();
    let mut constants = SecondaryMap::new();
    for &block in context.domtree.cfg_rpo() {
        let before = excess_before[block].unwrap_or(-BYTES_PER_INSTRUCTION * locals as i64);
        let opcodes = || function.layout.block_insts(block).map(|inst| function.dfg.insts[inst].opcode());
        let work = function.layout.block_insts(block).filter(|inst| is_work(function, *inst, &mut constants));
        let work = work.count() as i64;
        let after = before + weights[block] - BYTES_PER_INSTRUCTION * work;
        (excess_before[block], excess[block]) = (Some(before), Some(after));
        if after > if opcodes().next_back() == Some(Opcode::Return) { EXCESS_AT_RETURN } else { EXCESS_ANYWHERE } {
            return false;
        }
        for next in context.cfg.succ_iter(block) {
            if excess[next].is_some() && Some(after) > excess_before[next] {
                return false;
            }
            excess_before[next] = excess_before[next].max(Some(after));
        }
    }
    true
}

/// The baseline computes with constants as it compiles. `constants` gains the result, if that is one.
fn is_work(function: &Function, inst: Inst, constants: &mut SecondaryMap<Value, bool>) -> bool {
    let (dfg, opcode) = (&function.dfg, function.dfg.insts[inst].opcode());
    let (arguments, results) = (dfg.inst_args(inst), dfg.inst_results(inst));
    let is_constant = match arguments {
        [] => matches!(opcode, Opcode::Iconst | Opcode::F32const | Opcode::F64const),
        _ => !results.is_empty() && !opcode.is_call() && arguments.iter().all(|value| constants[*value]),
    };
    results.iter().for_each(|result| constants[*result] = is_constant);
    !is_constant && !takes_no_time(opcode)
}

/// On the baseline, that is. There a row of `i32.eqz` only turns a condition round.
fn takes_no_time(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, Iconst | F32const | F64const | SequencePoint | Jump | Ireduce | Bitcast | Icmp | Uextend)
}
