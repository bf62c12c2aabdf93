//! Which tier runs each instance of a store, and when its module is queued for optimised code.
//!
//! An instance changes tier by rewriting the function records in its own context. Within a call it only moves from the
//! baseline to optimised code, which share an ABI: later calls go there, and a running function follows at a loop.

use tierce_compiler::abi::VMFunc;
use tierce_compiler::body::LoopHead;
use tierce_compiler::module::Entity;

use super::engine::LoadedModule;
use super::instance::InstanceData;
use super::linked::Item;
use super::store::StoreCore;
use crate::base::config::Tier;
use crate::base::error::LocalFault;
use crate::base::ids::InstanceId;
use crate::code::baseline::BaselineCode;
use crate::service::queue::Priority;
use crate::sys::guest::lazy_record_address;
use crate::sys::platform;

/// Code is compiled for a loop once it has reported in so many portions of fuel since its module was optimised.
const HOT_LOOP_REPORTS: u32 = 8;

impl StoreCore {
    /// A store's instances call one another, so either all of them are interpreted or none is.
    #[inline]
    pub(crate) fn tier_for(&self, module: &LoadedModule) -> Result<Tier, LocalFault> {
        let tier = match self.scope.tier.or(self.pinned_tier) {
            _ if self.profiler.is_some() => Tier::Interpreter,
            Some(Tier::Optimized) => module.await_optimized().map(|()| Tier::Optimized)?,
            Some(Tier::Baseline) => platform::require_native().map(|()| Tier::Baseline)?,
            Some(Tier::Interpreter) => Tier::Interpreter,
            None if !self.engine.backend.runs_machine_code()? => Tier::Interpreter,
            None if module.data.optimized.get().is_some() && self.rehearsal.unwrap_or(0) == 0 => Tier::Optimized,
            None => Tier::Baseline,
        };
        if tier != Tier::Optimized {
            module.data.require_valid(&self.engine.backend)?;
        }
        Ok(tier)
    }

    /// Moves every instance to the best tier that it has now.
    #[inline]
    pub(crate) fn update_tiers(&mut self) -> Result<(), LocalFault> {
        for instance in &self.scope.instances {
            if self.tier_for(&instance.linked.module)? != instance.tier {
                return self.rebind_all();
            }
        }
        Ok(())
    }

    /// For the middle of a call, when a portion of fuel is used up.
    pub(super) fn promote_running(&mut self) {
        self.rehearsal = self.rehearsal.map(|portions| portions.saturating_sub(1));
        // Its functions that began on the baseline may still be running.
        let optimized = self.scope.instances.iter().filter(|instance| instance.tier == Tier::Optimized);
        optimized.for_each(|instance| instance.context.set_wants_loop(true));
        if self.scope.instances.iter().all(|instance| instance.tier != Tier::Baseline) {
            return;
        }
        let is_ready = |core: &StoreCore, instance: &InstanceData| {
            instance.tier == Tier::Baseline
                && instance.module().optimized.get().is_some()
                && matches!(core.tier_for(&instance.linked.module), Ok(Tier::Optimized))
        };
        let Some(first) = self.scope.instances.iter().position(|instance| is_ready(self, instance)) else {
            return self.note_baseline_use();
        };
        for position in first..self.scope.instances.len() {
            if is_ready(self, &self.scope.instances[position]) {
                let instance = &mut self.scope.instances[position];
                let module = &instance.linked.module.data;
                let table = module.optimized.get().map(|code| code.entry_table(module.info.bodies.len()));
                table.into_iter().for_each(|table| instance.context.set_entries(table));
                instance.tier = Tier::Optimized;
                self.engine.monitor.calls_promoted.increment();
            }
            self.bind_functions(&self.scope.instances[position]);
        }
    }

    /// The optimised code that goes on from a loop at which baseline code has asked for fuel, if there is some yet.
    pub(crate) fn take_over_loop(&mut self, id: InstanceId, head: LoopHead) -> Option<usize> {
        self.instance(id).context.set_wants_loop(false);
        let instance = Some(self.instance(id)).filter(|instance| instance.tier == Tier::Optimized)?;
        let (module, is_rehearsal) = (instance.module(), self.rehearsal.is_some());
        let loops = module.loops.get_or_init(Box::default);
        if loops.is_due_after(head, if is_rehearsal { 1 } else { HOT_LOOP_REPORTS }) {
            self.engine.service.request_loop(module, head);
            if is_rehearsal {
                loops.wait();
            }
        }
        let entry = loops.entry(head)?;
        self.engine.monitor.loops_taken_over.increment();
        Some(entry)
    }

    /// In the order of their making, because an instance copies the records that it imports.
    #[cold]
    fn rebind_all(&mut self) -> Result<(), LocalFault> {
        let tiers = self.scope.instances.iter().map(|instance| self.tier_for(&instance.linked.module));
        for (position, tier) in tiers.collect::<Result<Vec<_>, _>>()?.into_iter().enumerate() {
            self.scope.instances[position].tier = tier;
            self.bind_functions(&self.scope.instances[position]);
        }
        tracing::debug!(instances = self.scope.instances.len(), "changed tiers");
        Ok(())
    }

    /// Points the records of an instance's Wasm functions at its tier's code.
    pub(crate) fn bind_functions(&self, instance: &InstanceData) {
        let (context, module) = (&instance.context, &instance.linked.module);
        match instance.tier {
            Tier::Interpreter => {}
            Tier::Baseline => {
                let code = BaselineCode::of(&module.data);
                context.set_entries(code.entries_address());
                bind_bodies(instance, |body| code.entry(body));
            }
            Tier::Optimized => {
                let entry = module.data.optimized.get().expect("the tier is chosen once its code is there").entries();
                bind_bodies(instance, |body| Some(entry(body)));
            }
        }
        for (position, _, import) in instance.linked.store_imports() {
            if let (Entity::Func(index), Item::Func(func)) = (module.data.info.imports[*position].entity, import)
                && !func.is_made_in_store()
            {
                let (record, mut copy) = (context.func(&module.data.info, index), self.func_record(*func).get());
                if copy.code == lazy_record_address() {
                    copy.callee = record.as_ptr() as usize;
                }
                record.set(copy);
            }
        }
    }

    /// Counts the fuel that the baseline has used since it was last counted, and queues each module whose time has come.
    #[inline]
    pub(crate) fn note_baseline_use(&mut self) {
        let fuel = self.tank.used().saturating_sub(std::mem::replace(&mut self.fuel_counted, self.tank.used()));
        let engine = &*self.engine;
        let (None, Some(threshold)) = (self.scope.tier.or(self.pinned_tier), engine.config.optimize_after_fuel) else {
            return;
        };
        for module in self.scope.instances.iter().map(InstanceData::module) {
            if module.progress.is_due_after(fuel, threshold) {
                engine.service.request(module, Priority::Background);
            }
        }
    }
}

#[inline]
fn bind_bodies(instance: &InstanceData, entry: impl Fn(usize) -> Option<usize>) {
    let (context, info) = (&instance.context, &instance.module().info);
    let imported = info.imported_functions as usize;
    for &index in &info.referenced[imported..] {
        let record = context.func(info, index);
        let (code, callee) = match entry(index.index() - imported) {
            Some(code) => (code, context.address()),
            None => (lazy_record_address(), record.as_ptr() as usize),
        };
        record.set(VMFunc { code, callee, ..record.get() });
    }
}
