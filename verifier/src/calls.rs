//! What a call must pass, and what is known once it returns.

use iced_x86::Register;

use crate::abi::{self, BYTES_PER_SLOT, FRAME_HEADER_BYTES, Service, WORD};
use crate::flow::Lesson;
use crate::outline::Signature;
use crate::state::RESULTS;
use crate::value::{Kind, Value, constant};
use crate::walk::{Flags, Walk, stack_offset};
use crate::{Checked, Role, require};

const FORGED: &str = "a function reference is forged";
const MISSING: &str = "a service is asked for what the module lacks";
const CLOBBERED: [Register; 9] = {
    use Register::*;
    [RAX, RCX, RDX, RSI, RDI, R8, R9, R10, R11]
};

/// Says which addresses a call may leave dangling.
type Moved = fn(Kind) -> bool;

fn value_of(is_function: bool) -> Value {
    Value::of(if is_function { Kind::Function(None) } else { Kind::Any })
}

impl Walk<'_> {
    pub fn is_refuel_thunk(&self, target: u64) -> bool {
        let rest = self.verifier.code.text.get(target as usize..);
        rest.is_some_and(|rest| rest.starts_with(&abi::refuel_thunk(self.verifier.outline)))
    }

    /// It keeps every register and moves no memory, but it may change the tier, and with that the records.
    pub fn refuel(&mut self) {
        (self.calls, self.flags) = (self.calls.wrapping_add(1), Flags::Unknown);
        self.note_fuel_test();
    }

    pub fn call_directly(&mut self) -> Checked {
        let (target, verifier) = (self.instruction.near_branch64(), self.verifier);
        if self.is_refuel_thunk(target) {
            self.refuel();
            return Ok(());
        }
        let body = u32::try_from(target).ok().and_then(|start| verifier.code.starts.binary_search(&start).ok());
        let body = body.filter(|_| verifier.role == Role::Linked).ok_or("a call leads to no function")?;
        self.require_context()?;
        self.call_function(verifier.outline.signature_of_body(body)?)
    }

    pub fn call_indirectly(&mut self) -> Checked {
        let (outline, role) = (self.verifier.outline, self.verifier.role);
        match self.operand(0)?.kind {
            Kind::Code(reading, ty) => {
                let is_its_own =
                    self.state.get(Register::RDI).kind == Kind::Callee(reading) && reading.calls_before == self.calls;
                require(is_its_own, "a function is called with another's context")?;
                self.call_function(outline.signature(ty)?)
            }
            Kind::Entry(body) => {
                self.require_context()?;
                // Code takes over only once every entry is compiled.
                let is_named = self.state.get(abi::LAZY_CALLEE).kind == constant(body.into());
                require(is_named || matches!(role, Role::Takeover { .. }), "a call names another body than it calls")?;
                self.call_function(outline.signature_of_body(body as usize)?)
            }
            Kind::Takeover { may_be_null: false } => {
                self.require_context().and_then(|()| self.require_stack_for_callee())?;
                self.pass_call(Kind::can_move)?;
                self.write_register(Register::RAX, value_of(self.signature.results == [true]))
            }
            Kind::Services => self.call_service(),
            Kind::Bulk => self.require_context().and_then(|()| self.pass_call(|_| false)),
            _ => Err("an indirect call is not to a checked function"),
        }
    }

    fn require_context(&self) -> Checked {
        require(self.state.get(Register::RDI).kind == Kind::Context, "a function is called with another's context")
    }

    /// Gives how much of the logical stack the function keeps for itself.
    fn require_budget(&self) -> Checked<i64> {
        match self.state.get(Register::RSI).kind {
            Kind::Budget { less } if less <= self.state.slots_given => Ok(less),
            _ => Err("the stack limit is not tested"),
        }
    }

    /// So the native stack cannot run out before the logical one.
    fn require_stack_for_callee(&self) -> Checked {
        let paid = if let Role::Takeover { paid_bytes, .. } = self.verifier.role { paid_bytes } else { 0 };
        let unpaid = self.state.depth + FRAME_HEADER_BYTES - self.require_budget()? * BYTES_PER_SLOT;
        require(unpaid <= 0 || unpaid.cast_unsigned() <= paid, "the frame is larger than its share of the stack")
    }

    fn argument(&self, position: usize) -> Kind {
        let on_stack = || self.state.slot(stack_offset(position) - self.state.depth);
        abi::ARGUMENTS.get(position).map_or_else(on_stack, |register| self.state.get(*register)).kind
    }

    fn call_function(&mut self, callee: &Signature) -> Checked {
        self.require_stack_for_callee()?;
        require(self.state.has_tested_fuel, "a recursion may have no test of the fuel")?;
        self.spend(callee.params.len() + callee.results.len())?;
        let mut functions = callee.params.iter().enumerate().filter(|(_, is_function)| **is_function);
        require(functions.all(|(position, _)| self.argument(position).is_function()), FORGED)?;
        let results = self.argument(callee.params.len());
        // The callee may write over its arguments.
        let arguments_end = stack_offset(callee.argument_words()) - self.state.depth;
        self.overwrite_frame(-self.state.depth..arguments_end)?;
        self.pass_call(Kind::can_move)?;
        match (&callee.results[..], results) {
            ([], _) => Ok(()),
            ([only], _) => self.write_register(Register::RAX, value_of(*only)),
            (several, Kind::Frame(start)) if start >= arguments_end => {
                self.overwrite_frame(start..start + WORD * several.len() as i64)?;
                let functions = (0..).zip(several).filter(|(_, is_function)| **is_function);
                functions.map(|(at, _)| start + WORD * at).try_for_each(|at| self.remember(at, WORD, value_of(true)))
            }
            _ => Err("a callee's results do not go to the frame"),
        }
    }

    fn call_service(&mut self) -> Checked {
        let outline = self.verifier.outline;
        self.require_context().and_then(|()| self.require_budget())?;
        let service = self.argument(0).constant().and_then(abi::service).ok_or("an unknown service is asked for")?;
        let has_memory = outline.guarded_bytes.is_some();
        let holds_functions = |table| outline.table(table).map(|table| table.holds_functions);
        let (mut result, mut moved): (_, Moved) = (Kind::Any, Kind::is_in_table);
        match service {
            Service::GrowMemory => {
                require(has_memory, MISSING)?;
                moved = Kind::can_move;
            }
            Service::InitMemory { data } => require(has_memory && data < outline.data_segments, MISSING)?,
            Service::DropData(data) => require(data < outline.data_segments, MISSING)?,
            Service::DropElements(elements) => require((elements as usize) < outline.elements.len(), MISSING)?,
            Service::PutInTable { table, operand } => {
                require(!holds_functions(table)? || self.argument(1 + operand).is_function(), FORGED)?;
            }
            Service::CopyTable { to, from } => require(holds_functions(to)? == holds_functions(from)?, FORGED)?,
            Service::InitTable { table, elements } => {
                require(outline.elements.get(elements as usize) == Some(&holds_functions(table)?), FORGED)?;
            }
            Service::CheckSignature(ty) => {
                outline.signature(ty)?;
                let function = self.state.get(abi::ARGUMENTS[1]);
                require(function.kind.is_function(), FORGED)?;
                self.flags = Flags::Unknown;
                self.learn(Lesson::Is(function.identity, Kind::Function(Some(ty))))?;
            }
            Service::ReportLoop(body) => {
                require(
                    self.verifier.role == Role::Baseline { body: body as usize },
                    "another function's loop is reported",
                )?;
                result = Kind::Takeover { may_be_null: true };
            }
        }
        self.pass_call(moved)?;
        // The runtime tests the fuel before it serves.
        self.note_fuel_test();
        self.write_register(Register::RAX, Value::of(result))
    }

    fn pass_call(&mut self, moved: Moved) -> Checked {
        require(self.state.depth % 16 == 0, "the stack is not aligned for a call")?;
        (self.calls, self.flags) = (self.calls.wrapping_add(1), Flags::Unknown);
        CLOBBERED.into_iter().try_for_each(|register| self.write_register(register, Value::ANY))?;
        self.spend(self.state.size())?;
        self.state.values().filter(|value| moved(value.kind)).for_each(|value| value.kind = Kind::Any);
        Ok(())
    }

    /// For a return.
    pub fn check_results(&mut self) -> Checked {
        self.spend(self.signature.results.len())?;
        let result = |position: i64| match self.signature.results.len() {
            1 => self.state.get(Register::RAX),
            _ => self.state.slot(RESULTS + WORD * position),
        };
        let mut functions = (0..).zip(&self.signature.results).filter(|(_, is_function)| **is_function);
        require(functions.all(|(position, _)| result(position).kind.is_function()), FORGED)
    }
}
