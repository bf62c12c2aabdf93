//! Turns a listing back into bytes: its lines, the stubs that ask for fuel, its tables, and then its constants.

use std::ops::Range;

use iced_x86::{ConditionCode, Decoder, DecoderOptions, Encoder, Instruction};

use super::listing::{CONSTANT_ALIGNMENT, Kind, Line, Listing};
use crate::machine::{CallSite, Callee, CompiledFunction, Inlined, InlinedCallees};
use crate::trap::TrapSite;

const CALL: [u8; 5] = [0xe8, 0, 0, 0, 0];
/// `sub r15, rdi`.
const PAY_ARGUMENT: [u8; 3] = [0x49, 0x29, 0xff];
const BREAKPOINT: u8 = 0xcc;
const SHORT_JUMP_BYTES: usize = 2;
/// Each round makes more jumps short, since the others have shrunk.
const ROUNDS: usize = 2;

/// Bytes whose size is known, and then perhaps a jump.
#[derive(Clone)]
struct Piece {
    bytes: Range<usize>,
    jump: Option<Jump>,
    /// The line that the bytes are of. A call that has none asks for fuel.
    line: Option<usize>,
}

#[derive(Clone, Copy)]
struct Jump {
    condition: ConditionCode,
    /// The position of a piece.
    target: usize,
    is_short: bool,
}

impl Jump {
    fn bytes(self) -> usize {
        match (self.is_short, self.condition) {
            (true, _) => SHORT_JUMP_BYTES,
            (false, ConditionCode::None) => 5,
            (false, _) => 6,
        }
    }

    fn write(self, to: usize, code: &mut Vec<u8>) {
        let distance = (to as u32).wrapping_sub((code.len() + self.bytes()) as u32).to_le_bytes();
        // The decoder numbers the conditions as the processor does, from one.
        match (self.is_short, (self.condition as u8).checked_sub(1)) {
            (true, None) => code.extend([0xeb, distance[0]]),
            (true, Some(condition)) => code.extend([0x70 + condition, distance[0]]),
            (false, None) => code.extend([0xe9].into_iter().chain(distance)),
            (false, Some(condition)) => code.extend([0x0f, 0x80 + condition].into_iter().chain(distance)),
        }
    }
}

pub(super) fn assemble(
    listing: &Listing<'_>,
    origins: &[(Range<u32>, InlinedCallees)],
) -> Result<CompiledFunction, &'static str> {
    let piece_of = number_pieces(listing);
    let (mut pieces, bytes) = cut_into_pieces(listing, &piece_of)?;
    let mut starts = place(&pieces);
    for _ in 0..ROUNDS {
        for (position, jump) in pieces.iter_mut().enumerate().filter_map(|(at, piece)| Some((at, piece.jump.as_mut()?)))
        {
            let is_back = jump.target <= position;
            let end = starts[position + 1] - if is_back { jump.bytes() - SHORT_JUMP_BYTES } else { 0 };
            jump.is_short |= i8::try_from(starts[jump.target] as i64 - end as i64).is_ok();
        }
        starts = place(&pieces);
    }

    let mut function = CompiledFunction::default();
    let mut data = Data::after(starts[pieces.len()], listing, |line| starts[piece_of[line]]);
    for (position, piece) in pieces.iter().enumerate() {
        let (code, offset) = (&mut function.code, starts[position] as u32);
        code.extend_from_slice(&bytes[piece.bytes.clone()]);
        match piece.line.map(|line| &listing.lines[line]) {
            None => function.calls.push(CallSite { offset: offset + 1, callee: Callee::RefuelThunk }),
            Some(Line { kind: Kind::Call(callee, _), .. }) => {
                function.calls.push(CallSite { offset: offset + 1, callee: *callee });
            }
            Some(line) => {
                function.sites.extend(line.cause.map(|cause| TrapSite { offset, cause }));
                data.point_at(line, code, offset as usize);
            }
        }
        if let Some(line) = piece.line.map(|line| &listing.lines[line]).filter(|line| is_in_backtraces(line)) {
            let at = line.instruction.ip() as u32;
            let origin = origins.get(origins.partition_point(|(range, _)| range.end <= at));
            let callees = origin.filter(|(range, _)| range.start <= at).map(|(_, callees)| *callees);
            note_origin(&mut function.inlined, offset, callees.unwrap_or_default());
        }
        if let Some(jump) = piece.jump {
            jump.write(starts[jump.target], code);
            if jump.target <= position && piece.line.is_some() {
                function.loops.push(starts[jump.target]..code.len());
            }
        }
    }
    note_origin(&mut function.inlined, function.code.len() as u32, InlinedCallees::default());
    function.code.append(&mut data.bytes);
    Ok(function)
}

fn is_in_backtraces(line: &Line) -> bool {
    line.cause.is_some() || matches!(line.kind, Kind::Call(..)) || line.instruction.is_call_near_indirect()
}

fn note_origin(all: &mut Vec<Inlined>, offset: u32, callees: InlinedCallees) {
    if callees != all.last().map(|last| last.callees).unwrap_or_default() {
        all.push(Inlined { offset, callees });
    }
}

/// Where each piece starts, and then where the last ends.
fn place(pieces: &[Piece]) -> Vec<usize> {
    let mut end = 0;
    let ends = pieces.iter().map(|piece| {
        end += piece.bytes.len() + piece.jump.map_or(0, Jump::bytes);
        end
    });
    [0].into_iter().chain(ends).collect()
}

