//! Finds a swap of bytes, for which Wasm has no operator, among shifts, rotations and masks.

use cranelift_codegen::ir::{InstructionData, Opcode, Value};

use super::translator::Translator;

/// How many operators are looked through, for each `or`.
const MAX_OPERATORS: u32 = 40;

/// A value of which each byte, from the lowest, is a byte of `source` or else zero.
#[derive(Clone, Copy)]
struct Shuffle {
    source: Value,
    bytes: [Option<u8>; 8],
}

impl Translator<'_> {
    /// The value whose bytes `x | y` has in the opposite order.
    pub(super) fn swapped_by(&self, x: Value, y: Value) -> Option<Value> {
        let (count, mut left) = (self.type_of(x).bytes() as u8, MAX_OPERATORS);
        let Shuffle { source, bytes } = self.joined(x, y, &mut left)?;
        (0..count).all(|at| bytes[usize::from(at)] == Some(count - 1 - at)).then_some(source)
    }

    fn joined(&self, x: Value, y: Value, left: &mut u32) -> Option<Shuffle> {
        let (x, y) = (self.shuffle(x, left), self.shuffle(y, left));
        let are_apart = x.source == y.source && x.bytes.iter().zip(y.bytes).all(|(a, b)| a.and(b).is_none());
        are_apart.then(|| Shuffle { bytes: std::array::from_fn(|at| x.bytes[at].or(y.bytes[at])), ..x })
    }

    fn shuffle(&self, value: Value, left: &mut u32) -> Shuffle {
        let count = self.type_of(value).bytes() as u8;
        let whole = Shuffle { source: value, bytes: std::array::from_fn(|at| Some(at as u8).filter(|at| *at < count)) };
        self.look_through(value, count.into(), left).unwrap_or(whole)
    }

    fn look_through(&self, value: Value, count: usize, left: &mut u32) -> Option<Shuffle> {
        let InstructionData::Binary { opcode, args: [x, y] } = self.definition(value)? else { return None };
        *left = left.checked_sub(1)?;
        if matches!(opcode, Opcode::Bor | Opcode::Bxor) {
            return self.joined(x, y, left);
        }
        let constant = self.known_bits(y)?;
        let (mask, by) = (constant.to_le_bytes(), (constant / 8) as usize % count);
        match opcode {
            Opcode::Band if mask.iter().all(|byte| matches!(byte, 0 | 0xff)) => {}
            Opcode::Ishl | Opcode::Ushr | Opcode::Rotl | Opcode::Rotr if constant.is_multiple_of(8) => {}
            _ => return None,
        }
        let origin = |at: usize| match opcode {
            Opcode::Band => (mask[at] != 0).then_some(at),
            Opcode::Ishl => at.checked_sub(by),
            Opcode::Ushr => Some(at + by).filter(|from| *from < count),
            Opcode::Rotl => Some((at + count - by) % count),
            _ => Some((at + by) % count),
        };
        let Shuffle { source, bytes } = self.shuffle(x, left);
        Some(Shuffle { source, bytes: std::array::from_fn(|at| bytes[origin(at).filter(|_| at < count)?]) })
    }
}
