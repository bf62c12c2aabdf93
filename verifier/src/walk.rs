//! Follows the paths through one function until nothing more is learnt.

use std::collections::BTreeSet;
use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, Instruction, Register};

use crate::abi::{self, FRAME_HEADER_BYTES, WORD};
use crate::outline::Signature;
use crate::state::{LAST_LASTING_IDENTITY, State};
use crate::value::{Kind, Value};
use crate::{Checked, Role, Verifier, require};

/// A function that needs more steps than this, for each byte and beyond those, is refused.
const STEPS_PER_BYTE: usize = 400;
const STEPS_FOR_ANY: usize = 1 << 16;
/// So is one whose labels together know of more values than this. Each takes 40 bytes.
const MAX_KEPT_VALUES: usize = 1 << 23;
const NO_SITE: u8 = u8::MAX;

/// What set the flags.
#[derive(Clone, Copy)]
pub enum Flags {
    Unknown,
    Compared {
        left: Value,
        right: Value,
        is_wide: bool,
    },
    /// The sign is that of the fuel.
    Fuel,
}

/// A place that something jumps to.
struct Label {
    state: State,
    /// The labels that it leads to with no test of the fuel.
    untested: Vec<usize>,
}

pub struct Walk<'a> {
    pub verifier: &'a Verifier<'a>,
    pub signature: &'a Signature,
    /// Of the function, in the text.
    pub extent: Range<usize>,
    pub state: State,
    pub flags: Flags,
    pub instruction: Instruction,
    /// How many calls have been passed, on any path.
    pub calls: u32,
    decoder: Decoder<'a>,
    /// For each byte, the kind of the trap site there, and one more than the number of the label there.
    sites: Vec<u8>,
    label_at: Vec<u32>,
    labels: Vec<Label>,
    /// The offsets of the labels whose state has changed.
    pending: BTreeSet<usize>,
    /// The label that this path began at, until the fuel is tested.
    untested_since: Option<usize>,
    last_identity: u32,
    steps_left: usize,
    kept_values: usize,
}