/// The first piece of each line, and then that of the stubs.
fn number_pieces(listing: &Listing<'_>) -> Vec<usize> {
    let mut count = 0;
    let ends = listing.lines.iter().map(|line| {
        count += usize::from(line.kind != Kind::Gone) + usize::from(matches!(line.kind, Kind::PayAndJump(..)));
        count
    });
    [0].into_iter().chain(ends).collect()
}

fn cut_into_pieces(listing: &Listing<'_>, piece_of: &[usize]) -> Result<(Vec<Piece>, Vec<u8>), &'static str> {
    let (mut pieces, mut stubs) = (Vec::with_capacity(listing.lines.len()), Vec::new());
    let (mut bytes, mut encoder) = (CALL.to_vec(), Encoder::new(64));
    let jump = |condition, line: usize| Some(Jump { condition, target: piece_of[line], is_short: false });
    let stub = |resume: usize| Piece { bytes: 0..CALL.len(), jump: jump(ConditionCode::None, resume), line: None };
    for (position, Line { instruction, kind, .. }) in listing.lines.iter().enumerate() {
        let (start, mut then) = (bytes.len(), None);
        match *kind {
            Kind::Gone => continue,
            Kind::Jump(target) => then = jump(ConditionCode::None, target as usize),
            Kind::Branch(target) => then = jump(instruction.condition_code(), target as usize),
            Kind::Call(..) => bytes.extend(CALL),
            Kind::PayArgument => bytes.extend(PAY_ARGUMENT),
            Kind::Pay { amount: 0, check: false } => {}
            Kind::Pay { amount, check } => {
                subtract_from_fuel(amount, &mut bytes);
                let target = piece_of[listing.lines.len()] + stubs.len();
                then = check.then_some(Jump { condition: ConditionCode::s, target, is_short: false });
                stubs.extend(check.then(|| stub(position + 1)));
            }
            Kind::PayAndJump(amount, target) => {
                subtract_from_fuel(amount, &mut bytes);
                then = jump(ConditionCode::ns, target as usize);
            }
            _ if instruction.len() > 0 => bytes.extend(&listing.code[instruction.ip() as usize..][..instruction.len()]),
            _ => encode(instruction, &mut encoder, &mut bytes)?,
        }
        pieces.push(Piece { bytes: start..bytes.len(), jump: then, line: Some(position) });
        if let Kind::PayAndJump(_, target) = *kind {
            pieces.push(stub(target as usize));
        }
    }
    pieces.append(&mut stubs);
    Ok((pieces, bytes))
}

/// It sets the sign flag.
fn subtract_from_fuel(amount: i32, bytes: &mut Vec<u8>) {
    match i8::try_from(amount) {
        Ok(0) => bytes.extend([0x4d, 0x85, 0xff]),
        Ok(byte) => bytes.extend([0x49, 0x83, 0xef, byte.cast_unsigned()]),
        Err(_) => bytes.extend([0x49, 0x81, 0xef].into_iter().chain(amount.to_le_bytes())),
    }
}

fn encode(instruction: &Instruction, encoder: &mut Encoder, bytes: &mut Vec<u8>) -> Result<(), &'static str> {
    encoder.set_buffer(std::mem::take(bytes));
    let encoded = encoder.encode(instruction, 0);
    *bytes = encoder.take_buffer();
    encoded.map(drop).map_err(|_| "a changed instruction has no encoding")
}

/// What follows the code.
struct Data {
    bytes: Vec<u8>,
    tables: Vec<usize>,
    /// How far the constants have moved.
    shift: usize,
}

impl Data {
    fn after(code_bytes: usize, listing: &Listing<'_>, start_of: impl Fn(usize) -> usize) -> Data {
        let mut data = Data { bytes: Vec::new(), tables: Vec::new(), shift: 0 };
        let pad = |bytes: &mut Vec<u8>, alignment: usize, remainder: usize| {
            let padding = remainder.wrapping_sub(code_bytes + bytes.len()) % alignment;
            bytes.resize(bytes.len() + padding, BREAKPOINT);
            code_bytes + bytes.len()
        };
        for table in &listing.tables {
            let start = pad(&mut data.bytes, size_of::<u32>(), 0);
            data.tables.push(start);
            let distances = table.iter().map(|target| start_of(*target as usize).wrapping_sub(start) as u32);
            data.bytes.extend(distances.flat_map(u32::to_le_bytes));
        }
        if let Some(first) = listing.constants {
            data.shift = pad(&mut data.bytes, CONSTANT_ALIGNMENT, first).wrapping_sub(first);
            data.bytes.extend(&listing.code[first..]);
        }
        data
    }

    /// Mends the displacement of the line that lies from `start` to the end, if it is one from the instruction's own address.
    fn point_at(&self, line: &Line, code: &mut [u8], start: usize) {
        let instruction = &line.instruction;
        let place = match line.kind {
            Kind::TableAddress(table) => self.tables[table as usize],
            _ if instruction.is_ip_rel_memory_operand() => {
                (instruction.memory_displacement64() as usize).wrapping_add(self.shift)
            }
            _ => return,
        };
        let mut decoder = Decoder::new(64, &code[start..], DecoderOptions::NONE);
        let written = decoder.decode();
        let at = start + decoder.get_constant_offsets(&written).displacement_offset();
        let distance = ((place - code.len()) as u32).to_le_bytes();
        code[at..][..distance.len()].copy_from_slice(&distance);
    }
}
