//! Writes each witness of a type as a function of its own in Cranelift IR.

use std::collections::HashMap;
use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I8X16, I32, I64};
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, JumpTableData, MemFlagsData, Signature, Type, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module, ModuleError};

use super::Callbacks;
use crate::bits::{Field, Values};
use crate::cases::Cases;
use crate::kind::{FIRST_HANDLE, HANDLE_BYTES, HANDLE_MASK};
use crate::program::{Op, Target};
use crate::witness::Witness;

/// Larger values are copied and cleared by the C library.
const MAX_INLINE_BYTES: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Job {
    Destroy,
    InitializeWithCopy,
    InitializeWithTake,
    AssignWithCopy,
    AssignWithTake,
    GetTag,
    SetTag,
}

impl Job {
    pub const ALL: [Job; 7] = {
        use Job::*;
        [Destroy, InitializeWithCopy, InitializeWithTake, AssignWithCopy, AssignWithTake, GetTag, SetTag]
    };

    pub fn is_for_tags(self) -> bool {
        matches!(self, Job::GetTag | Job::SetTag)
    }
}

/// The offsets of the callbacks for a handle and for an opaque value.
type Counting = [usize; 2];
const RETAIN: Counting = [offset_of!(Callbacks, retain), offset_of!(Callbacks, retain_opaque)];
const RELEASE: Counting = [offset_of!(Callbacks, release), offset_of!(Callbacks, release_opaque)];

struct Writer<'a> {
    builder: FunctionBuilder<'a>,
    witness: &'a Witness,
    config: TargetFrontendConfig,
    callbacks: Value,
}

fn signature(config: TargetFrontendConfig, params: usize, results: usize) -> Signature {
    let mut signature = Signature::new(config.default_call_conv);
    (signature.params, signature.returns) = (vec![AbiParam::new(I64); params], vec![AbiParam::new(I64); results]);
    signature
}

fn flags() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

/// Gives the function, and the size of its code.
pub(super) fn define(module: &mut JITModule, witness: &Witness, job: Job) -> Result<(FuncId, usize), Box<ModuleError>> {
    let (config, mut context, mut scratch) =
        (module.target_config(), module.make_context(), FunctionBuilderContext::new());
    context.func.signature = signature(config, 3, 1);
    let id = module.declare_anonymous_function(&context.func.signature)?;
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let [to, from, callbacks] = std::array::from_fn(|position| builder.block_params(entry)[position]);
    let mut writer = Writer { builder, witness, config, callbacks };
    let result = writer.write(job, to, from);
    writer.builder.ins().return_(&[result]);
    writer.builder.seal_all_blocks();
    writer.builder.finalize(config);
    module.define_function(id, &mut context)?;
    Ok((id, context.compiled_code().map_or(0, |code| code.code_buffer().len())))
}

