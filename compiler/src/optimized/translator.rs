//! The state of one function's translation to Cranelift IR: its operands, locals and globals.

use std::collections::HashMap;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::types::{F32, F64, I8, I32, I64};
use cranelift_codegen::ir::{
    AliasRegionData, Block, ExtFuncData, ExternalName, FuncRef, Function, Inst, InstBuilder, InstructionData,
    MemFlagsData, Opcode, SigRef, SourceLoc, StackSlot, Type, UserExternalName, Value,
};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};

use super::calls::native_signature;
use super::control::Label;
use super::inline::Origins;
use super::metering::Meter;
use super::traps::Traps;
use super::{Unit, doomed};
use crate::body::{BlockType, Body, Op};
use crate::ledger::Ledger;
use crate::trap::TrapKind;
use crate::types::{FuncIndex, GlobalIndex, TypeIndex, ValType};

pub(super) const FUNCTION_NAMESPACE: u32 = 0;
pub(super) const METER_NAMESPACE: u32 = 1;

pub(super) fn ir_type(ty: ValType) -> Type {
    match ty {
        ValType::I32 => I32,
        ValType::I64 | ValType::FuncRef | ValType::ExternRef => I64,
        ValType::F32 => F32,
        ValType::F64 => F64,
    }
}

/// Flags for the kinds of memory that never overlap.
#[derive(Clone, Copy)]
pub(super) struct Regions {
    pub guest: MemFlagsData,
    pub globals: MemFlagsData,
    pub table_elements: MemFlagsData,
    /// Fields of the context that a call may change.
    pub context: MemFlagsData,
    /// Fields of the context that never change.
    pub constant: MemFlagsData,
}

pub(super) struct Translator<'a> {
    pub unit: Unit<'a>,
    pub body: &'a Body,
    pub builder: FunctionBuilder<'a>,
    pub ledger: Ledger,
    pub meter: Meter,
    pub traps: Traps,
    pub regions: Regions,
    pub operands: Vec<Value>,
    pub labels: Vec<Label>,
    pub reachable: bool,
    /// What [`doomed::find`] says of the present operator.
    pub is_doomed: bool,
    pub context: Value,
    /// The logical stack that was left on entry.
    stack_given: Value,
    /// How much of that the function and the callees that are being translated in place take.
    pub slots_taken: u32,
    /// How much of it is known to be there.
    pub slots_checked: u32,
    pub memory_base: Variable,
    /// Where this function's results go, if it has several.
    pub results_out: Option<Value>,
    /// Where callees put several results.
    pub results_in: Option<StackSlot>,
    pub signatures: HashMap<TypeIndex, SigRef>,
    pub callees: HashMap<FuncIndex, FuncRef>,
    pub func: FuncIndex,
    pub locals: Vec<Variable>,
    /// How much more weight may be taken in from callees.
    pub inlining_budget: usize,
    /// Callees share variables by position and type, since each variable costs memory for every block.
    pub inlined_locals: HashMap<(usize, usize, ValType), Variable>,
    pub origins: Origins,
    /// How many loops are open.
    pub loop_depth: usize,
    pub nan_checks: Vec<Inst>,
    /// In code that takes over at a loop, the way there from the entry, until that loop is reached.
    pub landing: Option<Block>,
}

/// What is needed beside the function's IR to compile it.
pub(super) struct Translated {
    pub meter: Meter,
    pub traps: Traps,
    pub origins: Origins,
    /// The instructions that make NaNs canonical.
    pub nan_checks: Vec<Inst>,
}