impl<'a> Walk<'a> {
    pub fn new(verifier: &'a Verifier<'a>, signature: &'a Signature, extent: Range<usize>) -> Walk<'a> {
        let (mut sites, all) = (vec![NO_SITE; extent.len()], verifier.code.sites);
        let from_start = &all[all.partition_point(|site| (site.offset as usize) < extent.start)..];
        for site in from_start.iter().take_while(|site| (site.offset as usize) < extent.end) {
            sites[site.offset as usize - extent.start] = site.kind;
        }
        Walk {
            verifier,
            signature,
            state: State::new(),
            flags: Flags::Unknown,
            instruction: Instruction::default(),
            calls: 0,
            // Only AMD lets a prefix narrow a jump. Read that way, such a jump is none of those that are allowed.
            decoder: Decoder::new(64, &verifier.code.text[..extent.end], DecoderOptions::AMD),
            sites,
            label_at: vec![0; extent.len()],
            labels: Vec::new(),
            pending: BTreeSet::new(),
            untested_since: None,
            last_identity: LAST_LASTING_IDENTITY,
            steps_left: STEPS_FOR_ANY + STEPS_PER_BYTE * extent.len(),
            kept_values: 0,
            extent,
        }
    }

    pub fn offset(&self) -> usize {
        self.instruction.ip() as usize
    }

    pub fn run(&mut self) -> Checked {
        self.enter()?;
        // In sweeps, so that a loop hears from all its back edges before it is gone through again.
        let mut offset = 0;
        while let Some(&next) = self.pending.range(offset..).next().or(self.pending.first()) {
            self.pending.remove(&next);
            let label = self.label_at[next - self.extent.start] as usize - 1;
            self.state.clone_from(&self.labels[label].state);
            self.labels[label].untested.clear();
            (offset, self.flags, self.untested_since) = (next + 1, Flags::Unknown, Some(label));
            self.follow(next)?;
        }
        require(self.has_no_untested_cycle(), "a cycle has no test of the fuel")
    }

    fn enter(&mut self) -> Checked {
        let after_prologue = self.prologue()?;
        self.state.set(Register::RDI, Value::of(Kind::Context));
        self.state.set(Register::RSI, Value::of(Kind::Budget { less: 0 }));
        abi::SAVED.into_iter().for_each(|saved| self.state.set(saved, Value::of(Kind::Saved(saved.number()))));
        if let Role::Takeover { .. } = self.verifier.role {
            // Nothing calls it but the baseline, which has just asked for fuel.
            self.state.has_tested_fuel = true;
        } else {
            let params = self.signature.params.iter().map(|is_function| is_function.then_some(Kind::Function(None)));
            let results = (self.signature.results.len() > 1).then_some(Kind::Results);
            for (position, kind) in params.chain([results]).enumerate().filter_map(|(at, kind)| Some((at, kind?))) {
                match abi::ARGUMENTS.get(position) {
                    Some(register) => self.state.set(*register, Value::of(kind)),
                    None => _ = self.state.set_slot(FRAME_HEADER_BYTES + stack_offset(position), Value::of(kind)),
                }
            }
        }
        self.lead_to(after_prologue as u64)
    }

    /// Goes on from `offset` until the path ends, or comes to a label.
    fn follow(&mut self, mut offset: usize) -> Checked {
        loop {
            self.instruction = self.decode(offset)?;
            let Some(next) = self.step()? else { return Ok(()) };
            offset = next;
            if self.label_at.get(offset - self.extent.start).is_some_and(|label| *label != 0) {
                return self.lead_to(offset as u64);
            }
        }
    }

    pub fn decode(&mut self, offset: usize) -> Checked<Instruction> {
        self.spend(1)?;
        require(self.extent.contains(&offset), "a path leaves its function")?;
        self.decoder.set_position(offset).map_err(|_| "a path leaves its function")?;
        self.decoder.set_ip(offset as u64);
        Ok(self.decoder.decode())
    }

    /// Notes that the present state can reach `target`.
    pub fn lead_to(&mut self, target: u64) -> Checked {
        require(self.extent.contains(&(target as usize)), "a jump leaves its function")?;
        self.spend(self.state.size())?;
        let place = &mut self.label_at[target as usize - self.extent.start];
        if *place == 0 {
            self.kept_values += self.state.size();
            require(self.kept_values <= MAX_KEPT_VALUES, "checking it takes too much memory")?;
            self.labels.push(Label { state: self.state.meet(&self.state), untested: Vec::new() });
            *place = self.labels.len() as u32;
            self.pending.insert(target as usize);
        } else {
            let known = &mut self.labels[*place as usize - 1].state;
            require(known.depth == self.state.depth, "paths meet with different stack pointers")?;
            let met = known.meet(&self.state);
            if met != *known {
                *known = met;
                self.pending.insert(target as usize);
            }
        }
        if let Some(from) = self.untested_since {
            self.labels[from].untested.push(*place as usize - 1);
        }
        Ok(())
    }

    /// Runs `work` for one way out of a branch, with the fuel tested there but not on the other way.
    pub fn with_fuel_tested(&mut self, work: impl FnOnce(&mut Self) -> Checked) -> Checked {
        let before = (self.untested_since, self.state.has_tested_fuel);
        self.note_fuel_test();
        let done = work(self);
        (self.untested_since, self.state.has_tested_fuel) = before;
        done
    }

    pub fn note_fuel_test(&mut self) {
        (self.untested_since, self.state.has_tested_fuel) = (None, true);
    }

    /// Takes away labels that nothing leads to untested, until none is left.
    fn has_no_untested_cycle(&self) -> bool {
        let mut ways_in = vec![0usize; self.labels.len()];
        self.labels.iter().flat_map(|label| &label.untested).for_each(|next| ways_in[*next] += 1);
        let mut free: Vec<_> = (0..ways_in.len()).filter(|label| ways_in[*label] == 0).collect();
        while let Some(label) = free.pop() {
            for &next in &self.labels[label].untested {
                ways_in[next] -= 1;
                free.extend((ways_in[next] == 0).then_some(next));
            }
        }
        ways_in.iter().all(|ways| *ways == 0)
    }

    pub fn spend(&mut self, steps: usize) -> Checked {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or("checking it takes too long")?;
        Ok(())
    }

    /// The value, with an identity.
    pub fn named(&mut self, value: Value) -> Checked<Value> {
        if value.identity != 0 {
            return Ok(value);
        }
        self.last_identity += 1;
        require(self.last_identity < u32::MAX / 2, "checking it takes too long")?;
        Ok(Value { identity: self.last_identity, ..value })
    }

    /// The kind of trap that a fault of the present instruction is taken for.
    pub fn site(&self) -> Option<u8> {
        self.site_at(self.offset())
    }

    /// `offset` lies in the function.
    pub fn site_at(&self, offset: usize) -> Option<u8> {
        Some(self.sites[offset - self.extent.start]).filter(|kind| *kind < abi::TRAP_KINDS)
    }
}

/// Where an argument that no register is left for lies, from the first such.
pub fn stack_offset(argument: usize) -> i64 {
    WORD * argument.saturating_sub(abi::ARGUMENTS.len()) as i64
}
