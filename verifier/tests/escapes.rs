//! Sequences that no compiler of ours makes, and that only look sound.

use tierce_verifier::{Code, Outline, Role, Signature, Site, Verifier};

/// `push rbp; mov rbp, rsp`
const PROLOGUE: [u8; 4] = [0x55, 0x48, 0x89, 0xe5];
/// `cmp esi, 16`
const COMPARE: [u8; 3] = [0x83, 0xfe, 0x10];
/// `jl trap; leave; ret; trap: ud2`
const END: [u8; 6] = [0x7c, 0x02, 0xc9, 0xc3, 0x0f, 0x0b];
/// `add rax, [rdi + 8]`, which is the memory's base
const ADD_BASE: [u8; 4] = [0x48, 0x03, 0x47, 0x08];

/// Every byte is a trap site, for an access that is out of bounds.
fn refusal(parts: &[&[u8]]) -> Option<&'static str> {
    let outline = Outline {
        guarded_bytes: Some(8 << 30),
        types: vec![Signature { key: 7, params: Vec::new(), results: Vec::new() }],
        bodies: vec![0],
        ..Outline::default()
    };
    let text = [&PROLOGUE, &parts.concat()[..], &END].concat();
    let sites: Vec<_> = (0..text.len() as u32).map(|offset| Site { offset, kind: 1 }).collect();
    let verifier = Verifier::new(&outline, Code { text: &text, starts: &[0], sites: &sites }, Role::Linked).unwrap();
    verifier.check_all().err().map(|refusal| refusal.cause)
}

#[test]
fn a_conditional_move_alone_shows_no_bound() {
    // mov rax, 1 << 36; mov rcx, 1 << 36; cmp rax, [rdi + 16]
    let compare =
        [0x48, 0xb8, 0, 0, 0, 0, 0x10, 0, 0, 0, 0x48, 0xb9, 0, 0, 0, 0, 0x10, 0, 0, 0, 0x48, 0x3b, 0x47, 0x10];
    // cmova rax, rcx, and mov [rax - 8], rdx
    let (choose, store) = ([0x48, 0x0f, 0x47, 0xc1], [0x48, 0x89, 0x50, 0xf8]);
    let jump_to_trap = [0x77, 19];
    assert_eq!(refusal(&[&compare, &jump_to_trap, &choose, &ADD_BASE, &store, &COMPARE]), None);
    assert!(refusal(&[&compare, &choose, &ADD_BASE, &store, &COMPARE]).unwrap().starts_with("an access"));
}

#[test]
fn a_copy_of_the_fuel_is_not_the_fuel() {
    // mov rax, r15; sub r15, rdx; xor rax, r15, or else xor rax, rax; and mov [rax], rcx
    let (copy_and_pay, store) = ([0x4c, 0x89, 0xf8, 0x49, 0x29, 0xd7], [0x48, 0x89, 0x08]);
    assert_eq!(refusal(&[&copy_and_pay, &[0x48, 0x31, 0xc0], &ADD_BASE, &store, &COMPARE]), None);
    assert!(
        refusal(&[&copy_and_pay, &[0x4c, 0x31, 0xf8], &ADD_BASE, &store, &COMPARE]).unwrap().starts_with("an access")
    );
}

#[test]
fn a_rotation_by_the_whole_width_spoils_a_comparison() {
    // rcr al, 9
    assert_eq!(refusal(&[&COMPARE, &[0xc0, 0xd8, 9]]), Some("the stack limit is not tested"));
}

#[test]
fn a_bit_in_memory_is_named_only_by_a_constant() {
    // bt [rdi], 62 and bt [rdi], rdx
    assert_eq!(refusal(&[&[0x48, 0x0f, 0xba, 0x27, 62], &COMPARE]), None);
    assert_eq!(refusal(&[&[0x48, 0x0f, 0xa3, 0x17], &COMPARE]), Some("an instruction is not allowed"));
}

#[test]
fn a_service_is_asked_only_for_what_the_module_has() {
    // cmp esi, 16; jl trap; mov edx, service; call [rdi + 24]; trap: ud2
    let ask = |service: u8| [0x83, 0xfe, 0x10, 0x7c, 8, 0xba, service, 0, 0, 0, 0xff, 0x57, 24, 0x0f, 0x0b];
    assert_eq!(refusal(&[&ask(0)]), None);
    for service in [1, 2, 7] {
        assert_eq!(refusal(&[&ask(service)]), Some("a service is asked for what the module lacks"));
    }
}

#[test]
fn what_is_kept_of_a_function_is_bounded() {
    // sub rsp, 8000; then mov [rsp + offset], rdi for 300 words, and many a jz to the next instruction
    let stores: Vec<u8> =
        (0..300u32).flat_map(|word| [[0x48, 0x89, 0xbc, 0x24], (8 * word).to_le_bytes()].concat()).collect();
    let branches = [0x74, 0].repeat(40_000);
    assert_eq!(
        refusal(&[&[0x48, 0x81, 0xec, 0x40, 0x1f, 0, 0], &stores, &branches]),
        Some("checking it takes too much memory")
    );
}
