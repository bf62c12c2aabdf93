//! The baseline tier: one pass from a function's operators to x86-64, in linear time and space.
//!
//! | Registers | Use |
//! |---|---|
//! | `rax`, `rcx`, `rdx` | scratch, within one operator |
//! | `rsi`, `rdi`, `r8`, `r9`, `r10` | operands; floats too, as their bits |
//! | `r11` | the memory's base, reloaded after each call |
//! | `rbx`, `r12`, `r13`, `r14` | the four most used locals |
//! | `r15` | fuel |
//!
//! A 32-bit value in a register is always zero-extended. Memory accesses rely on that.

#[macro_use]
mod assembler;

mod calls;
mod control;
mod float;
mod frame;
mod handover;
mod integer;
mod memory;
mod metering;
mod operands;
mod variables;

use self::assembler::Assembler;
use self::control::Label;
use self::frame::Frame;
pub use self::handover::Handover;
use self::handover::LoopReport;
use self::metering::Stub;
use self::operands::{OPERAND_REGISTERS, Place, Value};
use crate::abi::{ContextLayout, frame_bound_bytes};
use crate::body::{BlockType, Body, Op};
use crate::error::CompileError;
use crate::ledger::Ledger;
use crate::machine::{CallSite, CompiledFunction};
use crate::module::ModuleInfo;
use crate::opcode::Opcode;
use crate::shape::{IntCondition, Shape, Width};
use crate::target::Target;
use crate::trap::TrapSite;
use crate::types::FuncIndex;

/// The most machine code for a function whose body has `wasm_bytes` bytes.
fn code_bound_bytes(wasm_bytes: usize) -> usize {
    512 + 128 * wasm_bytes
}

/// How a function reaches the others of its module.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Linkage {
    /// Through the context's table of entries, so each can be compiled on its first call.
    Lazy,
    /// By displacements that a linker fills in.
    Direct,
}

/// Compiles function number `index` of `info.bodies`, which `body` is the analysis of.
pub fn compile(
    info: &ModuleInfo,
    target: &Target,
    index: usize,
    body: &Body,
    linkage: Linkage,
) -> Result<CompiledFunction, CompileError> {
    let func = info.func_of_body(index);
    let frame = Frame::plan(info, func, body);
    let (bytes, bound) = (frame.total_bytes(), frame_bound_bytes(body.frame_slots()));
    if bytes > bound {
        return Err(CompileError::FrameTooLarge { function: func.0, bytes, bound });
    }
    let compiler = Compiler {
        info,
        target,
        layout: ContextLayout::of(info),
        body,
        func,
        frame,
        asm: Assembler::with_capacity(8 * info.bodies[index].len()),
        operands: Vec::with_capacity(body.max_operands as usize + 1),
        free_registers: OPERAND_REGISTERS,
        condition: None,
        labels: Vec::new(),
        reachable: true,
        ledger: Ledger::at_entry(body.locals.len(), &target.rules),
        stubs: Vec::new(),
        refuel_thunk: None,
        sites: Vec::new(),
        linkage,
        may_hand_over: linkage == Linkage::Lazy && handover::is_possible(info, func, body),
        loop_reports: Vec::new(),
        checks: 0,
        calls: Vec::new(),
    };
    let function = compiler.compile()?;
    debug_assert!(function.code.len() <= code_bound_bytes(info.bodies[index].len()));
    Ok(function)
}

struct Compiler<'a> {
    info: &'a ModuleInfo,
    target: &'a Target,
    layout: ContextLayout,
    body: &'a Body,
    func: FuncIndex,
    frame: Frame,
    asm: Assembler,
    operands: Vec<Value>,
    /// A bit for each operand register that holds nothing.
    free_registers: u16,
    /// One more operand, above `operands`, that so far exists only in the flags.
    condition: Option<IntCondition>,
    labels: Vec<Label>,
    reachable: bool,
    ledger: Ledger,
    stubs: Vec<Stub>,
    refuel_thunk: Option<dynasmrt::DynamicLabel>,
    sites: Vec<TrapSite>,
    linkage: Linkage,
    may_hand_over: bool,
    loop_reports: Vec<LoopReport>,
    /// How many places so far may ask for fuel, apart from loops that report.
    checks: u32,
    calls: Vec<CallSite>,
}

