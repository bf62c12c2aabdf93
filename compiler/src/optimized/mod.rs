//! The optimized tier: our own translation to Cranelift IR, compiled in parallel and linked into one text.

mod byte_swap;
mod calls;
mod control;
mod division;
mod doomed;
mod effort;
mod function;
mod inline;
mod isa;
mod link;
mod memcpy;
mod memory;
mod metering;
mod moves;
mod numeric;
mod passes;
mod polish;
mod switch;
mod tables;
mod takeover;
mod translator;
mod traps;

use std::cmp::Reverse;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use rayon::prelude::*;

use self::function::FunctionCompiler;
use self::inline::Candidates;
use self::takeover::Takeover;
use crate::abi::ContextLayout;
use crate::analysis::analyze;
use crate::artifact::{self, LinkedCode};
use crate::baseline::Handover;
use crate::body::{Body, LoopHead, Op};
use crate::error::CompileError;
use crate::machine::CompiledFunction;
use crate::module::ModuleInfo;
use crate::outline::outline;
use crate::target::{Target, artifact_key, loop_key};
use crate::types::FuncIndex;
use crate::validate::validate;

/// Direct calls reach 2 GiB.
const MAX_TEXT_BYTES: u64 = i32::MAX as u64;

/// What the translation of each function reads.
#[derive(Clone, Copy)]
struct Unit<'a> {
    wasm: &'a [u8],
    info: &'a ModuleInfo,
    target: &'a Target,
    layout: ContextLayout,
    candidates: &'a Candidates,
    /// The imports that may turn out to be the engine's own `memcpy`, in order.
    memcpys: &'a [FuncIndex],
    max_function_bytes: usize,
    takeover: Option<&'a Takeover>,
}

/// Validates `wasm` and compiles it, on the current rayon pool, to the bytes of its artifact.
///
/// A function whose body has more than `max_function_bytes` gets baseline code.
pub fn compile(
    wasm: &[u8],
    target: &Target,
    max_code_bytes: u64,
    max_function_bytes: usize,
) -> Result<Vec<u8>, CompileError> {
    let module = Surveyed::new(wasm, target)?;
    let code = compile_functions(Unit { max_function_bytes, ..module.unit() }, max_code_bytes.min(MAX_TEXT_BYTES))?;
    artifact::write(&code, &module.key(), &outline(&module.info, target), module.info.imported_functions)
}

/// Validates `wasm`, and compiles an artifact of one function, which takes over from baseline code at this loop.
pub fn compile_from_loop(wasm: &[u8], target: &Target, head: LoopHead) -> Result<Vec<u8>, CompileError> {
    let (module, index, position) = (Surveyed::new(wasm, target)?, head.body as usize, head.position as usize);
    let no_loop = || CompileError::Backend(format!("no loop can be entered at {head:?}"));
    let mut body = Body::default();
    module.info.bodies.get(index).ok_or_else(no_loop)?;
    analyze(wasm, &module.info, &target.rules, index, &mut body)?;
    let func = module.info.func_of_body(index);
    let is_loop = matches!(body.ops.get(position), Some(Op::Loop(_)));
    let handover = Handover::of(&module.info, func, &body).filter(|_| is_loop).ok_or_else(no_loop)?;
    let (takeover, isa) = (Takeover { position, handover }, isa::for_cpu(target.cpu)?);
    let function = FunctionCompiler::new(Unit { takeover: Some(&takeover), ..module.unit() }, &*isa).compile(index)?;
    artifact::write(
        &link::link([function].into_iter(), &target.rules),
        &loop_key(&module.key(), head),
        &outline(&module.info, target),
        func.0,
    )
}

/// A valid module, and what is worked out once for all its functions.
struct Surveyed<'a> {
    wasm: &'a [u8],
    target: &'a Target,
    info: ModuleInfo,
    candidates: Candidates,
    memcpys: Vec<FuncIndex>,
}

impl<'a> Surveyed<'a> {
    fn new(wasm: &'a [u8], target: &'a Target) -> Result<Self, CompileError> {
        let info = validate(wasm, &target.rules)?;
        let candidates = inline::find_candidates(wasm, &info, &target.rules)?;
        Ok(Surveyed { wasm, target, candidates, memcpys: memcpy::find_imports(&info), info })
    }

    fn unit(&self) -> Unit<'_> {
        let Surveyed { wasm, target, info, candidates, memcpys } = self;
        let layout = ContextLayout::of(info);
        Unit { wasm, info, target, layout, candidates, memcpys, max_function_bytes: usize::MAX, takeover: None }
    }

    fn key(&self) -> [u8; 32] {
        artifact_key(&self.target.fingerprint(), blake3::hash(self.wasm).as_bytes())
    }
}

fn compile_functions(unit: Unit<'_>, limit: u64) -> Result<LinkedCode, CompileError> {
    let isa = isa::for_cpu(unit.target.cpu)?;
    // Largest first, so that no thread is left alone with a long function at the end.
    let mut queue: Vec<usize> = (0..unit.info.bodies.len()).collect();
    queue.sort_by_key(|body| Reverse(unit.info.bodies[*body].len()));
    let (next, code_bytes) = (AtomicUsize::new(0), AtomicU64::new(0));

    let work = |_| {
        let mut compiler = FunctionCompiler::new(unit, &*isa);
        let mut done = Vec::new();
        while let Some(&body) = queue.get(next.fetch_add(1, Ordering::Relaxed)) {
            let function = compiler.compile(body).and_then(|function| {
                let bytes = (function.code.len() + link::LINE_BYTES) as u64;
                let fits = code_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes <= limit;
                fits.then_some(function).ok_or(CompileError::CodeTooLarge { limit })
            });
            done.push((body, function.inspect_err(|_| next.store(queue.len(), Ordering::Relaxed))?));
        }
        Ok(done)
    };
    let threads = rayon::current_num_threads().min(queue.len());
    let shares: Result<Vec<Vec<(usize, CompiledFunction)>>, CompileError> =
        (0..threads).into_par_iter().with_max_len(1).map(work).collect();
    let mut functions: Vec<_> = shares?.into_iter().flatten().collect();
    functions.sort_unstable_by_key(|(body, _)| *body);
    Ok(link::link(functions.into_iter().map(|(_, function)| function), &unit.target.rules))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_build_id_names_the_cranelift_in_use() {
        assert!(crate::BUILD_ID.ends_with(&format!("cranelift-{}", cranelift_codegen::VERSION)));
    }
}
