//! How deep a function nests, and how many bytes its locals and operands take by Leap's count.

use wasmparser::{BlockType, FunctionBody, Operator};

use super::{Declared, Refusal, Signature, bytes_of, within};
use crate::globals::WasmLimits;

/// Leap's count has two quirks, which decide what it accepts. The operands that a jump leaves behind stay counted. And
/// after two jumps in one block, nothing more is counted in the function.
#[derive(Default)]
struct Frame {
    bytes: u64,
    /// The size of each.
    operands: Vec<u8>,
    blocks: Vec<Block>,
    /// The jumps whose dead code has not ended. Nothing counts while there are any.
    jumps: u64,
}

struct Block {
    height: usize,
    /// Its size, or 0.
    result: u8,
    has_jumped: bool,
}

impl Frame {
    fn push(&mut self, size: u8) {
        if size > 0 && self.jumps == 0 {
            self.operands.push(size);
            self.bytes += u64::from(size);
        }
    }

    /// Gives the size of the deepest.
    fn pop(&mut self, count: usize) -> u8 {
        let from = if self.jumps == 0 { self.operands.len().saturating_sub(count) } else { self.operands.len() };
        let deepest = self.operands.get(from).copied().unwrap_or_default();
        self.bytes -= self.operands.drain(from..).map(u64::from).sum::<u64>();
        deepest
    }

    fn open(&mut self, result: u8) {
        self.blocks.push(Block { height: self.operands.len(), result, has_jumped: false });
    }

    /// Gives the size of the block's result.
    fn close(&mut self) -> u8 {
        let Some(Block { result, has_jumped, .. }) = self.blocks.pop() else { return 0 };
        self.pop((result > 0).into());
        self.jumps -= u64::from(has_jumped);
        result
    }

    fn jump(&mut self) {
        if let Some(block) = self.blocks.last_mut() {
            self.operands.truncate(block.height);
            block.has_jumped = true;
            self.jumps += 1;
        }
    }
}

/// How many operands an operator takes and the size of what it gives, where its opcode alone tells.
fn plain_effect(opcode: u8) -> Option<(usize, u8)> {
    Some(match opcode {
        0x01 => (0, 0),
        0x0d | 0x1a | 0x21 | 0x24 => (1, 0),
        0x36..=0x3e => (2, 0),
        0x3f | 0x41 | 0x43 => (0, 4),
        0x42 | 0x44 => (0, 8),
        0x28 | 0x2a | 0x2c..=0x2f | 0x40 | 0x45 | 0x50 | 0x67..=0x69 | 0x8b..=0x91 => (1, 4),
        0xa7..=0xab | 0xb2..=0xb6 | 0xbc | 0xbe => (1, 4),
        0x29 | 0x2b | 0x30..=0x35 | 0x79..=0x7b | 0x99..=0x9f | 0xac..=0xb1 | 0xb7..=0xbb | 0xbd | 0xbf => (1, 8),
        0x46..=0x4f | 0x51..=0x66 | 0x6a..=0x78 | 0x92..=0x98 => (2, 4),
        0x7c..=0x8a | 0xa0..=0xa6 => (2, 8),
        _ => return None,
    })
}

/// An index that is out of range counts for nothing, since the engine will refuse it.
pub(super) fn check(
    body: &FunctionBody<'_>,
    function: u32,
    declared: &Declared,
    limits: &WasmLimits,
) -> Result<(), Refusal> {
    let unknown = Signature::default();
    let signature = |ty: u32| declared.types.get(ty as usize).unwrap_or(&unknown);
    let of_function = |index: u32| declared.functions.get(index as usize).map_or(&unknown, |ty| signature(*ty));
    let result_of = |signature: &Signature| signature.results.first().copied().unwrap_or_default();
    let result_of_block = |ty| if let BlockType::Type(ty) = ty { bytes_of(ty) } else { 0 };

    let (mut frame, own) = (Frame::default(), of_function(function));
    // The index at which each run of locals ends, and their size.
    let (mut runs, mut end) = (Vec::new(), own.params.len() as u64);
    for run in body.get_locals_reader()? {
        let (count, ty) = run?;
        end += u64::from(count);
        runs.push((end, bytes_of(ty)));
        frame.bytes += u64::from(count) * u64::from(bytes_of(ty));
    }
    let size_of_local = |index: u32| {
        let run = || runs.get(runs.partition_point(|(end, _)| *end <= index.into())).map(|(_, size)| size);
        own.params.get(index as usize).or_else(run).copied().unwrap_or_default()
    };

    frame.open(result_of(own));
    let mut operators = body.get_operators_reader()?;
    loop {
        within("bytes of a function's locals and operands", frame.bytes, limits.frame_bytes)?;
        within("nested blocks", frame.blocks.len() as u64, limits.nesting)?;
        if operators.eof() {
            return Ok(());
        }
        let opcode = operators.get_binary_reader().read_u8()?;
        let (taken, given) = match operators.read()? {
            Operator::Block { blockty } | Operator::Loop { blockty } | Operator::If { blockty } => {
                frame.pop((opcode == 0x04).into());
                frame.open(result_of_block(blockty));
                continue;
            }
            Operator::Else => {
                let result = frame.close();
                frame.open(result);
                continue;
            }
            Operator::End => (0, frame.close()),
            Operator::Unreachable | Operator::Return | Operator::Br { .. } | Operator::BrTable { .. } => {
                frame.pop((opcode == 0x0e).into());
                frame.jump();
                continue;
            }
            Operator::Call { function_index: index } => {
                (of_function(index).params.len(), result_of(of_function(index)))
            }
            Operator::CallIndirect { type_index: ty, .. } => (signature(ty).params.len() + 1, result_of(signature(ty))),
            Operator::Select => (0, frame.pop(3)),
            Operator::LocalGet { local_index } => (0, size_of_local(local_index)),
            Operator::LocalTee { .. } => (0, 0),
            Operator::GlobalGet { global_index } => {
                (0, declared.globals.get(global_index as usize).map_or(0, |it| *it))
            }
            // Leap has no other operators. An engine whose rules allow one applies its own limits.
            _ => match plain_effect(opcode) {
                Some(effect) => effect,
                None => return Ok(()),
            },
        };
        frame.pop(taken);
        frame.push(given);
    }
}
