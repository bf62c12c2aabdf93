//! For each property that the verifier proves, a fault that is planted in our own code is refused.

use iced_x86::{Instruction, Mnemonic, OpKind, Register};
use tierce::Tier;
use tierce_tests::verification::ADDRESS_SPACES;
use tierce_tests::verification::specimen::{SUBJECT, Specimen, bytes_of};

/// The subject's bodies, in order.
#[derive(Clone, Copy, Debug)]
enum Body {
    Load,
    Store,
    Count,
    Element,
    Indirect,
    Switch,
    Spin,
    Recurse,
    Choose,
}

type Which = fn(&Instruction) -> bool;
type Change = fn(&mut [u8]);

const GUARDED: u64 = ADDRESS_SPACES[0];
const CHECKED: u64 = ADDRESS_SPACES[2];
const UNKNOWN_OBJECT: &str = "not known to stay in any object";

fn on_both_tiers(address_space_bytes: u64, plant: impl Fn(&mut Specimen), cause: &str) {
    for tier in [Tier::Baseline, Tier::Optimized] {
        let mut specimen = super::specimen(SUBJECT, tier, address_space_bytes);
        assert_eq!(specimen.verify(), Ok(()));
        plant(&mut specimen);
        let verdict = specimen.verify();
        assert!(verdict.as_ref().is_err_and(|refusal| refusal.cause.contains(cause)), "{tier}: {verdict:?}");
    }
}

/// Changes every such instruction of the body.
fn refused_in(address_space_bytes: u64, body: Body, which: Which, change: Change, cause: &str) {
    let plant = |specimen: &mut Specimen| {
        for instruction in specimen.instructions(body as usize).into_iter().filter(which) {
            change(&mut specimen.text_mut()[bytes_of(&instruction)]);
        }
    };
    on_both_tiers(address_space_bytes, plant, cause);
}

fn refused(body: Body, which: Which, change: Change, cause: &str) {
    refused_in(GUARDED, body, which, change, cause);
}

/// Puts `mov rax, rax` with idle prefixes there, or a jump to the next instruction.
fn remove(bytes: &mut [u8]) {
    let tail = if bytes.len() == 2 { [0xeb, 0] } else { [0x89, 0xc0] };
    bytes.fill(0x48);
    *bytes.last_chunk_mut().unwrap() = tail;
}

/// Of a displacement of 8 or 32 bits that ends the instruction.
fn set_low_byte<const BYTE: u8>(bytes: &mut [u8]) {
    bytes[if bytes.len() > 5 { bytes.len() - 4 } else { bytes.len() - 1 }] = BYTE;
}

fn is_payment(instruction: &Instruction) -> bool {
    instruction.op0_register() == Register::R15
}

fn is_indexed(instruction: &Instruction) -> bool {
    instruction.mnemonic() == Mnemonic::Mov && instruction.memory_index() != Register::None
}

fn is_store_to_a_global(instruction: &Instruction) -> bool {
    instruction.op0_kind() == OpKind::Memory && [0x58, 0x60].contains(&instruction.memory_displacement64())
}

#[test]
fn only_allowed_instructions() {
    let starts: [Change; 5] = [
        |bytes| bytes[..2].copy_from_slice(&[0x0f, 0x05]),       // syscall
        |bytes| bytes[..2].copy_from_slice(&[0xcd, 0x80]),       // int 0x80
        |bytes| bytes[..3].copy_from_slice(&[0x0f, 0x01, 0xef]), // wrpkru
        |bytes| bytes[..4].copy_from_slice(&[0x0f, 0xae, 0x55, 0xf8]), // ldmxcsr [rbp - 8]
        |bytes| bytes[..4].copy_from_slice(&[0x64, 0x48, 0x8b, 0x07]), // mov rax, fs:[rdi]
    ];
    starts.into_iter().for_each(|change| refused(Body::Count, is_payment, change, "is not allowed"));
    let wasm = tierce_tests::assemble(SUBJECT).unwrap();
    let mut newer = Specimen::new(&wasm, Tier::Optimized, tierce::Cpu::V3, GUARDED).unwrap();
    newer.outline.is_v3 = false;
    assert_eq!(newer.verify().unwrap_err().cause, "the processor may lack an instruction");
}

#[test]
fn jumps_calls_and_returns_land_where_they_may() {
    refused(Body::Load, |it| it.mnemonic() == Mnemonic::Jl, set_low_byte::<0x7f>, "leaves its function");
    refused(Body::Recurse, |it| it.is_call_near(), |bytes| bytes[1] ^= 4, "leads to no function");
    let is_bound: Which = |it| matches!(it.mnemonic(), Mnemonic::Cmova | Mnemonic::Cmovb);
    refused(Body::Switch, is_bound, |bytes| bytes[1] = 0x44, "jump table lies outside");
    let misdirect = |specimen: &mut Specimen| {
        let table = specimen.instructions(Body::Switch as usize).into_iter().find(|it| it.is_ip_rel_memory_operand());
        specimen.text_mut()[table.unwrap().ip_rel_memory_address() as usize + 1] ^= 0x10;
    };
    on_both_tiers(GUARDED, misdirect, "leaves its function");
    // mov [rbp + 8], rdx
    refused(Body::Count, is_payment, |bytes| bytes.copy_from_slice(&[0x48, 0x89, 0x55, 8]), "leaves the frame");
    let is_return: Which = |it| it.mnemonic() == Mnemonic::Ret;
    refused(Body::Count, is_return, |bytes| bytes[0] = 0xc2, "in another way than by returning");
}

