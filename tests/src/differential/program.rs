//! Random programs, most from wasm-smith, with the calls to make and a host to call back.

use arbitrary::Unstructured;
use tierce::{Rules, ValType};
use tierce_compiler::analysis::analyze;
use tierce_compiler::body::{Body, Op};
use tierce_compiler::opcode::Opcode;
use tierce_compiler::validate::validate;
use wasm_smith::{Config, MemoryOffsetChoices, Module};

use super::busy;

pub const MAX_PAGES: u32 = 6;
pub const MAX_TABLE_ELEMENTS: u32 = 300;

const HOST: &str = r#"(module
    (import "host" "tick" (func))
    (import "host" "one" (func (param i32) (result i32)))
    (import "host" "mixed" (func (param i64 f32 i32 f64) (result i64)))
    (import "host" "wide" (func (param i32 i64 i32 i64 f64 i32 f32) (result i32 i64 i32)))
    (import "host" "refuse" (func (param i32))))"#;

/// Everything follows from the entropy, so shrinking that shrinks the program.
pub struct Program {
    pub wasm: Vec<u8>,
    /// Seeds the arguments and the limits.
    pub seed: u64,
    /// Whether the Wasm alone decides every NaN's bits, so that another engine must agree.
    pub is_portable: bool,
}

pub fn entropy(seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut bytes = vec![0; 1 << random.usize(9..16)];
    random.fill(&mut bytes);
    bytes
}

impl Program {
    pub fn from_entropy(entropy: &[u8]) -> Option<Program> {
        let mut source = Unstructured::new(entropy);
        let (seed, choices): (u16, u8) = source.arbitrary().ok()?;
        if seed % 3 == 1 {
            let wasm = crate::assemble(&busy::module(&mut source).ok()?).expect("the text is well-formed");
            return Some(Program { wasm, seed: seed.into(), is_portable: true });
        }
        let config = config(choices);
        let has_fixed_nans = config.canonicalize_nans || !config.allow_floats;
        let wasm = Module::new(config, &mut source).ok()?.to_bytes();
        Some(Program { is_portable: has_fixed_nans && !resizes_floats(&wasm), wasm, seed: seed.into() })
    }
}

/// wasm-smith leaves the NaNs of `demote` and `promote` as they come.
fn resizes_floats(wasm: &[u8]) -> bool {
    let (rules, mut body) = (Rules::default(), Body::default());
    let Ok(info) = validate(wasm, &rules) else { return false };
    let resizes = |op: &Op| matches!(op, Op::Numeric(Opcode::F32DemoteF64 | Opcode::F64PromoteF32));
    (0..info.bodies.len())
        .any(|index| analyze(wasm, &info, &rules, index, &mut body).is_ok() && body.ops.iter().any(resizes))
}

fn config(choices: u8) -> Config {
    let chosen = |bit: u8| choices >> bit & 1 == 1;
    Config {
        available_imports: Some(crate::assemble(HOST).expect("the host's text is well-formed")),
        export_everything: true,
        // Without traps a program runs on, and reaches more of its code.
        disallow_traps: chosen(0) || chosen(1),
        canonicalize_nans: chosen(2),
        allow_floats: chosen(3) || chosen(4),
        reference_types_enabled: chosen(5),
        multi_value_enabled: chosen(6),
        max_instructions: if chosen(7) { 3000 } else { 200 },
        min_types: 1,
        max_types: 8,
        min_funcs: 2,
        max_funcs: 10,
        max_imports: 5,
        max_globals: 12,
        max_tables: if chosen(5) { 3 } else { 1 },
        min_memories: 1,
        max_data_segments: 4,
        max_element_segments: 4,
        max_elements: 12,
        max_memory32_bytes: u64::from(MAX_PAGES) << 16,
        max_table_elements: (MAX_TABLE_ELEMENTS / 3).into(),
        memory_offset_choices: MemoryOffsetChoices(96, 3, 1),
        exceptions_enabled: false,
        gc_enabled: false,
        memory64_enabled: false,
        relaxed_simd_enabled: false,
        simd_enabled: false,
        tail_call_enabled: false,
        threads_enabled: false,
        ..Config::default()
    }
}

/// The bits of an argument: often small, or at an edge. A reference is null.
pub fn argument(ty: ValType, random: &mut fastrand::Rng) -> u64 {
    let bits = match random.u8(..4) {
        0 => random.u64(..4),
        1 => random.u64(..70_000),
        2 => (1u64 << random.u32(..64)).wrapping_sub(random.u64(..2)).wrapping_neg(),
        _ => random.u64(..),
    };
    match ty {
        ValType::I32 | ValType::F32 => bits & u64::from(u32::MAX),
        ValType::I64 | ValType::F64 => bits,
        _ => 0,
    }
}

/// The first result of a host function, or `None` if it stops the call. Each later result is one more.
pub fn host_answer(name: &str, arguments: &[u64]) -> Option<u64> {
    let mixed = arguments.iter().fold(name.len() as u64, |mixed, bits| mixed.rotate_left(9).wrapping_mul(31) ^ bits);
    (name != "refuse" || !mixed.is_multiple_of(7)).then_some(mixed % 100_000)
}

/// What a host function charges for giving this answer.
pub fn host_fee(answer: u64) -> u64 {
    answer % 5
}
