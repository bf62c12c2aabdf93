//! The compile service of a portable build. It starts no thread and no worker, and says why.

use std::sync::Arc;

use tierce_compiler::body::LoopHead;

use super::artifacts::Artifacts;
use super::queue::Priority;
use crate::base::config::Config;
use crate::base::error::LocalFault;
use crate::base::monitor::Monitor;
use crate::code::module::ModuleData;
use crate::code::progress::ModuleState;
use crate::sys::platform::{self, NOT_NATIVE};

pub(crate) struct Service;

impl Service {
    pub fn new(_: &Config, _: &Arc<Artifacts>, monitor: &Arc<Monitor>) -> Service {
        monitor.notice("only the interpreter runs", NOT_NATIVE);
        Service
    }

    pub fn queue_length(&self) -> usize {
        0
    }

    pub fn request(&self, module: &Arc<ModuleData>, _: Priority) {
        module.progress.set(ModuleState::Failed(NOT_NATIVE.into()));
    }

    pub fn request_loop(&self, module: &Arc<ModuleData>, head: LoopHead) {
        module.loops.get_or_init(Box::default).settle(head, None);
    }

    pub fn compile_and_wait(&self, module: &Arc<ModuleData>, priority: Priority) -> Result<(), LocalFault> {
        self.request(module, priority);
        platform::require_native()
    }
}

/// Lets this program be its own compile worker. This build is portable and has no workers, so it returns at once.
#[cfg(feature = "cranelift")]
pub fn run_worker_if_asked() {}