impl<'a> Translator<'a> {
    pub fn new(
        unit: Unit<'a>,
        body: &'a Body,
        func: FuncIndex,
        function: &'a mut Function,
        builder_context: &'a mut FunctionBuilderContext,
    ) -> Self {
        let own = native_signature(unit.info.func_type(func));
        function.signature = match unit.takeover {
            Some(takeover) => takeover.signature(own),
            None => own,
        };
        // Locations are kept as distances from this, and one of −1 would stand for none.
        function.params.ensure_base_srcloc(SourceLoc::new(0));
        let mut region = |user_id, name: &'static str| {
            Some(function.dfg.alias_regions.insert(AliasRegionData { user_id, description: name.into() }))
        };
        let regions = Regions {
            guest: MemFlagsData::new().with_alias_region(region(0, "guest")),
            globals: MemFlagsData::trusted().with_alias_region(region(1, "globals")),
            table_elements: MemFlagsData::trusted().with_alias_region(region(2, "tables")),
            context: MemFlagsData::trusted().with_alias_region(region(3, "context")),
            constant: MemFlagsData::trusted().with_readonly().with_can_move(),
        };
        let mut builder = FunctionBuilder::new(function, builder_context);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        builder.seal_block(entry);
        Translator {
            unit,
            body,
            func,
            regions,
            ledger: Ledger::at_entry(body.locals.len(), &unit.target.rules),
            meter: Meter::default(),
            traps: Traps::new(),
            operands: Vec::new(),
            labels: Vec::new(),
            reachable: true,
            is_doomed: false,
            context: builder.block_params(entry)[0],
            stack_given: builder.block_params(entry)[1],
            slots_taken: 0,
            slots_checked: 0,
            memory_base: builder.declare_var(I64),
            results_out: None,
            results_in: None,
            signatures: HashMap::new(),
            callees: HashMap::new(),
            locals: body.locals.iter().map(|ty| builder.declare_var(ir_type(*ty))).collect(),
            inlining_budget: 0,
            inlined_locals: HashMap::new(),
            origins: Origins::default(),
            loop_depth: 0,
            nan_checks: Vec::new(),
            landing: None,
            builder,
        }
    }

    pub fn translate(mut self, config: TargetFrontendConfig, inlining_budget: usize) -> Translated {
        self.inlining_budget = inlining_budget;
        match self.unit.takeover {
            Some(takeover) => self.enter_at_loop(takeover),
            None => self.enter(),
        }
        self.translate_ops(|op, _| op);
        if self.reachable {
            self.emit_return();
        }
        self.builder.finalize(config);
        Translated { meter: self.meter, traps: self.traps, origins: self.origins, nan_checks: self.nan_checks }
    }

    fn enter(&mut self) {
        self.take_slots(self.body.frame_slots());
        let params = self.unit.info.func_type(self.func).params();
        let entry = self.builder.current_block().expect("the entry block is open");
        let words = self.builder.block_params(entry)[2..].to_vec();
        self.results_out = words.get(params.len()).copied();
        let arguments: Vec<Value> = words.into_iter().zip(params).map(|(word, ty)| self.typed(word, *ty)).collect();
        self.load_memory_base();
        self.begin_body(self.func, &arguments);
    }

    pub fn take_slots(&mut self, slots: u32) {
        self.slots_taken += slots;
        if self.slots_taken > self.slots_checked {
            let lacks =
                self.builder.ins().icmp_imm_s(IntCC::SignedLessThan, self.stack_given, i64::from(self.slots_taken));
            self.trap_if(lacks, TrapKind::StackOverflow);
            // Code that takes over at a loop has not been through what comes before that.
            self.slots_checked = if self.unit.takeover.is_some() { 0 } else { self.slots_taken };
        }
    }

    /// The logical stack that is left for a callee.
    pub fn stack_left(&mut self) -> Value {
        let taken = self.builder.ins().iconst(I32, -i64::from(self.slots_taken));
        self.builder.ins().iadd(self.stack_given, taken)
    }

    pub fn begin_body(&mut self, func: FuncIndex, arguments: &[Value]) {
        let mut zeros = HashMap::new();
        for (index, ty) in self.body.locals.iter().enumerate() {
            let zero = || *zeros.entry(*ty).or_insert_with(|| self.constant(*ty, 0));
            let value = arguments.get(index).copied().unwrap_or_else(zero);
            self.builder.def_var(self.locals[index], value);
        }
        self.is_doomed = false;
        self.begin_block(BlockType::Body(self.unit.info.functions[func.index()]));
    }

    /// `adapt` is given each operator, and how many labels are open.
    pub fn translate_ops(&mut self, adapt: impl Fn(Op, usize) -> Op) {
        let body = self.body;
        for (position, (op, is_doomed)) in body.ops.iter().zip(doomed::find(body)).enumerate() {
            self.is_doomed = is_doomed;
            // Each run begins with a charge, unless it is paid at its end. A panic has a call, or else nothing to move.
            if *op == Op::Unreachable || is_doomed && matches!(op, Op::Charge(_) | Op::Call(_) | Op::CallIndirect(..)) {
                self.mark_cold();
            }
            self.translate_op(adapt(*op, self.labels.len()), position);
        }
    }

    fn translate_op(&mut self, op: Op, position: usize) {
        self.ledger.count_operator();
        match op {
            Op::Charge(cost) => self.charge(cost),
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
            Op::Return => self.emit_return(),
            Op::Call(func) => self.call(func),
            Op::CallIndirect(ty, table) => self.call_indirect(ty, table),
            Op::Service(service) => self.service(service),
            Op::Drop => _ = self.pop(),
            Op::Select => {
                let condition = self.pop_condition();
                let [chosen, otherwise] = self.pop_array();
                let value = self.builder.ins().select(condition, chosen, otherwise);
                self.push(value);
            }
            Op::LocalGet(local) => {
                let value = self.builder.use_var(self.locals[local as usize]);
                self.push(value);
            }
            Op::LocalSet(local) | Op::LocalTee(local) => {
                let value = self.pop();
                self.builder.def_var(self.locals[local as usize], value);
                if matches!(op, Op::LocalTee(_)) {
                    self.push(value);
                }
            }
            Op::GlobalGet(global) => self.global_get(global),
            Op::GlobalSet(global) => {
                let value = self.pop();
                let (address, offset) = self.global_address(global);
                self.builder.ins().store(self.regions.globals, value, address, offset);
            }
            Op::Const(ty, bits) => {
                let value = self.constant(ty, bits);
                self.push(value);
            }
            Op::RefFunc(func) => {
                let offset = self.unit.layout.func(self.unit.info, func);
                let reference = self.builder.ins().iadd_imm_s(self.context, i64::from(offset));
                self.push(reference);
            }
            Op::Numeric(opcode) => self.numeric(opcode.shape()),
            Op::ResizeKeepingNan(to) => self.resize_keeping_nan(to),
            Op::Load(opcode, offset) => self.load(opcode.shape(), offset),
            Op::Store(opcode, offset) => self.store(opcode.shape(), offset),
            Op::MemorySize => self.memory_size(),
            Op::MemoryCopy => self.memory_copy(),
            Op::MemoryFill => self.memory_fill(),
            Op::TableGet(table) => self.table_get(table),
            Op::TableSet(table) => self.table_set(table),
            Op::TableSize(table) => self.table_size(table),
        }
    }

    fn global_get(&mut self, global: GlobalIndex) {
        let ty = self.unit.info.globals[global.index()].content;
        let value = match self.unit.info.constant_global(global) {
            Some(bits) => self.constant(ty, bits),
            None => {
                let (address, offset) = self.global_address(global);
                self.builder.ins().load(ir_type(ty), self.regions.globals, address, offset)
            }
        };
        self.push(value);
    }

    fn global_address(&mut self, global: GlobalIndex) -> (Value, i32) {
        let offset = self.unit.layout.global(global);
        if global.0 < self.unit.info.imported_globals {
            (self.context_field(self.regions.constant, offset), 0)
        } else {
            (self.context, offset)
        }
    }

    pub fn context_field(&mut self, flags: MemFlagsData, offset: i32) -> Value {
        self.builder.ins().load(I64, flags, self.context, offset)
    }

    pub fn import_callee(&mut self, namespace: u32, index: u32, signature: SigRef) -> FuncRef {
        let name =
            ExternalName::user(self.builder.func.declare_imported_user_function(UserExternalName { namespace, index }));
        self.builder.import_function(ExtFuncData { name, signature, colocated: true, patchable: false })
    }

    pub fn constant(&mut self, ty: ValType, bits: u64) -> Value {
        match ty {
            ValType::F32 => self.builder.ins().f32const(Ieee32::with_bits(bits as u32)),
            ValType::F64 => self.builder.ins().f64const(Ieee64::with_bits(bits)),
            _ => self.builder.ins().iconst(ir_type(ty), bits.cast_signed()),
        }
    }

    /// The bits of an integer that is plainly a constant, zero-extended.
    pub fn known_bits(&self, value: Value) -> Option<u64> {
        match self.definition(value)? {
            InstructionData::UnaryImm { opcode: Opcode::Iconst, imm } => Some(imm.bits().cast_unsigned()),
            _ => None,
        }
    }

    pub fn definition(&self, value: Value) -> Option<InstructionData> {
        let dfg = &self.builder.func.dfg;
        Some(dfg.insts[dfg.value_def(value).inst()?])
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }

    pub fn push(&mut self, value: Value) {
        self.operands.push(value);
    }

    pub fn pop(&mut self) -> Value {
        self.operands.pop().expect("validation leaves an operand")
    }

    /// The top operands, deepest first.
    pub fn pop_array<const N: usize>(&mut self) -> [Value; N] {
        let mut values = std::array::from_fn(|_| self.pop());
        values.reverse();
        values
    }

    /// Pops an `i32` that only matters as zero or not.
    pub fn pop_condition(&mut self) -> Value {
        let value = self.pop();
        self.comparison_behind(value).unwrap_or(value)
    }

    /// The one-byte truth value that this is the extension of.
    pub fn comparison_behind(&self, value: Value) -> Option<Value> {
        match self.definition(value)? {
            InstructionData::Unary { opcode: Opcode::Uextend, arg } if self.type_of(arg) == I8 => Some(arg),
            _ => None,
        }
    }

    /// The top `count` operands, deepest first. They stay on the stack.
    pub fn top(&self, count: usize) -> Vec<Value> {
        self.operands[self.operands.len() - count..].to_vec()
    }
}