impl Compiler<'_> {
    fn compile(mut self) -> Result<CompiledFunction, CompileError> {
        self.prologue();
        self.begin_block(BlockType::Body(self.info.functions[self.func.index()]));
        for (position, op) in (0..).zip(&self.body.ops) {
            self.ledger.count_operator();
            if self.condition.is_some() && !takes_condition(op) {
                self.materialize_condition();
            }
            self.checks += u32::from(matches!(op, Op::Call(_) | Op::CallIndirect(..) | Op::Service(_) | Op::Poll));
            self.compile_op(*op, position);
        }
        if self.reachable {
            self.epilogue();
        }
        self.emit_loop_reports();
        self.emit_stubs();
        Ok(CompiledFunction {
            code: self.asm.finish()?,
            sites: self.sites,
            calls: self.calls,
            ..CompiledFunction::default()
        })
    }

    fn compile_op(&mut self, op: Op, position: u32) {
        match op {
            Op::Charge(cost) => {
                let payment = self.ledger.charge(cost);
                self.pay(payment);
            }
            Op::Poll => self.poll(),
            Op::Unreachable => self.unreachable(),
            Op::Block(ty) => self.begin_block(ty),
            Op::Loop(ty) => self.begin_loop(ty, position),
            Op::If(ty) => self.begin_if(ty),
            Op::Else => self.begin_else(),
            Op::End => self.end(),
            Op::Br(depth) => self.branch(depth),
            Op::BrIf(depth) => self.branch_if(depth),
            Op::BrTable(table) => self.branch_table(self.body.depths(table)),
            Op::Return => self.branch(self.labels.len() as u32 - 1),
            Op::Call(func) => self.call(func),
            Op::CallIndirect(ty, table) => self.call_indirect(ty, table),
            Op::Service(service) => self.service(service),
            Op::Drop => {
                let value = self.pop();
                self.release(value);
            }
            Op::Select => self.select(),
            Op::LocalGet(local) => self.local_get(local),
            Op::LocalSet(local) => self.local_set(local),
            Op::LocalTee(local) => self.local_tee(local),
            Op::GlobalGet(global) => self.global_get(global),
            Op::GlobalSet(global) => self.global_set(global),
            Op::Const(ty, bits) => self.push(Place::Const(bits), Width::of(ty)),
            Op::RefFunc(func) => self.ref_func(func),
            Op::Numeric(opcode) => self.numeric(opcode.shape()),
            Op::ResizeKeepingNan(to) => self.resize_float(to, true),
            Op::Load(opcode, offset) => self.memory_load(opcode.shape(), offset),
            Op::Store(opcode, offset) => self.memory_store(opcode.shape(), offset),
            Op::MemorySize => self.memory_size(),
            Op::MemoryCopy => self.memory_copy(),
            Op::MemoryFill => self.memory_fill(),
            Op::TableGet(table) => self.table_get(table),
            Op::TableSet(table) => self.table_set(table),
            Op::TableSize(table) => self.table_size(table),
        }
    }

    fn numeric(&mut self, shape: Shape) {
        match shape {
            Shape::IsZero(_) => self.condition = Some(self.pop_condition().inverted()),
            Shape::IntCompare(width, condition) => self.int_compare(width, condition),
            Shape::CountBits(width, count) => self.count_bits(width, count),
            Shape::IntBinary(width, op) => self.int_binary(width, op),
            Shape::Shift(width, op) => self.shift(width, op),
            Shape::Divide { width, signed, remainder } => self.divide(width, signed, remainder),
            Shape::Wrap => self.wrap(),
            Shape::ZeroExtend => self.zero_extend(),
            Shape::SignExtend { to, bytes } => self.sign_extend(to, bytes),
            Shape::FloatCompare(width, condition) => self.float_compare(width, condition),
            Shape::Abs(width) | Shape::Neg(width) => self.change_sign(width, matches!(shape, Shape::Neg(_))),
            Shape::CopySign(width) => self.copy_sign(width),
            Shape::Sqrt(width) => self.square_root(width),
            Shape::Round(width, rounding) => self.round(width, rounding),
            Shape::FloatBinary(width, op) => self.float_binary(width, op),
            Shape::FloatToInt { from, to, signed, saturating } => self.float_to_int(from, to, signed, saturating),
            Shape::IntToFloat { from, to, signed } => self.int_to_float(from, to, signed),
            Shape::ResizeFloat { to } => self.resize_float(to, false),
            Shape::Reinterpret { .. } => {}
            Shape::Special | Shape::Load { .. } | Shape::Store { .. } => unreachable!("{shape:?} is not numeric"),
        }
    }
}

fn takes_condition(op: &Op) -> bool {
    matches!(op, Op::If(_) | Op::BrIf(_) | Op::Select | Op::Numeric(Opcode::I32Eqz))
}