impl Writer<'_> {
    fn write(&mut self, job: Job, to: Value, from: Value) -> Value {
        match (job, &self.witness.cases) {
            (Job::GetTag, Some(cases)) => return self.get_tag(cases, to),
            (Job::SetTag, Some(cases)) => self.set_tag(cases, to, from),
            _ => {
                if matches!(job, Job::InitializeWithCopy | Job::AssignWithCopy) {
                    self.count(from, RETAIN);
                }
                if matches!(job, Job::Destroy | Job::AssignWithCopy | Job::AssignWithTake) {
                    self.count(to, RELEASE);
                }
                if job != Job::Destroy {
                    self.overwrite(to, Some(from));
                }
            }
        }
        self.number(0)
    }

    /// The program, unrolled. Its cursor is known at every operation.
    fn count(&mut self, value: Value, [for_handle, for_opaque]: Counting) {
        let (program, mut cursor) = (&self.witness.program, 0);
        let mut targets: HashMap<usize, (Block, u16)> = HashMap::new();
        for op in &program.ops {
            if let Op::Jump(to) | Op::SkipIfEmpty { to, .. } = op {
                targets.entry(to.op.into()).or_insert_with(|| (self.builder.create_block(), to.cursor));
            }
        }
        let block_of = |to: Target| targets[&usize::from(to.op)].0;
        let mut is_reachable = true;
        for position in 0..=program.ops.len() {
            if let Some((block, at)) = targets.get(&position) {
                if std::mem::replace(&mut is_reachable, true) {
                    self.builder.ins().jump(*block, &[]);
                }
                self.builder.switch_to_block(*block);
                cursor = i32::from(*at);
            }
            match program.ops.get(position).filter(|_| is_reachable).copied() {
                Some(Op::Handle { skip, kind, .. }) => {
                    let word = self.builder.ins().load(I64, flags(), value, cursor + i32::from(skip));
                    cursor += i32::from(skip) + HANDLE_BYTES as i32;
                    let handle = self.builder.ins().band_imm_u(word, HANDLE_MASK as i64);
                    let (is_none, after) = (self.is_below(handle, FIRST_HANDLE as u32), self.builder.create_block());
                    self.branch_if(is_none, after);
                    let kind = self.number(kind as u64);
                    self.call_back(for_handle, &[kind, handle]);
                    self.go_on_in(after);
                }
                Some(Op::CallOut { skip, len, id }) => {
                    let address = self.builder.ins().iadd_imm_s(value, i64::from(cursor + i32::from(skip)));
                    cursor += i32::from(skip) + i32::from(len);
                    let arguments = [self.number(id.into()), address, self.number(len.into())];
                    self.call_back(for_opaque, &arguments);
                }
                Some(Op::SkipIfEmpty { test, to }) => {
                    let (is_empty, _) = self.position(&program.tests[usize::from(test)], value);
                    self.branch_if(is_empty, block_of(to));
                }
                Some(Op::Switch { test }) => {
                    let test = &program.tests[usize::from(test)];
                    let arms = program.ops[position + 1..][..=test.count as usize].iter().map(|op| match op {
                        Op::Jump(to) => self.builder.func.dfg.block_call(block_of(*to), &[]),
                        _ => unreachable!("a switch is followed by its jumps"),
                    });
                    let arms: Vec<_> = arms.collect();
                    let (arms, other) = arms.split_at(test.count as usize);
                    let table = self.builder.create_jump_table(JumpTableData::new(other[0], arms));
                    let tag = self.read(&test.field, value);
                    let tag = self.builder.ins().ireduce(I32, tag);
                    self.builder.ins().br_table(tag, table);
                    is_reachable = false;
                }
                Some(Op::Jump(to)) => {
                    self.builder.ins().jump(block_of(to), &[]);
                    is_reachable = false;
                }
                Some(Op::Plain { .. } | Op::Refuse) | None => {}
            }
        }
    }

    /// Gives all ones for an invalid tag.
    fn get_tag(&mut self, cases: &Cases, value: Value) -> Value {
        let (tag, invalid) = (self.read(&cases.tag, value), self.number(u64::MAX));
        let mut case_among = |values: &Values, first_case: u32, otherwise: Value| {
            if values.count == 0 {
                return otherwise;
            }
            let (is_there, position) = self.position(values, value);
            let case = self.builder.ins().iadd_imm_u(position, i64::from(first_case));
            self.builder.ins().select(is_there, case, otherwise)
        };
        let under_payload_tag = case_among(&cases.borrowed, cases.payloads, tag);
        let under_other_tag = case_among(&cases.tagged, cases.payloads + cases.borrowed.count, invalid);
        let is_payload_tag = self.is_below(tag, cases.payloads);
        self.builder.ins().select(is_payload_tag, under_payload_tag, under_other_tag)
    }

    fn set_tag(&mut self, cases: &Cases, value: Value, case: Value) {
        let (with_payload, end) = (self.builder.create_block(), self.builder.create_block());
        let (mut first_case, has_payload) = (cases.payloads, self.is_below(case, cases.payloads));
        self.branch_if(has_payload, with_payload);
        self.overwrite(value, None);
        for values in [&cases.borrowed, &cases.tagged].into_iter().filter(|values| values.count > 0) {
            let number =
                self.builder.ins().iadd_imm_s(case, values.first.wrapping_sub(first_case.into()).cast_signed());
            first_case += values.count;
            let (here, later) = (self.builder.create_block(), self.builder.create_block());
            let is_here = self.is_below(case, first_case);
            self.builder.ins().brif(is_here, here, &[], later, &[]);
            self.builder.switch_to_block(here);
            self.write_field(&values.field, value, number);
            self.builder.ins().jump(end, &[]);
            self.builder.switch_to_block(later);
        }
        self.go_on_in(with_payload);
        let zero = self.number(0);
        self.write_field(&cases.reserved, value, zero);
        self.write_field(&cases.tag, value, case);
        self.go_on_in(end);
    }

    /// With the bytes of `from`, or with zeros.
    fn overwrite(&mut self, to: Value, from: Option<Value>) {
        let size = self.witness.size;
        if size > MAX_INLINE_BYTES {
            let (size, zero) = (self.number(size as u64), self.builder.ins().iconst(I8, 0));
            return match from {
                Some(from) => self.builder.call_memcpy(self.config, to, from, size),
                None => self.builder.call_memset(self.config, to, zero, size),
            };
        }
        let widest = if from.is_some() { 16 } else { 8 };
        let chunk = 1 << size.clamp(1, widest).ilog2();
        let ty = Type::int_with_byte_size(chunk as u16).filter(|_| chunk <= 8).unwrap_or(I8X16);
        // The last chunk may overlap the one before.
        for offset in (0..size).step_by(chunk).map(|offset| offset.min(size - chunk) as i32) {
            let bytes = match from {
                Some(from) => self.builder.ins().load(ty, flags(), from, offset),
                None => self.builder.ins().iconst(ty, 0),
            };
            self.builder.ins().store(flags(), bytes, to, offset);
        }
    }

    fn read(&mut self, field: &Field, value: Value) -> Value {
        let mut number = self.number(0);
        for piece in field.0.iter().rev() {
            if piece.is_word() {
                return self.builder.ins().load(I64, flags(), value, i32::from(piece.offset));
            }
            let byte = self.builder.ins().uload8(I64, flags(), value, i32::from(piece.offset));
            let shifted = self.builder.ins().ushr_imm_u(byte, i64::from(piece.shift));
            let bits = self.builder.ins().band_imm_u(shifted, i64::from(piece.mask()));
            let higher = self.builder.ins().ishl_imm_u(number, i64::from(piece.bits));
            number = self.builder.ins().bor(higher, bits);
        }
        number
    }

    fn write_field(&mut self, field: &Field, value: Value, mut number: Value) {
        for piece in &field.0 {
            let offset = i32::from(piece.offset);
            if piece.is_word() {
                self.builder.ins().store(flags(), number, value, offset);
                return;
            }
            let mut byte = number;
            if piece.bits < 8 {
                let old = self.builder.ins().uload8(I64, flags(), value, offset);
                let kept = self.builder.ins().band_imm_u(old, i64::from(!(piece.mask() << piece.shift)));
                let bits = self.builder.ins().band_imm_u(number, i64::from(piece.mask()));
                let shifted = self.builder.ins().ishl_imm_u(bits, i64::from(piece.shift));
                byte = self.builder.ins().bor(kept, shifted);
            }
            self.builder.ins().istore8(flags(), byte, value, offset);
            number = self.builder.ins().ushr_imm_u(number, i64::from(piece.bits));
        }
    }

    /// Whether the value holds one of `values`, and which.
    fn position(&mut self, values: &Values, value: Value) -> (Value, Value) {
        let number = self.read(&values.field, value);
        let position = self.builder.ins().iadd_imm_s(number, values.first.wrapping_neg().cast_signed());
        (self.is_below(position, values.count), position)
    }

    fn call_back(&mut self, offset: usize, arguments: &[Value]) {
        let signature = self.builder.import_signature(signature(self.config, 1 + arguments.len(), 0));
        let callback =
            self.builder.ins().load(I64, MemFlagsData::trusted().with_readonly(), self.callbacks, offset as i32);
        self.builder.ins().call_indirect(signature, callback, &[&[self.callbacks], arguments].concat());
    }

    fn number(&mut self, number: u64) -> Value {
        self.builder.ins().iconst(I64, number.cast_signed())
    }

    fn is_below(&mut self, number: Value, limit: u32) -> Value {
        self.builder.ins().icmp_imm_u(IntCC::UnsignedLessThan, number, i64::from(limit))
    }

    fn branch_if(&mut self, condition: Value, target: Block) {
        let next = self.builder.create_block();
        self.builder.ins().brif(condition, target, &[], next, &[]);
        self.builder.switch_to_block(next);
    }

    fn go_on_in(&mut self, block: Block) {
        self.builder.ins().jump(block, &[]);
        self.builder.switch_to_block(block);
    }
}
