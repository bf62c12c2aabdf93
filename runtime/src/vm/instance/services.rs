//! The operators that every tier leaves to the runtime. Each checks its bounds, then pays, then works.

use tierce_compiler::abi::VMContext;
use tierce_compiler::body::{LoopHead, Service};
use tierce_compiler::schedule::memory_charge;
use tierce_compiler::trap::TrapKind;
use tierce_compiler::types::{DataIndex, ElementIndex, TypeIndex};

use crate::base::bounds::span;
use crate::base::ids::{FuncId, InstanceId, TableId};
use crate::sys::guest::{HostEntry, Reply};
use crate::vm::host_call;
use crate::vm::outcome::Halt;
use crate::vm::store::StoreCore;

/// What `memory.grow` and `table.grow` give at a limit: −1.
const REFUSED: u64 = u32::MAX as u64;

pub(super) const ENTRY: HostEntry = serve_native;

unsafe extern "C" fn serve_native(context: usize, stack_left: u32, arguments: *const u64, fuel: i64) -> Reply {
    let work = |core: &mut StoreCore, context: usize, arguments: *const u64| {
        // SAFETY: generated code passes its own context, and the trampoline always gathers four words.
        let (instance, [service, operands @ ..]) =
            unsafe { ((*(context as *const VMContext)).instance, *arguments.cast::<[u64; 4]>()) };
        let service = Service::decode(service).expect("the compiler encoded it");
        // SAFETY: the code was validated, so the operands have the service's types.
        unsafe { core.service(InstanceId(instance as u32), service, operands) }
    };
    // SAFETY: the host trampoline called us.
    unsafe { host_call::serve(context, stack_left, arguments, fuel, work) }
}

impl StoreCore {
    /// # Safety
    /// An operand that the service takes as a reference is one, of the right type and of this store.
    pub(crate) unsafe fn service(&mut self, id: InstanceId, service: Service, operands: [u64; 3]) -> Result<u64, Halt> {
        let [first, second, third] = operands.map(|word| word as u32);
        let table = |index: tierce_compiler::types::TableIndex| self.instance(id).tables[index.index()];
        match service {
            Service::MemoryGrow => return self.memory_grow(id, first),
            Service::TableGrow(index) => return self.table_grow(table(index), operands[0], second),
            Service::ReportLoop(body) => {
                return Ok(self.take_over_loop(id, LoopHead { body, position: first }).unwrap_or(0) as u64);
            }
            Service::MemoryInit(data) => self.memory_init(id, data, [first, second, third])?,
            Service::TableFill(index) => self.table_fill(table(index), first, operands[1], third)?,
            Service::TableCopy { to, from } => self.table_copy(table(to), table(from), [first, second, third])?,
            Service::TableInit(index, elements) => {
                self.table_init(id, table(index), elements, [first, second, third])?
            }
            Service::DataDrop(data) => self.scope.instances[id.0 as usize].dropped_data.insert(data.index()),
            Service::ElementDrop(elements) => {
                self.scope.instances[id.0 as usize].dropped_elements.insert(elements.index())
            }
            Service::CheckSignature(ty) => {
                // SAFETY: the caller vouches for the reference.
                let func = unsafe { FuncId::from_word(operands[0]) }.ok_or(TrapKind::NullFunction)?;
                self.check_signature(id, ty, func)?;
            }
        }
        Ok(0)
    }

    pub(crate) fn check_signature(&self, id: InstanceId, ty: TypeIndex, func: FuncId) -> Result<(), TrapKind> {
        let matches = *self.func_type(func) == self.instance(id).module().info.types[ty.index()];
        if matches { Ok(()) } else { Err(TrapKind::SignatureMismatch) }
    }

    fn memory_grow(&mut self, id: InstanceId, added: u32) -> Result<u64, Halt> {
        let memory = self.instance(id).memory.expect("validation refuses an unknown memory");
        let Some(pages) = self.grown_pages(memory, added) else { return Ok(REFUSED) };
        self.charge_size(u64::from(added) * self.engine.rules().schedule.per_page)?;
        self.resize_memory(memory, pages)?;
        Ok((pages - added).into())
    }

    fn memory_init(&mut self, id: InstanceId, data: DataIndex, [to, from, len]: [u32; 3]) -> Result<(), Halt> {
        let (instance, memory) = self.instance_and_memory(id);
        instance.passive_data(data).get(span(from, len)).ok_or(TrapKind::MemoryOutOfBounds)?;
        memory.get(to, len)?;
        self.charge_size(memory_charge(&self.engine.rules().schedule, len))?;
        self.in_pieces(id, len, |instance, mut memory, done, piece| {
            memory.write(to + done, &instance.passive_data(data)[span(from + done, piece)])
        })
    }

    fn table_grow(&mut self, table: TableId, fill: u64, added: u32) -> Result<u64, Halt> {
        let Some(len) = self.grown_table_len(table, added) else { return Ok(REFUSED) };
        self.charge_elements(added)?;
        self.resize_table(table, len, fill)?;
        Ok((len - added).into())
    }

    fn table_fill(&mut self, table: TableId, to: u32, fill: u64, len: u32) -> Result<(), Halt> {
        self.table(table).range(to, len)?;
        self.charge_elements(len)?;
        self.table(table).range(to, len)?.iter().for_each(|element| element.set(fill));
        Ok(())
    }

    fn table_copy(&mut self, target: TableId, source: TableId, [to, from, len]: [u32; 3]) -> Result<(), Halt> {
        self.table(target).range(to, len)?;
        self.table(source).range(from, len)?;
        self.charge_elements(len)?;
        let pairs = self.table(target).range(to, len)?.iter().zip(self.table(source).range(from, len)?);
        if to <= from {
            pairs.for_each(|(to, from)| to.set(from.get()));
        } else {
            pairs.rev().for_each(|(to, from)| to.set(from.get()));
        }
        Ok(())
    }

    fn table_init(
        &mut self,
        id: InstanceId,
        table: TableId,
        source: ElementIndex,
        [to, from, len]: [u32; 3],
    ) -> Result<(), Halt> {
        self.instance(id).passive_elements(source).get(span(from, len)).ok_or(TrapKind::TableOutOfBounds)?;
        self.table(table).range(to, len)?;
        self.charge_elements(len)?;
        let instance = self.instance(id);
        let items = &instance.passive_elements(source)[span(from, len)];
        self.table(table)
            .range(to, len)?
            .iter()
            .zip(items)
            .for_each(|(element, item)| element.set(instance.evaluate(item)));
        Ok(())
    }

    fn charge_elements(&mut self, count: u32) -> Result<(), Halt> {
        self.charge_size(u64::from(count) * u64::from(self.engine.rules().schedule.per_element))
    }
}
