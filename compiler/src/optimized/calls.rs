//! Calls and returns under the native ABI.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, Inst, InstBuilder, MemFlagsData, SigRef, Signature, StackSlotData, StackSlotKind, Type, Value,
};
use cranelift_codegen::isa::CallConv;

use super::tables::ELEMENT;
use super::translator::{FUNCTION_NAMESPACE, Translator, ir_type};
use crate::abi::{ContextLayout, SignatureKey};
use crate::body::Service;
use crate::trap::TrapKind;
use crate::types::{FuncIndex, FuncType, TableIndex, TypeIndex, ValType};

const WORD_BYTES: usize = 8;
/// How many words a call passes in registers, and how many of those are Wasm's arguments.
pub(super) const REGISTER_WORDS: usize = 6;
const REGISTER_ARGUMENTS: usize = 4;

pub(super) fn passed_words(ty: &FuncType) -> usize {
    REGISTER_WORDS - REGISTER_ARGUMENTS + ty.params().len() + usize::from(ty.results().len() > 1)
}

fn signature(params: impl IntoIterator<Item = Type>, result: Option<Type>) -> Signature {
    let mut signature = Signature::new(CallConv::SystemV);
    signature.params.extend(params.into_iter().map(AbiParam::new));
    signature.returns.extend(result.map(AbiParam::new));
    signature
}

pub(super) fn native_signature(ty: &FuncType) -> Signature {
    let word = |ty: &ValType| ir_type(*ty).as_int();
    let results_address = (ty.results().len() > 1).then_some(I64);
    let result = if let [only] = ty.results() { Some(word(only)) } else { None };
    // Cranelift loads a whole word from the stack, which would have to wait long for a narrower store.
    let param = |(position, ty)| if position < REGISTER_ARGUMENTS { word(ty) } else { I64 };
    signature([I64, I32].into_iter().chain(ty.params().iter().enumerate().map(param)).chain(results_address), result)
}

