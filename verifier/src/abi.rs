//! What the verifier takes the runtime to provide.

use iced_x86::Register;

use crate::outline::Outline;

pub const WORD: i64 = 8;

/// A call passes its context in `rdi` and the logical stack that is left in `esi`. Arguments beyond these are on the stack.
pub const ARGUMENTS: [Register; 4] = [Register::RDX, Register::RCX, Register::R8, Register::R9];
pub const SAVED: [Register; 4] = [Register::RBX, Register::R12, Register::R13, Register::R14];
pub const FUEL: Register = Register::R15;
/// Baseline code names its callee here, in case that has yet to be compiled.
pub const LAZY_CALLEE: Register = Register::R10;

/// The saved `rbp` and the return address.
pub const FRAME_HEADER_BYTES: i64 = 16;
/// The stack has this much for each logical slot, and room for one frame of the largest size beyond that.
pub const BYTES_PER_SLOT: i64 = 64;
pub const MAX_FRAME_BYTES: i64 = 4 << 20;

/// The kinds of trap, by number.
pub const OUT_OF_BOUNDS: u8 = 1;
pub const NULL_FUNCTION: u8 = 3;
pub const TRAP_KINDS: u8 = 9;

/// The key of every type that is too long for one of its own.
pub const LONG_SIGNATURE: u64 = 0;

/// Offsets in a function's record.
pub const RECORD_CODE: i64 = 8;
pub const RECORD_CALLEE: i64 = 16;
pub const RECORD_KEY: i64 = 24;
const RECORD_BYTES: i64 = 48;

const HEAD_BYTES: i64 = 80;

/// A word of the context.
#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    MemoryBase,
    MemoryBytes,
    Services,
    /// The routines that copy and fill memory. They check their own bounds.
    Bulk,
    Entries,
    Global(u32),
    TableElements(u32),
    TableLength(u32),
    Record {
        number: u32,
        offset: i64,
    },
    Other,
}

/// The word that begins at `offset`, if one does.
pub fn field(outline: &Outline, offset: i64) -> Option<Field> {
    let tables = HEAD_BYTES + WORD * outline.globals.len() as i64;
    let records = tables + 2 * WORD * outline.tables.len() as i64;
    let end = records + RECORD_BYTES * outline.records.len() as i64;
    Some(match offset {
        _ if !(0..end).contains(&offset) || offset % WORD != 0 => return None,
        8 => Field::MemoryBase,
        16 => Field::MemoryBytes,
        24 => Field::Services,
        32 | 40 => Field::Bulk,
        48 => Field::Entries,
        ..HEAD_BYTES => Field::Other,
        _ if offset < tables => Field::Global(((offset - HEAD_BYTES) / WORD) as u32),
        _ if offset < records => match ((offset - tables) / WORD) as u32 {
            word if word % 2 == 0 => Field::TableElements(word / 2),
            word => Field::TableLength(word / 2),
        },
        _ => Field::Record {
            number: ((offset - records) / RECORD_BYTES) as u32,
            offset: (offset - records) % RECORD_BYTES,
        },
    })
}

/// What the word that code passes to the runtime's services asks for, as far as that could be unsafe.
pub enum Service {
    /// No other service moves the memory.
    GrowMemory,
    InitMemory {
        data: u32,
    },
    DropData(u32),
    DropElements(u32),
    /// The operand at this position is put in this table.
    PutInTable {
        table: u32,
        operand: usize,
    },
    CopyTable {
        to: u32,
        from: u32,
    },
    InitTable {
        table: u32,
        elements: u32,
    },
    /// It returns only if its operand is a function of this type.
    CheckSignature(u32),
    /// It gives null, or code that takes over in this body.
    ReportLoop(u32),
}

pub fn service(word: u64) -> Option<Service> {
    let (table, index) = (u32::from((word >> 8) as u8), (word >> 16) as u32);
    Some(match word as u8 {
        0 => Service::GrowMemory,
        1 => Service::InitMemory { data: index },
        2 => Service::DropData(index),
        3 => Service::PutInTable { table, operand: 0 },
        4 => Service::PutInTable { table, operand: 1 },
        5 => Service::CopyTable { to: table, from: index },
        6 => Service::InitTable { table, elements: index },
        7 => Service::DropElements(index),
        8 => Service::CheckSignature(index),
        9 => Service::ReportLoop(index),
        _ => return None,
    })
}

/// The one way to ask for fuel, which keeps every register: `push rax; mov rax, rsp; or rax, mask; jmp [rax - 7]`.
pub fn refuel_thunk(outline: &Outline) -> [u8; 13] {
    let [a, b, c, d] = outline.stack_bytes.wrapping_sub(1).to_le_bytes();
    [0x50, 0x48, 0x89, 0xe0, 0x48, 0x0d, a, b, c, d, 0xff, 0x60, 0xf9]
}
