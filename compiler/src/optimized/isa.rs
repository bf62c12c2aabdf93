//! Cranelift's settings for each CPU level.

use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};

use crate::error::CompileError;
use crate::target::Cpu;

const V2_FEATURES: &[&str] = &["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_popcnt", "has_cmpxchg16b"];
const V3_FEATURES: &[&str] = &["has_avx", "has_avx2", "has_bmi1", "has_bmi2", "has_fma", "has_lzcnt"];

pub(super) fn for_cpu(cpu: Cpu) -> Result<OwnedTargetIsa, CompileError> {
    build(cpu).map_err(|error| CompileError::Backend(error.to_string()))
}

fn build(cpu: Cpu) -> Result<OwnedTargetIsa, Box<dyn std::error::Error>> {
    let mut shared = settings::builder();
    // The mid-end hoists work out of paths that never run and repeats it in those that do, without bound and
    // unpaid. Wasm comes optimised, so it gains nothing on real modules; instruction selection and registers do.
    shared.set("opt_level", "none")?;
    shared.set("enable_pinned_reg", "true")?;
    shared.set("preserve_frame_pointers", "true")?;
    shared.set("machine_code_cfg_info", "true")?;
    shared.set("unwind_info", "false")?;
    shared.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" })?;
    let mut isa = isa::lookup_by_name("x86_64-unknown-linux-gnu")?;
    for feature in V2_FEATURES.iter().chain(if cpu >= Cpu::V3 { V3_FEATURES } else { &[] }) {
        isa.enable(feature)?;
    }
    Ok(isa.finish(settings::Flags::new(shared))?)
}