impl Translator<'_> {
    pub(super) fn emit_return(&mut self) {
        let results = self.top(self.unit.info.func_type(self.func).results().len());
        let mut words: Vec<Value> = results.into_iter().map(|value| self.word(value)).collect();
        if let Some(address) = self.results_out {
            for (position, word) in words.drain(..).enumerate() {
                self.builder.ins().store(MemFlagsData::trusted(), word, address, (position * WORD_BYTES) as i32);
            }
        }
        let payment = self.ledger.before_return();
        self.pay(payment);
        self.builder.ins().return_(&words);
        self.reachable = false;
    }

    pub(super) fn call(&mut self, func: FuncIndex) {
        match self.small_memcpy(func) {
            Some(bytes) => self.copy_or_call(func, bytes),
            None if self.try_to_inline(func) => {}
            None => self.plain_call(func),
        }
    }

    pub(super) fn plain_call(&mut self, func: FuncIndex) {
        let ty = self.unit.info.functions[func.index()];
        let payment = self.ledger.before_call();
        self.pay(payment);
        let Some(body) = self.unit.info.body_index(func) else {
            return self.call_record(ty, self.context, self.unit.layout.func(self.unit.info, func));
        };
        if self.unit.takeover.is_some() {
            return self.call_entry(ty, body);
        }
        let callee = self.callees.get(&func).copied().unwrap_or_else(|| {
            let signature = self.signature_of(ty);
            let callee = self.import_callee(FUNCTION_NAMESPACE, body as u32, signature);
            self.callees.insert(func, callee);
            callee
        });
        let arguments = self.pop_arguments(ty, self.context);
        let call = self.builder.ins().call(callee, &arguments);
        self.push_results(ty, call);
    }

    pub(super) fn call_indirect(&mut self, ty: TypeIndex, table: TableIndex) {
        let payment = self.ledger.before_call();
        self.pay(payment);
        let index = self.pop();
        let element = self.element_address(table, index);
        let record = self.builder.ins().load(I64, self.regions.table_elements, element, ELEMENT);
        // A null reference faults here.
        let may_be_null = MemFlagsData::trusted().with_trap_code(Some(self.trap_code(TrapKind::NullFunction)));
        let found = self.builder.ins().load(I64, may_be_null, record, ContextLayout::FUNC_SIGNATURE);
        let expected = SignatureKey::of(&self.unit.info.types[ty.index()]);
        let differs = self.builder.ins().icmp_imm_s(IntCC::NotEqual, found, expected.0.cast_signed());
        self.trap_if(differs, TrapKind::SignatureMismatch);
        if expected == SignatureKey::LONG {
            self.push(record);
            self.service(Service::CheckSignature(ty));
        }
        self.call_record(ty, record, 0);
    }

    pub(super) fn service(&mut self, service: Service) {
        let operands = self.top(service.operands());
        self.operands.truncate(self.operands.len() - operands.len());
        let code = self.builder.ins().iconst(I64, service.encode().cast_signed());
        let arguments: Vec<Value> = [self.context, self.stack_left(), code].into_iter().chain(operands).collect();
        self.pay_all();
        let call = self.call_routine(ContextLayout::HOST_TRAMPOLINE, &arguments, Some(I32));
        if service.has_result() {
            self.push(self.builder.inst_results(call)[0]);
        }
        if service == Service::MemoryGrow {
            self.load_memory_base();
        }
    }

    /// Calls the routine whose address is at `offset` in the context.
    pub(super) fn call_routine(&mut self, offset: i32, arguments: &[Value], result: Option<Type>) -> Inst {
        let signature = signature(arguments.iter().map(|argument| self.type_of(*argument)), result);
        let signature = self.builder.import_signature(signature);
        let routine = self.context_field(self.regions.context, offset);
        self.builder.ins().call_indirect(signature, routine, arguments)
    }

    /// Calls through the context's table of entries.
    fn call_entry(&mut self, ty: TypeIndex, body: usize) {
        let entries = self.context_field(self.regions.context, ContextLayout::ENTRIES);
        let code = self.builder.ins().load(I64, self.regions.context, entries, (body * WORD_BYTES) as i32);
        let (signature, arguments) = (self.signature_of(ty), self.pop_arguments(ty, self.context));
        let call = self.builder.ins().call_indirect(signature, code, &arguments);
        self.push_results(ty, call);
    }

    /// Calls through the `VMFunc` at `base + offset`.
    fn call_record(&mut self, ty: TypeIndex, base: Value, offset: i32) {
        let flags = self.regions.context;
        let code = self.builder.ins().load(I64, flags, base, offset + ContextLayout::FUNC_CODE);
        let callee = self.builder.ins().load(I64, flags, base, offset + ContextLayout::FUNC_CALLEE);
        let (signature, arguments) = (self.signature_of(ty), self.pop_arguments(ty, callee));
        let call = self.builder.ins().call_indirect(signature, code, &arguments);
        self.push_results(ty, call);
    }

    fn signature_of(&mut self, ty: TypeIndex) -> SigRef {
        let import = || self.builder.import_signature(native_signature(&self.unit.info.types[ty.index()]));
        *self.signatures.entry(ty).or_insert_with(import)
    }

    fn pop_arguments(&mut self, ty: TypeIndex, callee: Value) -> Vec<Value> {
        let ty = &self.unit.info.types[ty.index()];
        let values = self.top(ty.params().len());
        self.operands.truncate(self.operands.len() - values.len());
        let mut arguments = vec![callee, self.stack_left()];
        for (position, value) in values.into_iter().enumerate() {
            let word = self.word(value);
            let is_widened = position >= REGISTER_ARGUMENTS && self.type_of(word) == I32;
            arguments.push(if is_widened { self.builder.ins().uextend(I64, word) } else { word });
        }
        if ty.results().len() > 1 {
            // One slot serves every call, since results are read at once.
            let bytes = (ty.results().len() * WORD_BYTES) as u32;
            let create =
                || self.builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, 3));
            let slot = *self.results_in.get_or_insert_with(create);
            let size = &mut self.builder.func.sized_stack_slots[slot].size;
            *size = bytes.max(*size);
            arguments.push(self.builder.ins().stack_addr(I64, slot, 0));
        }
        arguments
    }

    fn push_results(&mut self, ty: TypeIndex, call: Inst) {
        match (self.unit.info.types[ty.index()].results(), self.results_in) {
            ([only], _) => {
                let value = self.typed(self.builder.inst_results(call)[0], *only);
                self.push(value);
            }
            (several, Some(slot)) => {
                for (position, ty) in several.iter().enumerate() {
                    let value = self.builder.ins().stack_load(I64, ir_type(*ty), slot, (position * WORD_BYTES) as i32);
                    self.push(value);
                }
            }
            (_, None) => {}
        }
        self.load_memory_base();
    }

    /// A value as the integer that calls pass.
    fn word(&mut self, value: Value) -> Value {
        let ty = self.type_of(value);
        if ty.is_float() { self.builder.ins().bitcast(ty.as_int(), MemFlagsData::new(), value) } else { value }
    }

    pub(super) fn typed(&mut self, word: Value, ty: ValType) -> Value {
        let ty = ir_type(ty);
        let word = if self.type_of(word) == ty.as_int() { word } else { self.builder.ins().ireduce(I32, word) };
        if ty.is_float() { self.builder.ins().bitcast(ty, MemFlagsData::new(), word) } else { word }
    }
}
