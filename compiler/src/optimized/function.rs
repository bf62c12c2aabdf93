//! Takes one function through Cranelift, and reads its calls and trap sites from the result. A function for which that
//! fails, would take too long, or gives code that could be slow for its fuel gets baseline code in its place.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{ExternalName, Function};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{
    CodegenError, CompiledCode, Context, FinalizedMachReloc, FinalizedRelocTarget, binemit::Reloc,
};
use cranelift_frontend::FunctionBuilderContext;

use super::calls::{REGISTER_WORDS, passed_words};
use super::metering::Meter;
use super::polish::{Kind, Listing, polish};
use super::translator::{FUNCTION_NAMESPACE, Translated, Translator};
use super::{Unit, effort, inline, moves, passes};
use crate::abi::frame_bound_bytes;
use crate::analysis::analyze;
use crate::baseline::{self, Linkage};
use crate::body::Body;
use crate::error::CompileError;
use crate::machine::{Callee, CompiledFunction};
use crate::types::FuncIndex;

/// The return address and the saved frame pointer.
const FRAME_HEADER_BYTES: u64 = 16;

/// Why Cranelift's code for a function is not used.
enum Setback {
    /// Its frame is above the bound, which has no room for the frames of inlined callees.
    Frame,
    /// It passes one of Cranelift's limits, or moves too much.
    Unsuited,
    /// A fault of ours or of Cranelift's.
    Fault(String),
}

impl From<&str> for Setback {
    fn from(cause: &str) -> Setback {
        Setback::Fault(cause.into())
    }
}

impl From<CodegenError> for Setback {
    fn from(error: CodegenError) -> Setback {
        match error {
            CodegenError::ImplLimitExceeded | CodegenError::CodeTooLarge => Setback::Unsuited,
            other => Setback::Fault(format!("{other:?}")),
        }
    }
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
        let Unit { wasm, info, target, max_function_bytes, .. } = self.unit;
        analyze(wasm, info, &target.rules, index, &mut self.body)?;
        if info.bodies[index].len() <= max_function_bytes && effort::is_reasonable(info, &self.body) {
            let func = info.func_of_body(index);
            let optimize = || match self.optimize(func, inline::budget(&self.body)) {
                Err(Setback::Frame) => self.optimize(func, 0),
                optimized => optimized,
            };
            match catch_unwind(AssertUnwindSafe(optimize)).unwrap_or_else(|_| Err("it panicked".into())) {
                Ok(function) => return Ok(function),
                Err(Setback::Frame | Setback::Unsuited) => {}
                // Tests must hear of a fault that a node does better to work round.
                Err(Setback::Fault(cause)) if cfg!(debug_assertions) => {
                    return Err(CompileError::Backend(format!("function {}: {cause}", func.0)));
                }
                Err(Setback::Fault(_)) => self.builder_context = FunctionBuilderContext::new(),
            }
        }
        if self.unit.takeover.is_some() {
            return Err(CompileError::Backend("the function does not suit the optimising compiler".into()));
        }
        baseline::compile(info, target, index, &self.body, Linkage::Direct)
    }

    fn optimize(&mut self, func: FuncIndex, inlining_budget: usize) -> Result<CompiledFunction, Setback> {
        self.context.clear();
        let Translated { meter, traps, origins, nan_checks } =
            Translator::new(self.unit, &self.body, func, &mut self.context.func, &mut self.builder_context)
                .translate(self.isa.frontend_config(), inlining_budget);
        // With the mid-end off, this only clears away aliases, needless parameters and unreachable code.
        let control = &mut ControlPlane::default();
        self.context.optimize(self.isa, control)?;
        passes::run(&mut self.context.func, &nan_checks);
        moves::mark(&mut self.context.func);
        self.context.cfg.clear();
        self.context.domtree.clear();
        self.context.compile(self.isa, control).map_err(|error| error.inner)?;
        let compiled = self.context.compiled_code().ok_or("there is no code")?;
        let buffer = &compiled.buffer;

        let frame = buffer.frame_layout().ok_or("there is no frame layout")?;
        let bound = self.unit.takeover.map_or(frame_bound_bytes(self.body.frame_slots()), |it| it.handover.paid_bytes);
        if u64::from(frame.frame_to_fp_offset) + FRAME_HEADER_BYTES > bound {
            return Err(Setback::Frame);
        }
        if !moves::are_paid_for(&self.context, compiled, self.body.locals.len()) {
            return Err(Setback::Unsuited);
        }
        let calls = self.calls(compiled, &meter)?;
        let listing = Listing::read(buffer.data(), &calls, &traps.sites(compiled)?, shared_bytes(&self.context.func))?;
        let known: HashSet<_> = self.context.func.dfg.jump_tables.values().map(|it| it.all_branches().len()).collect();
        if !listing.table_lengths().all(|length| known.contains(&length)) {
            return Err("a table was misread".into());
        }
        Ok(polish(listing, &origins.ranges(compiled))?)
    }

    /// What each direct call stands for.
    fn calls(&self, compiled: &CompiledCode, meter: &Meter) -> Result<Vec<(u32, Kind)>, Setback> {
        let meaning = |reloc: &FinalizedMachReloc| {
            let (Reloc::X86CallPCRel4, FinalizedRelocTarget::ExternalName(ExternalName::User(name))) =
                (reloc.kind, &reloc.target)
            else {
                return Err(Setback::Fault(format!("unexpected relocation {reloc:?}")));
            };
            let name = &self.context.func.params.user_named_funcs()[*name];
            if name.namespace != FUNCTION_NAMESPACE {
                return Ok(meter.meanings[name.index as usize]);
            }
            let ty = self.unit.info.func_type(self.unit.info.func_of_body(name.index as usize));
            Ok(Kind::Call(Callee::Body(name.index), passed_words(ty)))
        };
        compiled.buffer.relocs().iter().map(|reloc| Ok((reloc.offset, meaning(reloc)?))).collect()
    }
}

/// No less than the arguments and results of callees take, at the bottom of the frame.
fn shared_bytes(function: &Function) -> u64 {
    let most_words = function.dfg.signatures.values().map(|signature| signature.params.len()).max().unwrap_or(0);
    let arguments = (8 * most_words.saturating_sub(REGISTER_WORDS) as u64).next_multiple_of(16);
    arguments + function.sized_stack_slots.values().map(|slot| u64::from(slot.size).next_multiple_of(8)).sum::<u64>()
}
