//! Running machine code: entering it, refuelling it, and judging its faults.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use tierce_compiler::abi::{VMContext, VMFunc};
use tierce_compiler::body::Body;
use tierce_compiler::trap::TrapKind;

use super::activity::Leaving;
use super::outcome::{Frame, Halt};
use super::store::StoreCore;
use crate::base::error::LocalFault;
use crate::base::ids::{FuncId, InstanceId};
use crate::code::baseline::BaselineCode;
use crate::code::module::ModuleData;
use crate::sys::guest::{BACKTRACE_FRAMES, Backtrace, Call, Embedder, Exit, Fault, FaultKind, Verdict};
use crate::sys::{clock, guest};

/// A null function reference faults within this distance of zero.
const NULL_PAGE_BYTES: usize = 4096;

impl StoreCore {
    #[inline]
    pub(super) fn run_native(
        &mut self,
        func: FuncId,
        stack_left: u32,
        arguments: &mut [u64],
        results: &mut [u64],
    ) -> Result<(), Halt> {
        let spare = arguments.len() - 1;
        arguments[spare] = results.as_mut_ptr() as u64;
        let arguments = &arguments[..spare + usize::from(results.len() > 1)];
        let record = self.func_record(func).get();
        let call = Call { code: record.code, callee: record.callee, stack_left, fuel: self.tank.portion, arguments };
        // SAFETY: `call` put us on a guest stack, the arguments have the function's types, its instance
        // keeps its code alive, and every host entry of ours serves a `StoreCore`.
        match unsafe { guest::enter(call, self) } {
            Exit::Returned { value, fuel } => {
                self.tank.portion = fuel;
                if let [only] = results {
                    *only = value;
                }
                Ok(())
            }
            Exit::Left(backtrace) => Err(self.reason_for_leaving(backtrace.as_deref())),
        }
    }

    #[cold]
    fn reason_for_leaving(&mut self, backtrace: Option<&Backtrace>) -> Halt {
        // Wrong code can return with the fuel that stands for the order to leave.
        let unexplained = || Leaving::Halt(LocalFault::Compile("machine code has spoilt its fuel".into()).into());
        let leaving = self.activity.leaving.take().unwrap_or_else(unexplained);
        let faults = usize::from(matches!(leaving, Leaving::Trap(_)));
        let halt: Halt = match leaving {
            Leaving::Trap(kind) => kind.into(),
            Leaving::MissingPage => {
                LocalFault::system("get a page of linear memory")(std::io::ErrorKind::OutOfMemory).into()
            }
            Leaving::Halt(halt) => halt,
        };
        let addresses = backtrace.map_or(&[][..], Backtrace::addresses);
        // Each address but that of a fault is a return address, which lies just past its call.
        let places = addresses.iter().enumerate().map(|(depth, pc)| pc.wrapping_sub(usize::from(depth >= faults)));
        halt.with_backtrace(|| places.flat_map(|pc| self.frames_at(pc)).take(BACKTRACE_FRAMES).collect())
    }

    fn frames_at(&self, pc: usize) -> Vec<Frame> {
        let frames_in = |module: &Arc<ModuleData>| {
            module.functions_at(pc).map(|func| Frame { func, module: Arc::clone(module) }).collect::<Vec<_>>()
        };
        let mut in_each = self.scope.instances.iter().map(|instance| frames_in(instance.module()));
        in_each.find(|frames| !frames.is_empty()).unwrap_or_default()
    }

    /// Only generated code, and the routines that it calls to copy and fill, touch a memory while no host code runs.
    fn abandon(&mut self, fault: &Fault) -> Verdict {
        (self.activity.leaving, self.tank.portion) = (Some(Leaving::MissingPage), fault.fuel);
        Verdict::Abandon
    }

    fn is_past_a_memory(&self, address: usize) -> bool {
        let reserved = self.engine.backend.target.address_space_bytes as usize;
        self.scope
            .memories
            .iter()
            .any(|memory| (memory.bytes()..reserved).contains(&address.wrapping_sub(memory.base())))
    }
}

impl Embedder for StoreCore {
    fn refuel(&mut self, fuel: i64) -> Option<i64> {
        self.tank.portion = fuel;
        let result = self.run_host(0, |_| Ok(0));
        self.reply(result).map(|(_, fuel)| fuel)
    }

    unsafe fn resolve(&mut self, callee: usize, body: Option<u32>) -> Option<(usize, usize)> {
        let (id, body, record) = match body {
            // SAFETY: with a body's number comes the context of its instance.
            Some(body) => (unsafe { (*(callee as *const VMContext)).instance } as u32, body as usize, None),
            None => {
                // SAFETY: without one comes the record of a Wasm function, in a context of this store.
                let record = unsafe { &*(callee as *const Cell<VMFunc>) };
                let VMFunc { instance, index, .. } = record.get();
                let imported = self.instance(InstanceId(instance)).module().info.imported_functions;
                (instance, (index - imported) as usize, Some(record))
            }
        };
        // Compiling takes time that no fuel pays for.
        if let Err(halt) = self.keep_watch(clock::now) {
            self.activity.leaving = Some(Leaving::Halt(halt));
            return None;
        }
        let instance = self.instance(InstanceId(id));
        let compile = || BaselineCode::compile(instance.module(), &self.engine.backend, body, &mut Body::default());
        let panicked = |_| Err(LocalFault::Compile("the baseline compiler panicked".into()));
        match catch_unwind(AssertUnwindSafe(compile)).unwrap_or_else(panicked) {
            Ok(code) => {
                let callee = instance.context.address();
                record.inspect(|record| record.set(VMFunc { code, callee, ..record.get() }));
                Some((code, callee))
            }
            Err(fault) => {
                self.activity.leaving = Some(Leaving::Halt(fault.into()));
                None
            }
        }
    }

    fn judge(&mut self, fault: &Fault) -> Verdict {
        if let FaultKind::Protection(address) | FaultKind::MissingPage(address) = fault.kind
            && let Some(memory) =
                self.scope.memories.iter_mut().find(|memory| address.wrapping_sub(memory.base()) < memory.bytes())
        {
            let offset = address - memory.base();
            return match (fault.kind, memory.thaw(&(offset..offset + 1))) {
                (FaultKind::Protection(_), Ok(true)) => Verdict::Retry,
                (FaultKind::Protection(_), Ok(false)) => Verdict::Foreign,
                _ => self.abandon(fault),
            };
        }
        let Some(cause) = self.scope.instances.iter().find_map(|instance| instance.module().trap_at(fault.pc)) else {
            return Verdict::Foreign;
        };
        self.activity.leaving = Some(match (fault.kind, cause.kind) {
            (FaultKind::Instruction, kind) => Leaving::Trap(kind),
            (FaultKind::Protection(address), kind @ TrapKind::NullFunction) if address < NULL_PAGE_BYTES => {
                Leaving::Trap(kind)
            }
            (FaultKind::Protection(address), kind @ TrapKind::MemoryOutOfBounds) if self.is_past_a_memory(address) => {
                Leaving::Trap(kind)
            }
            _ => return Verdict::Foreign,
        });
        self.tank.portion = fault.fuel.saturating_sub_unsigned(cause.debt);
        Verdict::Leave
    }
}
