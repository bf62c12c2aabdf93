//! A function as the back ends read it: reachable operators only, with the cost of each run in line.

use crate::module::ModuleInfo;
use crate::opcode::Opcode;
use crate::rules::FRAME_BASE_SLOTS;
use crate::shape::Width;
use crate::types::{DataIndex, ElementIndex, FuncIndex, GlobalIndex, TableIndex, TypeIndex, ValType};

#[derive(Debug, Default)]
pub struct Body {
    /// After an operator that never falls through comes the `Else` or `End` of its block. The last is an `End`.
    pub ops: Vec<Op>,
    /// For each `Charge`, the offset in the Wasm of the operator before which the rules have it paid.
    pub run_offsets: Vec<u32>,
    /// The parameters, then the declared locals.
    pub locals: Vec<ValType>,
    /// The labels of every `br_table`.
    pub branch_depths: Vec<u32>,
    /// The most values that the operand stack holds at any reachable point.
    pub max_operands: u32,
}

impl Body {
    /// What a frame of this function takes from the logical stack.
    pub fn frame_slots(&self) -> u32 {
        FRAME_BASE_SLOTS + self.locals.len() as u32 + self.max_operands
    }

    /// The labels of a `br_table`, with the default last.
    pub fn depths(&self, table: BranchTable) -> &[u32] {
        &self.branch_depths[table.start as usize..][..table.len as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// A run is paid. Runs that cost nothing have no such operator.
    Charge(u64),
    /// The code pays its debt and reports back whatever fuel it has, so that a deadline, or an earlier charge that
    /// was not covered, is noticed in the middle of a very long run.
    Poll,
    Unreachable,
    Block(BlockType),
    Loop(BlockType),
    If(BlockType),
    Else,
    End,
    Br(u32),
    BrIf(u32),
    BrTable(BranchTable),
    Return,
    Call(FuncIndex),
    CallIndirect(TypeIndex, TableIndex),
    Drop,
    Select,
    LocalGet(u32),
    LocalSet(u32),
    LocalTee(u32),
    GlobalGet(GlobalIndex),
    GlobalSet(GlobalIndex),
    /// A number's bits, or zero for a null reference.
    Const(ValType, u64),
    RefFunc(FuncIndex),
    Numeric(Opcode),
    /// `f32.demote_f64` or `f64.promote_f32`, to this width, under rules by which a NaN keeps its sign and payload.
    ResizeKeepingNan(Width),
    Load(Opcode, u32),
    Store(Opcode, u32),
    MemorySize,
    MemoryCopy,
    MemoryFill,
    TableGet(TableIndex),
    TableSet(TableIndex),
    TableSize(TableIndex),
    Service(Service),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BranchTable {
    pub(crate) start: u32,
    pub(crate) len: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockType {
    Empty,
    Value(ValType),
    Func(TypeIndex),
    /// The block that is a function's body: its results, and no parameters.
    Body(TypeIndex),
}

impl BlockType {
    #[inline]
    pub fn params(self, info: &ModuleInfo) -> &[ValType] {
        match self {
            BlockType::Func(ty) => info.types[ty.index()].params(),
            _ => &[],
        }
    }

    #[inline]
    pub fn results(self, info: &ModuleInfo) -> &[ValType] {
        match self {
            BlockType::Empty => &[],
            BlockType::Value(ValType::I32) => &[ValType::I32],
            BlockType::Value(ValType::I64) => &[ValType::I64],
            BlockType::Value(ValType::F32) => &[ValType::F32],
            BlockType::Value(ValType::F64) => &[ValType::F64],
            BlockType::Value(ValType::FuncRef) => &[ValType::FuncRef],
            BlockType::Value(ValType::ExternRef) => &[ValType::ExternRef],
            BlockType::Func(ty) | BlockType::Body(ty) => info.types[ty.index()].results(),
        }
    }
}

/// Work that every tier leaves to the runtime, which also takes the size charge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    MemoryGrow,
    MemoryInit(DataIndex),
    DataDrop(DataIndex),
    TableGrow(TableIndex),
    TableFill(TableIndex),
    TableCopy {
        to: TableIndex,
        from: TableIndex,
    },
    TableInit(TableIndex, ElementIndex),
    ElementDrop(ElementIndex),
    /// Traps unless a function reference has this type, which is too long for a signature key.
    CheckSignature(TypeIndex),
    /// Baseline code asks for fuel at a loop of the body with this number. The operand is the loop's position among the
    /// operators. It gives the address of optimised code that goes on from there, or zero.
    ReportLoop(u32),
}

/// A loop at which optimised code may take over from the baseline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct LoopHead {
    pub body: u32,
    /// Among the body's operators.
    pub position: u32,
}

impl Service {
    pub fn operands(self) -> usize {
        match self {
            Service::DataDrop(_) | Service::ElementDrop(_) => 0,
            Service::MemoryGrow | Service::CheckSignature(_) | Service::ReportLoop(_) => 1,
            Service::TableGrow(_) => 2,
            Service::MemoryInit(_) | Service::TableFill(_) | Service::TableCopy { .. } | Service::TableInit(..) => 3,
        }
    }

    /// Whether it gives an `i32`. The others give the guest nothing.
    pub fn has_result(self) -> bool {
        matches!(self, Service::MemoryGrow | Service::TableGrow(_))
    }

    /// One word for machine code to pass: a tag, a table, and another index.
    pub fn encode(self) -> u64 {
        let (tag, table, index) = match self {
            Service::MemoryGrow => (0, 0, 0),
            Service::MemoryInit(data) => (1, 0, data.0),
            Service::DataDrop(data) => (2, 0, data.0),
            Service::TableGrow(table) => (3, table.0, 0),
            Service::TableFill(table) => (4, table.0, 0),
            Service::TableCopy { to, from } => (5, to.0, from.0),
            Service::TableInit(table, elements) => (6, table.0, elements.0),
            Service::ElementDrop(elements) => (7, 0, elements.0),
            Service::CheckSignature(ty) => (8, 0, ty.0),
            Service::ReportLoop(body) => (9, 0, body),
        };
        tag | u64::from(table) << 8 | u64::from(index) << 16
    }

    pub fn decode(word: u64) -> Option<Service> {
        let (table, index) = (TableIndex(u32::from((word >> 8) as u8)), (word >> 16) as u32);
        Some(match word as u8 {
            0 => Service::MemoryGrow,
            1 => Service::MemoryInit(DataIndex(index)),
            2 => Service::DataDrop(DataIndex(index)),
            3 => Service::TableGrow(table),
            4 => Service::TableFill(table),
            5 => Service::TableCopy { to: table, from: TableIndex(index) },
            6 => Service::TableInit(table, ElementIndex(index)),
            7 => Service::ElementDrop(ElementIndex(index)),
            8 => Service::CheckSignature(TypeIndex(index)),
            9 => Service::ReportLoop(index),
            _ => return None,
        })
    }
}
