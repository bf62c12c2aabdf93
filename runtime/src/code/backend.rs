//! What all of an engine's machine code has in common: its target, where it is written, and how `perf` hears of it.

use std::fmt::Write as _;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use tierce_compiler::target::{Cpu, Target};

use super::module::ModuleData;
use crate::base::config::{Config, Tier, Verify};
use crate::base::error::LocalFault;
use crate::base::monitor::Monitor;
use crate::sys::code_file::CodeFile;
use crate::sys::perf_file::PerfFile;
use crate::sys::{platform, resources};

const MAX_NAME_CHARACTERS: usize = 500;

pub(crate) struct Backend {
    pub target: Target,
    pub monitor: Arc<Monitor>,
    pub verifies_baseline: bool,
    perf_file: Option<PerfFile>,
    code_file: OnceLock<Result<CodeFile, LocalFault>>,
}

impl Backend {
    pub fn new(config: &Config, address_space_bytes: u64, monitor: &Arc<Monitor>) -> Backend {
        let cpu = config.cpu.or(Cpu::detect()).unwrap_or(Cpu::V2);
        let no_map = |error: &std::io::Error| monitor.notice("there is no perf map", error);
        Backend {
            target: Target { rules: config.rules.clone(), cpu, address_space_bytes },
            monitor: Arc::clone(monitor),
            verifies_baseline: config.verify == Verify::All,
            perf_file: config.perf_map.then(PerfFile::open).and_then(|file| file.inspect_err(no_map).ok()),
            code_file: OnceLock::new(),
        }
    }

    /// Counts a refusal by the verifier, and says what it was.
    pub fn refuse_code(&self, module: &ModuleData, cause: impl std::fmt::Display) -> String {
        let text = format!("the verifier refused the code of module {}: {cause}", tierce_cache::Key(module.hash));
        self.monitor.code_refusals.increment();
        self.monitor.notice("machine code was refused", &text);
        text
    }

    /// If so, code must lie in anonymous memory, where alone `perf` looks for its names.
    pub fn names_code(&self) -> bool {
        self.perf_file.is_some()
    }

    /// `functions` gives the number of each body, with its addresses.
    pub fn name_code(&self, module: &ModuleData, tier: Tier, functions: impl Iterator<Item = (usize, Range<usize>)>) {
        let Some(file) = &self.perf_file else { return };
        let mut lines = String::new();
        for (body, code) in functions {
            let func = module.info.func_of_body(body);
            let printable = |name: &str| name.escape_debug().take(MAX_NAME_CHARACTERS).collect();
            let name: String = module.function_name(func).map_or_else(|| format!("function {}", func.0), printable);
            _ = writeln!(lines, "{:x} {:x} {name} [{tier}]", code.start, code.len());
        }
        // It is only for people, so a full disk is no reason to stop a call.
        _ = file.append(&lines);
    }

    /// Whether this machine, as it is set up, runs the compiled tiers. Once given, the answer never changes.
    #[inline]
    pub fn runs_machine_code(&self) -> Result<bool, LocalFault> {
        Ok(platform::IS_NATIVE && self.open_code_file()?.is_ok())
    }

    pub fn code_file(&self) -> Result<&CodeFile, LocalFault> {
        platform::require_native()?;
        self.open_code_file()?.as_ref().map_err(LocalFault::clone)
    }

    /// The inner error is a refusal, which stands. The outer is a shortage, which may pass.
    #[inline]
    fn open_code_file(&self) -> Result<&Result<CodeFile, LocalFault>, LocalFault> {
        if let Some(known) = self.code_file.get() {
            return Ok(known);
        }
        let as_fault = LocalFault::system("map executable memory");
        let file = match Cpu::detect().map(|_| CodeFile::new()) {
            None => Err(LocalFault::Compile("the CPU is below x86-64-v2".into())),
            Some(Err(error)) if resources::is_shortage(&error) => {
                return Err(as_fault(error));
            }
            Some(file) => file.map_err(as_fault),
        };
        Ok(self
            .code_file
            .get_or_init(|| file.inspect_err(|fault| self.monitor.notice("only the interpreter runs", fault))))
    }
}
