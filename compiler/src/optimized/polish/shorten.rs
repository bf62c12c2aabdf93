//! Gives instructions their shortest encodings, so that more code fits the processor's caches.

use iced_x86::{Code, Instruction, OpKind, Register};

use super::listing::{Kind, Listing};

pub(super) fn run(listing: &mut Listing<'_>) {
    for line in listing.lines.iter_mut().filter(|line| line.kind == Kind::Plain) {
        let instruction = &mut line.instruction;
        // The frame has been taken down already.
        if instruction.op0_register() == Register::RSP && instruction.op1_register() == Register::RBP {
            line.remove();
        } else if shorten_immediate(instruction) | narrow(instruction) {
            line.forget_bytes();
        }
    }
}

fn shorten_immediate(instruction: &mut Instruction) -> bool {
    use Code::*;
    let (short, kind) = match instruction.code() {
        Add_rm32_imm32 | Add_EAX_imm32 => (Add_rm32_imm8, OpKind::Immediate8to32),
        Sub_rm32_imm32 | Sub_EAX_imm32 => (Sub_rm32_imm8, OpKind::Immediate8to32),
        And_rm32_imm32 | And_EAX_imm32 => (And_rm32_imm8, OpKind::Immediate8to32),
        Or_rm32_imm32 | Or_EAX_imm32 => (Or_rm32_imm8, OpKind::Immediate8to32),
        Xor_rm32_imm32 | Xor_EAX_imm32 => (Xor_rm32_imm8, OpKind::Immediate8to32),
        Cmp_rm32_imm32 | Cmp_EAX_imm32 => (Cmp_rm32_imm8, OpKind::Immediate8to32),
        Add_rm64_imm32 | Add_RAX_imm32 => (Add_rm64_imm8, OpKind::Immediate8to64),
        _ => return false,
    };
    let Ok(byte) = i8::try_from(instruction.immediate(1) as i32) else { return false };
    instruction.set_code(short);
    instruction.set_op1_kind(kind);
    instruction.set_immediate8(byte.cast_unsigned());
    true
}

/// Writing the low half of a register clears the high one, and may need no prefix.
fn narrow(instruction: &mut Instruction) -> bool {
    let register = instruction.op0_register();
    let code = match instruction.code() {
        Code::Movzx_r64_rm8 => Code::Movzx_r32_rm8,
        Code::Movzx_r64_rm16 => Code::Movzx_r32_rm16,
        Code::Xor_r64_rm64 if register == instruction.op1_register() => {
            instruction.set_op1_register(register.full_register32());
            Code::Xor_r32_rm32
        }
        _ => return false,
    };
    instruction.set_code(code);
    instruction.set_op0_register(register.full_register32());
    true
}
