//! Takes one function through Cranelift, and reads its calls, trap sites and frame size from the result.

use std::ops::Range;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::ExternalName;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CompiledCode, Context, FinalizedRelocTarget, binemit::Reloc};
use cranelift_frontend::FunctionBuilderContext;

use super::metering::Placeholder;
use super::translator::{FUNCTION_NAMESPACE, Translator};
use super::{Unit, inline, passes};
use crate::abi::frame_bound_bytes;
use crate::analysis::analyze;
use crate::body::Body;
use crate::error::CompileError;
use crate::trap::TrapSite;
use crate::types::FuncIndex;

/// The return address and the saved frame pointer.
const FRAME_HEADER_BYTES: u64 = 16;

pub(super) struct CompiledFunction {
    pub code: Vec<u8>,
    pub calls: Vec<CallSite>,
    pub sites: Vec<TrapSite>,
    /// Where its loops lie.
    pub loops: Vec<Range<usize>>,
}

/// The 32-bit displacement of a call, which the linker fills in.
pub(super) struct CallSite {
    pub offset: u32,
    pub callee: Callee,
}

pub(super) enum Callee {
    Body(u32),
    RefuelThunk,
}

/// One thread's buffers, reused for each function.
pub(super) struct FunctionCompiler<'a> {
    unit: Unit<'a>,
    isa: &'a dyn TargetIsa,
    body: Body,
    context: Context,
    builder_context: FunctionBuilderContext,
}

impl<'a> FunctionCompiler<'a> {
    pub fn new(unit: Unit<'a>, isa: &'a dyn TargetIsa) -> Self {
        let (context, builder_context) = (Context::new(), FunctionBuilderContext::new());
        FunctionCompiler { unit, isa, body: Body::default(), context, builder_context }
    }

    pub fn compile(&mut self, index: usize) -> Result<CompiledFunction, CompileError> {
        analyze(self.unit.wasm, self.unit.info, &self.unit.target.rules, index, &mut self.body)?;
        let func = self.unit.info.func_of_body(index);
        match self.compile_body(func, inline::budget(&self.body)) {
            // The bound has no room for the frames of callees.
            Err(CompileError::FrameTooLarge { .. }) => self.compile_body(func, 0),
            compiled => compiled,
        }
    }

    fn compile_body(&mut self, func: FuncIndex, inlining_budget: usize) -> Result<CompiledFunction, CompileError> {
        let failure = |cause: String| CompileError::Backend(format!("function {}: {cause}", func.0));
        self.context.clear();
        let (meter, nan_checks) =
            Translator::new(self.unit, &self.body, func, &mut self.context.func, &mut self.builder_context)
                .translate(self.isa.frontend_config(), inlining_budget);
        // With the mid-end off, this only clears away aliases, needless parameters and unreachable code.
        let control = &mut ControlPlane::default();
        self.context.optimize(self.isa, control).map_err(|error| failure(format!("{error:?}")))?;
        passes::run(&mut self.context.func, &nan_checks);
        self.context.cfg.clear();
        self.context.domtree.clear();
        self.context.compile(self.isa, control).map_err(|error| failure(format!("{:?}", error.inner)))?;
        let compiled = self.context.compiled_code().ok_or_else(|| failure("no code".into()))?;
        let buffer = &compiled.buffer;

        let frame = buffer.frame_layout().ok_or_else(|| failure("no frame layout".into()))?;
        let bytes = u64::from(frame.frame_to_fp_offset) + FRAME_HEADER_BYTES;
        let bound = frame_bound_bytes(self.body.frame_slots());
        if bytes > bound {
            return Err(CompileError::FrameTooLarge { function: func.0, bytes, bound });
        }

        let mut sites = Vec::with_capacity(buffer.traps().len());
        for trap in buffer.traps() {
            let cause = meter.cause_of(trap.code).ok_or_else(|| failure(format!("unknown trap {}", trap.code)))?;
            sites.push(TrapSite { offset: trap.offset, cause });
        }
        let (mut calls, mut placeholders) = (Vec::new(), Vec::new());
        for reloc in buffer.relocs() {
            let (Reloc::X86CallPCRel4, FinalizedRelocTarget::ExternalName(ExternalName::User(name))) =
                (reloc.kind, &reloc.target)
            else {
                return Err(failure(format!("unexpected relocation {reloc:?}")));
            };
            let name = &self.context.func.params.user_named_funcs()[*name];
            if name.namespace == FUNCTION_NAMESPACE {
                calls.push(CallSite { offset: reloc.offset, callee: Callee::Body(name.index) });
            } else {
                placeholders.push(Placeholder { start: reloc.offset as usize - 1, payment: name.index });
            }
        }
        let mut function = CompiledFunction { code: buffer.data().to_vec(), calls, sites, loops: loops(compiled) };
        meter.write_payments(&placeholders, &mut function).map_err(|cause| failure(cause.into()))?;
        Ok(function)
    }
}

fn loops(code: &CompiledCode) -> Vec<Range<usize>> {
    let end_of = |block: u32| code.bb_starts.get(code.bb_starts.partition_point(|start| *start <= block));
    let back_edges = code.bb_edges.iter().filter(|(from, to)| to <= from);
    back_edges.filter_map(|(from, to)| Some(*to as usize..*end_of(*from)? as usize)).collect()
}
