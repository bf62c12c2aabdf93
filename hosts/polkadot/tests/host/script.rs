//! Turns a list of host calls into a guest, runs it on every tier, and checks what each call did.

use std::fmt::Write;

use tierce::{CacheDir, Compiler, Config, Engine, Tier};
use tierce_polkadot::{Chain, Error, MemoryStorage, Settings, Trie};

const MEMORY_BYTES: u32 = 65_536;
const DATA_START: usize = 2048;
/// What an output buffer holds before the call.
const UNTOUCHED: u8 = 0xee;

#[derive(Clone, Copy)]
pub enum Arg<'a> {
    I32(i32),
    I64(i64),
    /// The address of these bytes.
    Pointer(&'a [u8]),
    /// Their address and size.
    Span(&'a [u8]),
    /// The address of an output buffer of this size.
    Out(u32),
    /// Its address and size.
    OutSpan(u32),
    /// The address of the latest output buffer.
    LatestOut,
}

#[derive(Default)]
pub struct Step {
    name: String,
    arguments: Vec<(&'static str, i64)>,
    /// Which argument it is, its address, and its size.
    out: Option<(usize, usize, u32)>,
    result: &'static str,
    value: Option<i64>,
    allocated: Option<Vec<u8>>,
    written: Option<Vec<u8>>,
}

impl Step {
    pub fn gives_i32(&mut self, value: i32) -> &mut Step {
        (self.result, self.value) = ("i32", Some(value.into()));
        self
    }

    pub fn gives_i64(&mut self, value: i64) -> &mut Step {
        (self.result, self.value) = ("i64", Some(value));
        self
    }

    /// It gives the address and size of a new allocation with these bytes.
    pub fn allocates(&mut self, bytes: &[u8]) -> &mut Step {
        (self.result, self.allocated) = ("i64", Some(bytes.into()));
        self
    }

    /// It gives the address of one.
    pub fn points_to(&mut self, bytes: &[u8]) {
        self.allocates(bytes).result = "i32";
    }

    /// It writes these bytes to its output buffer, and no more. Without this, it must write none.
    pub fn writes(&mut self, bytes: &[u8]) {
        self.written = Some(bytes.into());
    }

    /// What it writes is random, so a later step checks it.
    pub fn writes_anything(&mut self) {
        self.written = None;
    }
}

#[derive(Default)]
pub struct Script {
    steps: Vec<Step>,
    data: Vec<u8>,
    /// Committed keys of the main trie and of the child `c`, with their values.
    pub committed: Vec<(&'static [u8], &'static [u8])>,
    pub input: &'static [u8],
    pub has_state_version_1: bool,
    pub adjust: Option<Adjustment>,
}

type Adjustment = Box<dyn Fn(&mut Settings)>;

pub fn engine(tier: Tier) -> Engine {
    let mut config = Config::default();
    (config.tier, config.cache_dir, config.compiler) = (Some(tier), CacheDir::None, Compiler::InProcess);
    Engine::new(config).unwrap()
}

pub fn assemble(text: &str) -> Vec<u8> {
    tierce::assemble(text.as_bytes(), &Default::default()).unwrap().into()
}

pub fn escaped(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\{byte:02x}")).collect()
}

/// A version record, named `test`.
pub fn version_record(spec_version: u8, state_version: u8) -> Vec<u8> {
    let core_api = [&[4][..], &tierce_polkadot::hashing::blake2::<8>(b"Core"), &[4, 0, 0, 0]].concat();
    [&b"\x10test\0\x01\0\0\0"[..], &[spec_version, 0, 0, 0], &[0; 4], &core_api, &[0; 4], &[state_version]].concat()
}

pub fn unhex(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap()
}

impl Script {
    pub fn call(&mut self, name: &str, version: u32, arguments: &[Arg<'_>]) -> &mut Step {
        let mut step =
            Step { name: format!("ext_{name}_version_{version}"), written: Some(Vec::new()), ..Step::default() };
        for argument in arguments {
            let address = DATA_START + self.data.len();
            let (pointer, span) = (("i32", address as i64), |len: usize| ("i64", (len << 32 | address) as i64));
            match *argument {
                Arg::Pointer(bytes) | Arg::Span(bytes) => self.data.extend(bytes),
                Arg::Out(len) | Arg::OutSpan(len) => {
                    step.out = Some((step.arguments.len(), address, len));
                    self.data.extend(vec![UNTOUCHED; len as usize + 1]);
                }
                _ => {}
            }
            step.arguments.push(match *argument {
                Arg::I32(value) => ("i32", value.into()),
                Arg::I64(value) => ("i64", value),
                Arg::Pointer(_) | Arg::Out(_) => pointer,
                Arg::Span(bytes) => span(bytes.len()),
                Arg::OutSpan(len) => span(len as usize),
                Arg::LatestOut => ("i32", self.steps.iter().rev().find_map(|step| step.out).unwrap().1 as i64),
            });
        }
        self.steps.push_mut(step)
    }

    /// Checks every step on each tier, and that each fails when its buffer passes the memory's end by a byte.
    pub fn check(&mut self) {
        let costs: Vec<u64> = crate::TIERS.iter().map(|tier| self.check_on(*tier)).collect();
        assert!(costs.iter().all(|cost| *cost == costs[0]), "{costs:?}");
        for position in 0..self.steps.len() {
            let Some((argument, _, len)) = self.steps[position].out else { continue };
            let good = self.steps[position].arguments[argument].1;
            for address in [MEMORY_BYTES - len + 1, u32::MAX] {
                self.steps[position].arguments[argument].1 = good & !0xffff_ffff | i64::from(address);
                let message = self.failure_on(crate::USUAL_TIER, position + 1);
                assert!(message.contains("memory out of bounds"), "{}: {message}", self.steps[position].name);
            }
            self.steps[position].arguments[argument].1 = good;
        }
    }

    /// Checks that the last step ends the call on each tier, and removes it.
    pub fn last_fails_with(&mut self, expected: &str) {
        for message in crate::TIERS.iter().map(|tier| self.failure_on(*tier, self.steps.len())) {
            assert!(message.contains(expected), "{message}");
        }
        self.steps.pop();
    }

    fn failure_on(&self, tier: Tier, steps: usize) -> String {
        match self.run(tier, steps) {
            Err(Error::Failed { message, .. }) => message,
            other => panic!("{} did not fail: {:?}", self.steps[steps - 1].name, other.map(drop)),
        }
    }

    fn check_on(&self, tier: Tier) -> u64 {
        let called = self.run(tier, self.steps.len()).unwrap();
        for (position, step) in self.steps.iter().enumerate() {
            let (memory, name) = (&called.output, format!("step {position}, {}", step.name));
            let value = i64::from_le_bytes(*memory[8 * position..].first_chunk().unwrap());
            assert_eq!(step.value.unwrap_or(value), value, "{name}");
            if let Some(bytes) = &step.allocated {
                let len = if step.result == "i64" { (value >> 32) as usize } else { bytes.len() };
                assert_eq!(hex::encode(&memory[value as u32 as usize..][..len]), hex::encode(bytes), "{name}");
            }
            if let (Some((_, address, len)), Some(mut bytes)) = (step.out, step.written.clone()) {
                assert!(bytes.len() <= len as usize);
                bytes.resize(len as usize + 1, UNTOUCHED);
                assert_eq!(hex::encode(&memory[address..][..bytes.len()]), hex::encode(bytes), "{name}");
            }
        }
        called.fuel_used
    }

    /// The guest gives its whole memory. It has no `__heap_base` unless a step needs the allocator.
    fn run(&self, tier: Tier, steps: usize) -> Result<tierce_polkadot::Output, Error> {
        let (mut imports, mut body) = (String::new(), String::new());
        for (position, Step { name, arguments, result, .. }) in self.steps[..steps].iter().enumerate() {
            let types: Vec<_> = arguments.iter().map(|(ty, _)| *ty).collect();
            writeln!(imports, r#"(import "env" "{name}" (func (param {}) (result {result})))"#, types.join(" "))
                .unwrap();
            let constants: String = arguments.iter().map(|(ty, value)| format!("({ty}.const {value})")).collect();
            let call = format!("(call {position} {constants})");
            body += &match *result {
                "" => call,
                "i32" => format!("(i64.store (i32.const {}) (i64.extend_i32_s {call}))", 8 * position),
                _ => format!("(i64.store (i32.const {}) {call})", 8 * position),
            };
        }
        let needs_heap = self.steps.iter().any(|step| step.allocated.is_some());
        let heap_base = if needs_heap { r#"(global (export "__heap_base") i32 (i32.const 40000))"# } else { "" };
        let code = assemble(&format!(
            r#"(module {imports} (import "env" "memory" (memory 1)) {heap_base} (data (i32.const {DATA_START}) "{}")
                (@custom "runtime_version" "{}") (func (export "run") (result i64) {body} (i64.const 0x10000_0000_0000)))"#,
            escaped(&self.data),
            escaped(&version_record(1, self.has_state_version_1.into())),
        ));
        let (mut storage, mut settings) = (MemoryStorage::with_code(&code), Settings::default());
        for (trie, (key, value)) in
            self.committed.iter().flat_map(|entry| [(Trie::Main, entry), (Trie::Child(b"c".into()), entry)])
        {
            storage.insert(trie, key.to_vec(), value.to_vec());
        }
        self.adjust.iter().for_each(|adjust| adjust(&mut settings));
        Chain::new(&engine(tier), storage, settings).call("run", self.input)
    }
}
