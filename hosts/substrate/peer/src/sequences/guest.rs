//! A runtime that makes the host calls which its input lists, and gives its memory.

use std::fmt::{self, Write};

use anyhow::Result;

use crate::cases::{record, section};

const MAX_ARGUMENTS: usize = 5;
/// A step is a function's number, its arguments, and room for its result, as words.
const STEP_BYTES: usize = 8 * (MAX_ARGUMENTS + 2);
const HEAP_BASE: usize = 0x8000;
/// What the runtime gives, and what the host's allocations fit in.
const SHOWN_BYTES: usize = 0x18000;

pub struct Function {
    pub name: String,
    pub params: Vec<&'static str>,
    pub result: Option<&'static str>,
    /// The kind of each argument, or of all together.
    pub recipe: &'static str,
    /// How often it is chosen.
    pub weight: usize,
}

#[derive(Clone)]
pub enum Argument {
    Number(u64),
    Pointer(Vec<u8>),
    Span(Vec<u8>),
}

pub struct Step<'a> {
    pub number: usize,
    pub function: &'a Function,
    pub arguments: Vec<Argument>,
}

impl fmt::Debug for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.function.name)?;
        self.arguments.iter().try_for_each(|argument| match argument {
            Argument::Number(number) => write!(f, " {number}"),
            Argument::Pointer(bytes) | Argument::Span(bytes) => {
                write!(f, " [{:.40}]{}", hex::encode(bytes), bytes.len())
            }
        })
    }
}

/// The runtime copies it to address 0: where the steps end, the steps, and their data.
pub fn payload(steps: &[Step<'_>]) -> Vec<u8> {
    let end = 8 + STEP_BYTES * steps.len();
    let (mut words, mut data) = (vec![end as u64], Vec::new());
    for step in steps {
        let mut row = [0; MAX_ARGUMENTS + 2];
        row[0] = step.number as u64;
        for (word, argument) in row[1..].iter_mut().zip(&step.arguments) {
            let address = (end + data.len()) as u64;
            *word = match argument {
                Argument::Number(number) => *number,
                Argument::Pointer(_) => address,
                Argument::Span(bytes) => (bytes.len() as u64) << 32 | address,
            };
            if let Argument::Pointer(bytes) | Argument::Span(bytes) = argument {
                data.extend(bytes);
            }
        }
        words.extend(row);
    }
    assert!(end + data.len() <= HEAP_BASE, "a sequence must end before the heap");
    words.into_iter().flat_map(u64::to_le_bytes).chain(data).collect()
}

pub fn runtime(functions: &[Function], is_legacy: bool, state_version: u8) -> Result<Vec<u8>> {
    let (mut imports, mut callers) = (String::new(), String::new());
    for (number, Function { name, params, result, .. }) in functions.iter().enumerate() {
        writeln!(
            imports,
            r#"(import "env" "{name}" (func (param {}) (result {})))"#,
            params.join(" "),
            result.unwrap_or("")
        )?;
        let load = |(position, ty)| format!("({ty}.load offset={} (local.get 0))", 8 + 8 * position);
        let call = format!("(call {number} {})", String::from_iter(params.iter().enumerate().map(load)));
        let kept =
            result.map_or(call.clone(), |ty| format!("({ty}.store offset={} (local.get 0) {call})", STEP_BYTES - 8));
        writeln!(callers, "(func $call{number} (param i32) {kept})")?;
    }
    let table = String::from_iter((0..functions.len()).map(|number| format!(" $call{number}")));
    let entry = |name: &str, skipped: usize| match is_legacy {
        true => format!(
            r#"(func (export "{name}") (param $input i32) (param $len i32) (result i64) (local $at i32)
                (loop (i32.store8 (local.get $at) (i32.load8_u offset={skipped} (i32.add (local.get $input) (local.get $at))))
                    (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (i32.sub (local.get $len) (i32.const {skipped})))))
                (call $steps))"#
        ),
        false => format!(
            r#"(func (export "{name}") (result i64) (call $read (i64.const {skipped}) (i64.const {})) (call $steps))"#,
            HEAP_BASE << 32
        ),
    };
    let reader =
        if is_legacy { "" } else { r#"(import "env" "ext_input_read_version_1" (func $read (param i64 i64)))"# };
    crate::assemble(&format!(
        r#"(module {imports} {reader} (import "env" "memory" (memory 2)) (global (export "__heap_base") i32 (i32.const {HEAP_BASE}))
            (table 200 funcref) (elem (i32.const 0) {table}) {callers} {} {} {}
            (func $steps (result i64) (local $step i32) (local.set $step (i32.const 8))
                (loop (call_indirect (param i32) (local.get $step) (i32.load (local.get $step)))
                    (br_if 0 (i32.lt_u (local.tee $step (i32.add (local.get $step) (i32.const {STEP_BYTES}))) (i32.load (i32.const 0)))))
                (i64.const {})))"#,
        entry("run", 0),
        entry("Core_execute_block", 99),
        section("runtime_version", &record(Some(4), state_version)),
        SHOWN_BYTES << 32
    ))
}
