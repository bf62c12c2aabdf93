//! Cranelift's settings for each CPU level.

use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};

use crate::error::CompileError;
use crate::target::Cpu;

const V2_FEATURES: &[&str] = &["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_popcnt", "has_cmpxchg16b"];
const V3_FEATURES: &[&str] = &["has_avx", "has_avx2", "has_bmi1", "has_bmi2", "has_fma", "has_lzcnt"];

pub(super) struct Isas {
    pub optimizing: OwnedTargetIsa,
    /// For a function whose optimised frame passes its bound: without the optimiser, values live less long.
    pub plain: OwnedTargetIsa,
}

impl Isas {
    pub fn new(cpu: Cpu) -> Result<Isas, CompileError> {
        let build = |opt_level| build(cpu, opt_level).map_err(|error| CompileError::Backend(error.to_string()));
        Ok(Isas { optimizing: build("speed")?, plain: build("none")? })
    }
}

fn build(cpu: Cpu, opt_level: &str) -> Result<OwnedTargetIsa, Box<dyn std::error::Error>> {
    let mut shared = settings::builder();
    shared.set("opt_level", opt_level)?;
    shared.set("enable_pinned_reg", "true")?;
    shared.set("preserve_frame_pointers", "true")?;
    shared.set("unwind_info", "false")?;
    shared.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" })?;
    let mut isa = isa::lookup_by_name("x86_64-unknown-linux-gnu")?;
    for feature in V2_FEATURES.iter().chain(if cpu >= Cpu::V3 { V3_FEATURES } else { &[] }) {
        isa.enable(feature)?;
    }
    Ok(isa.finish(settings::Flags::new(shared))?)
}
