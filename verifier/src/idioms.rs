//! Sequences that are allowed only as a whole. A jump into one finds instructions that are not allowed by themselves.

use iced_x86::{Code, Instruction, Mnemonic, OpKind, Register};

use crate::abi::{self, WORD};
use crate::access::Place;
use crate::value::{Kind, Value, ZERO};
use crate::walk::{Flags, Walk};
use crate::{Checked, Role, allowed, flow, require};

const TRAP: [u8; 2] = [0x0f, 0x0b];
const REP_STOSQ: [u8; 3] = [0xf3, 0x48, 0xab];
const MAX_COPIED_WORDS: u64 = 1 << 16;

fn is_move(instruction: &Instruction, to: Register, from: Register) -> bool {
    instruction.mnemonic() == Mnemonic::Mov && [instruction.op0_register(), instruction.op1_register()] == [to, from]
}

/// Whether its address is `base + rcx * 8` and a displacement.
fn counts_words_from(instruction: &Instruction, base: Register) -> bool {
    (instruction.memory_base(), instruction.memory_index(), instruction.memory_index_scale())
        == (base, Register::RCX, 8)
}

impl Walk<'_> {
    /// `push rbp; mov rbp, rsp`, which backtraces count on. It gives the offset after that.
    pub fn prologue(&mut self) -> Checked<usize> {
        self.instruction = self.decode(self.extent.start)?;
        let (first, second) = (self.instruction, self.decode(self.instruction.next_ip() as usize)?);
        allowed::check_form(&first).and(allowed::check_form(&second))?;
        let pushes = first.code() == Code::Push_r64 && first.op0_register() == Register::RBP;
        require(pushes && is_move(&second, Register::RBP, Register::RSP), "a function sets up no frame")?;
        Ok(second.next_ip() as usize)
    }

    /// If the present instruction begins a sequence, this checks it and gives the offset at which the path goes on.
    pub fn idiom(&mut self) -> Checked<Option<Option<usize>>> {
        Ok(Some(match self.instruction.code() {
            Code::Leaveq | Code::Pop_r64 => self.epilogue().map(|()| None)?,
            Code::Stosq_m64_RAX => Some(self.clear_words()?),
            Code::Mov_r64_rm64 if counts_words_from(&self.instruction, Register::RBP) => Some(self.copy_words()?),
            _ => return Ok(None),
        }))
    }

    /// `leave; ret`, or `pop rbp; ret`.
    fn epilogue(&mut self) -> Checked {
        let (first, last) = (self.instruction, self.decode(self.instruction.next_ip() as usize)?);
        allowed::check_form(&first).and(allowed::check_form(&last))?;
        let pops_frame = first.code() == Code::Leaveq || first.op0_register() == Register::RBP && self.state.depth == 0;
        require(pops_frame && last.code() == Code::Retnq, "the frame is taken down in another way than by returning")?;
        let is_kept = |saved: &Register| self.state.get(*saved).kind == Kind::Saved(saved.number());
        require(abi::SAVED.iter().all(is_kept), "a saved register does not survive")?;
        let is_takeover = matches!(self.verifier.role, Role::Takeover { .. });
        require(self.state.slots_given > 0 || is_takeover, "the stack limit is not tested")?;
        self.check_results()
    }

    /// `rep stosq` within the frame.
    fn clear_words(&mut self) -> Checked<usize> {
        require(
            self.text(self.offset() as i64, REP_STOSQ.len() as i64)? == REP_STOSQ,
            "an instruction is not allowed",
        )?;
        let count = self.state.get(Register::RCX).kind.constant().and_then(|count| u32::try_from(count).ok());
        let (Kind::Frame(start), Some(count)) = (self.state.get(Register::RDI).kind, count) else {
            return Err("words are cleared outside the frame");
        };
        self.overwrite_frame(start..start + WORD * i64::from(count))?;
        self.write_register(Register::RDI, Value::ANY)?;
        self.write_register(Register::RCX, Value::ANY)?;
        Ok(self.instruction.next_ip() as usize)
    }

    /// With `rcx` at zero: `again: mov rax, [rbp + rcx * 8 + from]; mov [rdx + rcx * 8], rax; inc ecx; cmp ecx, count;
    /// jb again`.
    fn copy_words(&mut self) -> Checked<usize> {
        let mut all = [self.instruction; 5];
        for position in 1..all.len() {
            all[position] = self.decode(all[position - 1].next_ip() as usize)?;
        }
        all.iter().try_for_each(allowed::check_form)?;
        let [load, store, increment, compare, branch] = all;
        let count = compare.try_immediate(1).unwrap_or(0);
        let is_it = self.state.get(Register::RCX).kind == ZERO
            && load.op0_register() == Register::RAX
            && (store.code(), store.op1_register()) == (Code::Mov_rm64_r64, Register::RAX)
            && (store.op0_kind(), store.memory_displacement64()) == (OpKind::Memory, 0)
            && counts_words_from(&store, Register::RDX)
            && (increment.mnemonic(), increment.op0_register()) == (Mnemonic::Inc, Register::ECX)
            && (compare.mnemonic(), compare.op0_register()) == (Mnemonic::Cmp, Register::ECX)
            && (1..=MAX_COPIED_WORDS).contains(&count)
            && flow::is_branch(&branch)
            && (branch.mnemonic(), branch.near_branch64()) == (Mnemonic::Jb, load.ip());
        require(is_it, "the frame is indexed by a register")?;
        let to = self.state.get(Register::RDX);
        require(matches!(to.kind, Kind::Frame(_) | Kind::Results), "words are copied out of the frame")?;
        for offset in (0..count as i64).map(|word| word * WORD) {
            self.spend(1)?;
            let from =
                Place { base: Value::of(Kind::Frame(0)), offset: load.memory_displacement64().cast_signed() + offset };
            let value = self.load(from, WORD)?;
            self.store(Place { base: to, offset }, WORD, value)?;
        }
        self.write_register(Register::RAX, Value::ANY)?;
        self.write_register(Register::RCX, Value::ANY)?;
        self.flags = Flags::Unknown;
        Ok(branch.next_ip() as usize)
    }

    /// Whether `target` calls the thunk and jumps back to after the present instruction. Most tests of the fuel lead to
    /// such a stub, which then needs no label.
    pub fn only_refuels(&mut self, target: u64) -> Checked<bool> {
        let call = self.decode(target as usize)?;
        if call.code() != Code::Call_rel32_64 || call.len() != 5 || !self.is_refuel_thunk(call.near_branch64()) {
            return Ok(false);
        }
        let back = self.decode(call.next_ip() as usize)?;
        let is_jump = matches!((back.code(), back.len()), (Code::Jmp_rel8_64, 2) | (Code::Jmp_rel32_64, 5));
        Ok(is_jump && back.near_branch64() == self.instruction.next_ip())
    }

    /// Whether `target` traps at once. That is sound in any state, and so needs no label.
    pub fn is_trap(&self, target: u64) -> bool {
        self.text(target.cast_signed(), TRAP.len() as i64).is_ok_and(|bytes| bytes == TRAP)
            && self.site_at(target as usize).is_some()
    }
}
