//! The instructions that code may have, beside jumps, calls and the sequences of `idioms.rs`.

use iced_x86::{CpuidFeature, Instruction, Mnemonic, OpKind, Register};

use crate::{Checked, require};

const NOT_ALLOWED: &str = "an instruction is not allowed";

/// What an instruction writes, beside the flags.
#[derive(Clone, Copy, PartialEq)]
pub enum Writes {
    Nothing,
    /// Its first operand.
    First,
    /// The same, or nothing at all.
    PerhapsFirst,
    FirstTwo,
    /// `rax` and `rdx`, or parts of them.
    Accumulator,
    /// `rdx` alone.
    Data,
}

/// No prefix that changes where an access goes or how often, and no register but the general ones and `xmm`.
pub fn check_form(instruction: &Instruction) -> Checked {
    let has_prefix = instruction.has_segment_prefix()
        || instruction.has_lock_prefix()
        || instruction.has_rep_prefix()
        || instruction.has_repne_prefix();
    let is_plain = |operand: u32| match (instruction.op_kind(operand), instruction.op_register(operand)) {
        (OpKind::Register, register) => register.is_gpr() || (Register::XMM0..=Register::XMM15).contains(&register),
        (OpKind::Memory, _) => {
            let (base, index) = (instruction.memory_base(), instruction.memory_index());
            (base.is_gpr64() || base == Register::RIP) && (index.is_gpr64() || index == Register::None)
        }
        _ => true,
    };
    require(!has_prefix && (0..instruction.op_count()).all(is_plain), NOT_ALLOWED)
}

pub fn writes(instruction: &Instruction, is_v3: bool) -> Checked<Writes> {
    use Mnemonic::*;
    let writes = match instruction.mnemonic() {
        Mov | Movzx | Movsx | Movsxd | Lea | Add | Sub | Adc | Sbb | And | Or | Xor | Not | Neg | Inc | Dec | Shl
        | Shr | Sar | Rol | Ror | Rcr | Shld | Shrd | Bswap => return Ok(Writes::First),
        Cmp | Test => return Ok(Writes::Nothing),
        Cmova | Cmovae | Cmovb | Cmovbe | Cmove | Cmovne | Cmovg | Cmovge | Cmovl | Cmovle | Cmovs | Cmovns | Cmovp
        | Cmovnp | Cmovo | Cmovno | Seta | Setae | Setb | Setbe | Sete | Setne | Setg | Setge | Setl | Setle | Sets
        | Setns | Setp | Setnp | Seto | Setno => return Ok(Writes::First),
        Imul if instruction.op_count() > 1 => return Ok(Writes::First),
        Imul | Mul | Div | Idiv | Cdqe => return Ok(Writes::Accumulator),
        Cdq | Cqo => return Ok(Writes::Data),
        Bsf | Bsr => return Ok(Writes::PerhapsFirst),
        // With the bit's number in a register, these reach anywhere from an operand in memory.
        Bt | Btc | Btr | Bts
            if instruction.op0_kind() == OpKind::Memory && instruction.op1_kind() == OpKind::Register =>
        {
            return Err(NOT_ALLOWED);
        }
        Bt => Writes::Nothing,
        Btc | Btr | Bts => Writes::First,
        Popcnt | Lzcnt | Tzcnt | Andn | Blsi | Blsr | Blsmsk | Bzhi | Rorx | Sarx | Shlx | Shrx => Writes::First,
        Mulx => Writes::FirstTwo,
        Ucomiss | Ucomisd | Vucomiss | Vucomisd => Writes::Nothing,
        // Two instructions on strings have the same names.
        Movsd | Cmpsd if instruction.is_string_instruction() => return Err(NOT_ALLOWED),
        Movd | Movq | Movss | Movsd | Movaps | Movapd | Movups | Movupd | Movdqa | Movdqu | Vmovd | Vmovq | Vmovss
        | Vmovsd | Vmovaps | Vmovapd | Vmovups | Vmovupd | Vmovdqa | Vmovdqu | Addss | Addsd | Subss | Subsd
        | Mulss | Mulsd | Divss | Divsd | Minss | Minsd | Maxss | Maxsd | Sqrtss | Sqrtsd | Roundss | Roundsd
        | Cmpss | Cmpsd | Vaddss | Vaddsd | Vsubss | Vsubsd | Vmulss | Vmulsd | Vdivss | Vdivsd | Vminss | Vminsd
        | Vmaxss | Vmaxsd | Vsqrtss | Vsqrtsd | Vroundss | Vroundsd | Vcmpss | Vcmpsd | Andps | Andpd | Andnps
        | Andnpd | Orps | Orpd | Xorps | Xorpd | Pxor | Vandps | Vandpd | Vandnps | Vandnpd | Vorps | Vorpd
        | Vxorps | Vxorpd | Vpxor | Cvtsi2ss | Cvtsi2sd | Cvtss2sd | Cvtsd2ss | Cvttss2si | Cvttsd2si | Vcvtsi2ss
        | Vcvtsi2sd | Vcvtss2sd | Vcvtsd2ss | Vcvttss2si | Vcvttsd2si | Pinsrb | Pshufb | Vpinsrb | Vpshufb
        | Vpbroadcastb => Writes::First,
        _ => return Err(NOT_ALLOWED),
    };
    let is_there = |feature: &CpuidFeature| {
        use CpuidFeature::*;
        matches!(feature, INTEL386 | X64 | SSE | SSE2 | SSSE3 | SSE4_1 | POPCNT)
            || is_v3 && matches!(feature, AVX | AVX2 | BMI1 | BMI2 | LZCNT)
    };
    require(instruction.cpuid_features().iter().all(is_there), "the processor may lack an instruction")?;
    Ok(writes)
}

/// Whether it faults unless its operand in memory lies at a multiple of 16.
pub fn needs_alignment(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    instruction.memory_size().size() == 16
        && !matches!(instruction.mnemonic(), Movups | Movupd | Movdqu | Vmovups | Vmovupd | Vmovdqu)
}
