//! Has the verifier check machine code before it is stored or run.

use std::sync::atomic::{AtomicUsize, Ordering};

use tierce_compiler::analysis::analyze;
use tierce_compiler::artifact::Sections;
use tierce_compiler::baseline::Handover;
use tierce_compiler::body::{Body, LoopHead};
use tierce_compiler::machine::CompiledFunction;
use tierce_compiler::module::ModuleInfo;
use tierce_compiler::outline::{self, outline};
use tierce_compiler::target::{Cpu, Target};
use tierce_verifier::{Outline, Refusal, Role, Verifier};

use crate::sys::thread;
use tierce_compiler::listing::Listing;

/// With less code than this for each, another thread costs more than it saves.
const BYTES_PER_THREAD: usize = 64 << 10;

/// Checks an artifact against the outline that it holds. Only [`is_for`] shows that outline to be the right one.
pub(crate) fn artifact(bytes: &[u8], sections: &Sections, role: Role) -> Result<Outline, String> {
    let outline = outline::decode(&bytes[sections.outline.clone()]).ok_or("its outline is damaged")?;
    let listing = Listing::of_artifact(bytes, sections);
    let verifier = Verifier::new(&outline, listing.code(), role);
    let checked = verifier.and_then(|verifier| check_side_by_side(&verifier, listing.text.len()));
    checked.map(|()| outline).map_err(|refusal| refusal.to_string())
}

/// Checks an artifact of this build whose module is not at hand, and gives the CPU level that it is for.
pub(crate) fn alone(bytes: &[u8], key: &[u8; 32]) -> Result<Cpu, String> {
    let sections = Sections::locate(bytes, key).map_err(|error| error.to_string())?;
    artifact(bytes, &sections, Role::Linked).map(|outline| if outline.is_v3 { Cpu::V3 } else { Cpu::V2 })
}

/// Gives the refusal of the first function that has one.
fn check_side_by_side(verifier: &Verifier<'_>, bytes: usize) -> Result<(), Refusal> {
    let next = AtomicUsize::new(0);
    let work = || {
        let positions = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let checked =
            positions.take_while(|at| *at < verifier.functions()).try_for_each(|at| verifier.check_function(at));
        checked.inspect_err(|_| next.store(verifier.functions(), Ordering::Relaxed)).err()
    };
    let refusals = thread::side_by_side((bytes / BYTES_PER_THREAD).min(thread::cores()), work);
    refusals.into_iter().flatten().min_by_key(|refusal| refusal.body).map_or(Ok(()), Err)
}

/// Whether an artifact describes this module, and has a function for each body that it must have.
pub(crate) fn is_for(bytes: &[u8], sections: &Sections, info: &ModuleInfo, target: &Target, role: Role) -> bool {
    let functions = if role == Role::Linked { info.bodies.len() } else { 1 };
    sections.tables(bytes).starts().len() == functions
        && bytes[sections.outline.clone()] == outline::encode(&outline(info, target))
}

/// What code that takes over at this loop may count on.
pub(crate) fn role_at(wasm: &[u8], info: &ModuleInfo, target: &Target, head: LoopHead) -> Option<Role> {
    let (index, mut body) = (head.body as usize, Body::default());
    analyze(wasm, info, &target.rules, index, &mut body).ok()?;
    let Handover { arguments, paid_bytes, .. } = Handover::of(info, info.func_of_body(index), &body)?;
    Some(Role::Takeover { body: index, arguments, paid_bytes })
}

pub(crate) fn baseline(outline: &Outline, body: usize, function: &CompiledFunction) -> Result<(), Refusal> {
    Verifier::new(outline, Listing::of_function(function).code(), Role::Baseline { body })?.check_all()
}