#[test]
fn guest_accesses_stay_in_the_reservation_or_are_checked() {
    for body in [Body::Load, Body::Store] {
        refused(body, is_indexed, |bytes| bytes[bytes.len() - 1] = 0xff, "may leave the memory's reservation");
        // The index is multiplied by 8.
        refused(body, is_indexed, |bytes| bytes[bytes.len() - 5] |= 0xc0, UNKNOWN_OBJECT);
        // It keeps its high half.
        let is_extension: Which =
            |it| it.op0_register().is_gpr32() && it.mnemonic() == Mnemonic::Mov && !is_indexed(it);
        refused(body, is_extension, |bytes| bytes[0] |= 8, UNKNOWN_OBJECT);
        let is_check: Which = |it| matches!(it.mnemonic(), Mnemonic::Ja | Mnemonic::Cmova);
        refused_in(CHECKED, body, is_check, remove, "an access");
        refused_in(CHECKED, body, |it| it.mnemonic() == Mnemonic::Ja, remove, UNKNOWN_OBJECT);
        refused_in(CHECKED, body, is_indexed, |bytes| bytes[bytes.len() - 1] += 1, "may leave");
    }
    on_both_tiers(GUARDED, |specimen| specimen.outline.guarded_bytes = Some(4 << 30), "may leave");
}

#[test]
fn context_table_and_stack_accesses_stay_in_their_objects() {
    refused(Body::Count, is_store_to_a_global, set_low_byte::<8>, "context is overwritten");
    refused(Body::Load, |it| it.memory_base() == Register::RDI, set_low_byte::<0xf8>, "leaves the context");
    let is_check: Which = |it| matches!(it.mnemonic(), Mnemonic::Ja | Mnemonic::Cmova);
    refused(Body::Element, is_check, remove, UNKNOWN_OBJECT);
    // mov [rbp - 120], rdx
    refused(Body::Count, is_payment, |bytes| bytes.copy_from_slice(&[0x48, 0x89, 0x55, 0x88]), "leaves the frame");
    // A number goes to the global that holds a function.
    refused(Body::Count, is_store_to_a_global, set_low_byte::<0x60>, "reference is forged");
    let takes_a_number = |specimen: &mut Specimen| {
        let ty = specimen.outline.bodies[Body::Choose as usize];
        specimen.outline.types[ty as usize].params[0] = false;
    };
    on_both_tiers(GUARDED, takes_a_number, "reference is forged");
}

#[test]
fn indirect_calls_are_checked() {
    refused(Body::Indirect, |it| it.mnemonic() == Mnemonic::Jne, remove, "before its signature is checked");
    let is_callee: Which = |it| it.op0_register() == Register::RDI && it.op1_kind() == OpKind::Memory;
    refused(Body::Indirect, is_callee, remove, "another's context");
}

#[test]
fn the_stack_limit_is_tested() {
    for body in [Body::Load, Body::Recurse] {
        refused(body, |it| it.mnemonic() == Mnemonic::Jl, remove, "stack limit is not tested");
    }
    // The callee gets all of the logical stack, however large this frame is.
    let is_share: Which =
        |it| it.op0_register() == Register::ESI && matches!(it.mnemonic(), Mnemonic::Sub | Mnemonic::Add);
    let none: Change = |bytes| if bytes.len() == 3 { bytes[2] = 0 } else { bytes[2..].fill(0) };
    refused(Body::Indirect, is_share, none, "larger than its share");
}

#[test]
fn saved_registers_survive() {
    let is_restoring: Which = |it| it.op0_register() == Register::RBX && it.op1_kind() == OpKind::Memory;
    let forget = |specimen: &mut Specimen| {
        for instruction in specimen.all_instructions().into_iter().filter(is_restoring) {
            remove(&mut specimen.text_mut()[bytes_of(&instruction)]);
        }
    };
    on_both_tiers(GUARDED, forget, "does not survive");
    for register in [0xd4, 0xd5] {
        // mov rsp, rdx and mov rbp, rdx
        let overwrite = |specimen: &mut Specimen| {
            let payment = specimen.instructions(Body::Count as usize).into_iter().find(is_payment).unwrap();
            specimen.text_mut()[bytes_of(&payment)].copy_from_slice(&[0x48, 0x48, 0x89, register]);
        };
        on_both_tiers(GUARDED, overwrite, "is overwritten");
    }
}

#[test]
fn fuel_is_tested_on_every_cycle() {
    // The test is then of another register.
    let elsewhere: Change = |bytes| {
        bytes[0] = 0x48;
        bytes[2] &= !7;
    };
    let is_tested_payment: Which = |it| is_payment(it) && it.mnemonic() == Mnemonic::Sub;
    refused(Body::Spin, is_tested_payment, elsewhere, "no test of the fuel");
    refused(Body::Recurse, is_tested_payment, elsewhere, "no test of the fuel");
}
