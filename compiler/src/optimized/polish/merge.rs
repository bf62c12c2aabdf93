//! Makes one instruction of a move and the only use of what it moves.

use iced_x86::{Code, Instruction, MemoryOperand, Mnemonic, OpCodeOperandKind, OpKind, Register};

use super::effects::Places;
use super::listing::{Kind, Listing, Move};

/// How far back a move is looked for.
const REACH: usize = 6;

/// Pairs of encodings that differ in which of two operands may be in memory: first the left, then the right.
const TWINS: [[Code; 2]; 4] = [
    [Code::Cmp_rm32_r32, Code::Cmp_r32_rm32],
    [Code::Cmp_rm64_r64, Code::Cmp_r64_rm64],
    [Code::Mov_rm32_r32, Code::Mov_r32_rm32],
    [Code::Mov_rm64_r64, Code::Mov_r64_rm64],
];

/// `needed` is what is needed after the line.
pub(super) fn absorb_moves(listing: &mut Listing<'_>, user: usize, needed: Places, with_reloads: bool) {
    // By the lines between the move and its use.
    let (mut read, mut written) = (Places::NONE, Places::NONE);
    for position in (user.saturating_sub(REACH)..user).rev() {
        let (line, using) = (&listing.lines[position], &listing.lines[user]);
        if listing.lines[position + 1].is_target || !matches!(line.kind, Kind::Plain | Kind::Gone) {
            return;
        }
        let moved = line.effects.writes;
        if using.effects.reads.meets(moved)
            && !moved.meets(read | written | needed & !using.effects.writes)
            && !line.effects.reads.meets(written)
            && (with_reloads || !line.effects.reads.meets(Places::SLOTS))
            && !using.instruction.is_call_near_indirect()
            && let Some(merged) = merged(line.as_move(), &line.instruction, using.instruction, needed)
        {
            let before = *using;
            listing.replace(user, merged);
            // The register may be read in a way that no operand shows, or as the one that is written.
            let after = listing.lines[user].effects;
            if !after.reads.meets(moved) && after.writes & !Places::FLAGS == before.effects.writes & !Places::FLAGS {
                listing.lines[position].remove();
                continue;
            }
            listing.lines[user] = before;
        }
        let effects = listing.lines[position].effects;
        (read, written) = (read | effects.reads, written | effects.writes);
    }
}

fn merged(moved: Option<Move>, moving: &Instruction, user: Instruction, needed: Places) -> Option<Instruction> {
    let are_flags_free = !needed.meets(Places::FLAGS);
    match moved? {
        Move::Between { to, from } if user.op0_register().full_register() == to && adds_constant(&user) => {
            are_flags_free.then(|| as_address(&user, from))?
        }
        Move::Between { to, from } => Some(with_register(user, to, from)),
        Move::Reload { to, .. } if user.mnemonic() == Mnemonic::Lea => {
            with_slot(as_sum(&user, to).filter(|_| are_flags_free)?, to, moving)
        }
        Move::Reload { to, .. } => with_slot(user, to, moving),
        Move::Spill { .. } => None,
    }
}

/// The part of `whole` that is as wide as `like`.
fn part_of(whole: Register, like: Register) -> Register {
    let number = whole.number() as u32;
    match like.size() {
        // `ah` and the other three lie between.
        1 => Register::AL + number + if number < 4 { 0u32 } else { 4 },
        2 => Register::AX + number,
        4 => Register::EAX + number,
        _ => whole,
    }
}

/// The operands that are surely only read.
fn sources(instruction: &Instruction) -> impl Iterator<Item = u32> + use<> {
    let first = u32::from(!matches!(instruction.mnemonic(), Mnemonic::Cmp | Mnemonic::Test));
    let code = instruction.op_code();
    let is_free = move |operand: &u32| {
        !matches!(
            code.op_kind(*operand),
            OpCodeOperandKind::cl
                | OpCodeOperandKind::al
                | OpCodeOperandKind::ax
                | OpCodeOperandKind::eax
                | OpCodeOperandKind::rax
        )
    };
    (first..instruction.op_count()).filter(is_free)
}

fn with_register(mut instruction: Instruction, old: Register, new: Register) -> Instruction {
    for operand in sources(&instruction) {
        let register = instruction.op_register(operand);
        if register == part_of(old, register) {
            instruction.set_op_register(operand, part_of(new, register));
        }
    }
    if instruction.memory_base() == old {
        instruction.set_memory_base(new);
        instruction.set_memory_displ_size(1);
    }
    if instruction.memory_index() == old {
        instruction.set_memory_index(new);
    }
    instruction
}

/// Reads from where `reload` does, in place of the register.
fn with_slot(mut instruction: Instruction, old: Register, reload: &Instruction) -> Option<Instruction> {
    use OpCodeOperandKind::{r8_or_mem, r16_or_mem, r32_or_mem, r64_or_mem};
    if instruction.op_kinds().any(|kind| kind == OpKind::Memory) {
        return None;
    }
    let is_old = |register: Register| register == part_of(old, register);
    let operand = sources(&instruction).find(|operand| is_old(instruction.op_register(*operand)))?;
    if let Some(twins) = TWINS.iter().find(|twins| twins.contains(&instruction.code())) {
        instruction.set_code(twins[operand as usize]);
    }
    if !matches!(instruction.op_code().op_kind(operand), r8_or_mem | r16_or_mem | r32_or_mem | r64_or_mem) {
        return None;
    }
    instruction.set_op_kind(operand, OpKind::Memory);
    instruction.set_op_register(operand, Register::None);
    instruction.set_memory_base(reload.memory_base());
    instruction.set_memory_displacement64(reload.memory_displacement64());
    instruction.set_memory_displ_size(1);
    Some(instruction)
}

fn adds_constant(instruction: &Instruction) -> bool {
    matches!(instruction.mnemonic(), Mnemonic::Add | Mnemonic::Sub)
        && instruction.op0_register().is_gpr32()
        && instruction.try_immediate(1).is_ok()
}

/// The `lea` that gives what `sum` would, from `term`.
fn as_address(sum: &Instruction, term: Register) -> Option<Instruction> {
    let constant = sum.immediate(1) as i32;
    let added = if sum.mnemonic() == Mnemonic::Add { constant } else { constant.wrapping_neg() };
    Instruction::with2(Code::Lea_r32_m, sum.op0_register(), MemoryOperand::with_base_displ(term, added.into())).ok()
}

/// The `add` of `term` that does what this `lea` does.
fn as_sum(address: &Instruction, term: Register) -> Option<Instruction> {
    let (sum, terms) = (address.op0_register(), [address.memory_base(), address.memory_index()]);
    let is_plain = address.memory_displacement64() == 0 && address.memory_index_scale() == 1;
    let is_it = is_plain && (terms == [sum.full_register(), term] || terms == [term, sum.full_register()]);
    let code = if sum.is_gpr32() { Code::Add_r32_rm32 } else { Code::Add_r64_rm64 };
    Instruction::with2(code, sum, part_of(term, sum)).ok().filter(|_| is_it && sum.size() >= 4)
}
