//! The machine code that crosses between host and guest, and the registers that a signal handler sees.

use std::arch::{asm, naked_asm};
use std::ffi::c_void;

use crate::activation::{refuel, resolve};
use crate::call::Reply;

/// What [`enter_guest`] reads and writes, in this order.
#[repr(C)]
pub(crate) struct Entry {
    /// Set on entry. Leaving early restores the host's registers from this frame.
    pub frame: usize,
    pub code: usize,
    pub callee: usize,
    pub stack_left: u64,
    pub fuel: i64,
    pub arguments: *const u64,
    pub argument_count: usize,
}

/// How many arguments travel in registers. That many words are always read.
pub(crate) const REGISTER_ARGUMENTS: usize = 4;

/// Calls generated code.
///
/// # Safety
/// `entry` describes a call that is right under the native ABI.
#[unsafe(naked)]
pub(crate) unsafe extern "C" fn enter_guest(entry: *mut Entry) -> Reply {
    naked_asm!(
        "push rbp",
        "mov rbp, rsp",
        "push rbx",
        "push r12",
        "push r13",
        "push r14",
        "push r15",
        "mov [rdi], rbp",
        "mov r10, [rdi + 40]",
        "mov rcx, [rdi + 48]",
        // Five pushes leave the stack misaligned, which an odd number of stack arguments mends.
        "cmp rcx, 4",
        "jbe 3f",
        "test cl, 1",
        "jnz 2f",
        "push rax",
        "2:",
        "push qword ptr [r10 + rcx * 8 - 8]",
        "dec rcx",
        "cmp rcx, 4",
        "ja 2b",
        "jmp 4f",
        "3:",
        "push rax",
        "4:",
        "mov rax, [rdi + 8]",
        "mov rsi, [rdi + 24]",
        "mov r15, [rdi + 32]",
        "mov rdi, [rdi + 16]",
        "mov rdx, [r10]",
        "mov rcx, [r10 + 8]",
        "mov r8, [r10 + 16]",
        "mov r9, [r10 + 24]",
        "call rax",
        "mov rdx, r15",
        "jmp {leave}",
        leave = sym leave_guest,
    )
}

/// Returns from the [`enter_guest`] whose frame is in `rbp`.
#[unsafe(naked)]
unsafe extern "C" fn leave_guest() {
    naked_asm!("lea rsp, [rbp - 40]", "pop r15", "pop r14", "pop r13", "pop r12", "pop rbx", "pop rbp", "ret")
}

/// Gathers the arguments into one array and calls the `HostEntry` that `rdi` points at.
#[unsafe(naked)]
unsafe extern "C" fn host_trampoline() {
    naked_asm!(
        "pop rax",
        "push r9",
        "push r8",
        "push rcx",
        "push rdx",
        "mov rdx, rsp",
        // A frame record right beneath the arguments lets a backtrace start here.
        "push rax",
        "push rbp",
        "mov rcx, r15",
        "call qword ptr [rdi]",
        // Only `Reply::LEAVE` overflows.
        "cmp rdx, 1",
        "jo 2f",
        "mov r15, rdx",
        "mov rcx, [rsp + 8]",
        "add rsp, 40",
        "mov [rsp], rcx",
        "ret",
        "2:",
        "mov rbp, rax",
        "jmp {leave}",
        leave = sym leave_guest,
    )
}

/// The code of every host function: it runs the `HostEntry` in the first word of its callee.
pub fn host_trampoline_address() -> usize {
    host_trampoline as *const () as usize
}

/// Has the body whose number is in `r10` compiled, and goes on to it with the arguments as they were.
#[unsafe(naked)]
unsafe extern "C" fn lazy_body() {
    naked_asm!(
        "push rbp",
        ".irp register, rsi, rdx, rcx, r8, r9, r9",
        "push \\register",
        ".endr",
        "mov esi, r10d",
        "call {resolve}",
        "cmp rdx, 1",
        "jo 2f",
        "mov rdi, rdx",
        ".irp register, r9, r9, r8, rcx, rdx, rsi, rbp",
        "pop \\register",
        ".endr",
        "jmp rax",
        "2:",
        "mov rbp, rax",
        "jmp {leave}",
        resolve = sym resolve,
        leave = sym leave_guest,
    )
}

#[unsafe(naked)]
unsafe extern "C" fn lazy_record() {
    naked_asm!("mov r10d, -1", "jmp {lazy}", lazy = sym lazy_body)
}

/// The entry of a body that is not compiled yet. It is called with the context, and the body's number in `r10`.
pub fn lazy_body_address() -> usize {
    lazy_body as *const () as usize
}

/// The code in the record of a function that is not compiled yet. It is called with that record.
pub fn lazy_record_address() -> usize {
    lazy_record as *const () as usize
}

/// Gets more fuel into `r15` and keeps every other register. The thunk that jumps here has pushed `rax`.
#[unsafe(naked)]
pub(crate) unsafe extern "C" fn refuel_trampoline() {
    naked_asm!(
        "push rbp",
        "mov rbp, rsp",
        ".irp register, rcx, rdx, rsi, rdi, r8, r9, r10, r11",
        "push \\register",
        ".endr",
        "and rsp, -16",
        "sub rsp, 256",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movaps [rsp + 16 * \\n], xmm\\n",
        ".endr",
        "mov rdi, r15",
        "call {refuel}",
        "cmp rdx, 1",
        "jo 2f",
        "mov r15, rdx",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movaps xmm\\n, [rsp + 16 * \\n]",
        ".endr",
        "lea rsp, [rbp - 64]",
        ".irp register, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rbp, rax",
        "pop \\register",
        ".endr",
        "ret",
        "2:",
        "mov rbp, rax",
        "jmp {leave}",
        refuel = sym refuel,
        leave = sym leave_guest,
    )
}

/// How much of a bulk operator is done between two looks at the deadline.
pub const PIECE_BYTES: u32 = 1 << 20;

/// Reports back as a guest does that needs fuel.
#[unsafe(naked)]
unsafe extern "C" fn poll() {
    naked_asm!("push rax", "jmp {refuel}", refuel = sym refuel_trampoline)
}

/// Does `memory.fill` with the context in `rdi` and the operands after it, in pieces. It is no Rust function, because a
/// fault in it must find the fuel in `r15`. Its callers check the bounds first, but are not trusted to.
#[unsafe(naked)]
unsafe extern "C" fn fill_bytes() {
    naked_asm!(
        "mov eax, esi",
        "mov esi, edx",
        "mov edx, ecx",
        "lea rcx, [rax + rdx]",
        "cmp rcx, [rdi + {size}]",
        "ja 5f",
        "mov rdi, [rdi + {base}]",
        "add rdi, rax",
        "2:",
        "cmp rdx, {piece}",
        "ja 3f",
        "jmp qword ptr [rip + {memset}@GOTPCREL]",
        "3:",
        "push rdi",
        "push rsi",
        "push rdx",
        "mov edx, {piece}",
        "call qword ptr [rip + {memset}@GOTPCREL]",
        "call {poll}",
        "pop rdx",
        "pop rsi",
        "pop rdi",
        "add rdi, {piece}",
        "sub rdx, {piece}",
        "jmp 2b",
        "5:",
        "ret",
        base = const crate::CONTEXT_MEMORY_BASE,
        size = const crate::CONTEXT_MEMORY_BYTES,
        piece = const PIECE_BYTES,
        memset = sym libc::memset,
        poll = sym poll,
    )
}

/// Does `memory.copy`, likewise. It begins at the end that is overwritten last.
#[unsafe(naked)]
unsafe extern "C" fn move_bytes() {
    naked_asm!(
        "mov eax, esi",
        "mov esi, edx",
        "mov edx, ecx",
        "lea rcx, [rax + rdx]",
        "cmp rcx, [rdi + {size}]",
        "ja 5f",
        "lea rcx, [rsi + rdx]",
        "cmp rcx, [rdi + {size}]",
        "ja 5f",
        "mov rdi, [rdi + {base}]",
        "add rsi, rdi",
        "add rdi, rax",
        "2:",
        "cmp rdx, {piece}",
        "ja 3f",
        "jmp qword ptr [rip + {memmove}@GOTPCREL]",
        "3:",
        "sub rdx, {piece}",
        // What is left after this piece.
        "push rdi",
        "push rsi",
        "push rdx",
        "cmp rdi, rsi",
        "ja 4f",
        "add qword ptr [rsp + 16], {piece}",
        "add qword ptr [rsp + 8], {piece}",
        "xor edx, edx",
        "4:",
        "add rdi, rdx",
        "add rsi, rdx",
        "mov edx, {piece}",
        "call qword ptr [rip + {memmove}@GOTPCREL]",
        "call {poll}",
        "pop rdx",
        "pop rsi",
        "pop rdi",
        "jmp 2b",
        "5:",
        "ret",
        base = const crate::CONTEXT_MEMORY_BASE,
        size = const crate::CONTEXT_MEMORY_BYTES,
        piece = const PIECE_BYTES,
        memmove = sym libc::memmove,
        poll = sym poll,
    )
}

/// What generated code calls for `memory.fill`.
pub fn fill_bytes_address() -> usize {
    fill_bytes as *const () as usize
}

/// What generated code calls for `memory.copy`.
pub fn move_bytes_address() -> usize {
    move_bytes as *const () as usize
}

pub(crate) fn refuel_address() -> usize {
    refuel_trampoline as *const () as usize
}

/// Runs `run(data, free)` with the stack pointer at `top`. The stack that it leaves is unused beneath `free`.
///
/// # Safety
/// `top` is 16-byte aligned, with enough unused, writable memory beneath it, and `run` does not unwind.
#[unsafe(naked)]
pub(crate) unsafe extern "C" fn switch_stack(
    data: *mut c_void,
    run: unsafe extern "C" fn(*mut c_void, usize),
    top: usize,
) {
    naked_asm!("push rbp", "mov rbp, rsp", "mov rax, rsi", "mov rsi, rsp", "mov rsp, rdx", "call rax", "leave", "ret")
}

/// `rt_sigprocmask`, which gives the mask as it was. It is in line because after a system call the processor
/// mispredicts the return from each frame that was open.
#[inline(always)]
pub(crate) fn change_mask(how: libc::c_int, signals: Option<&u64>) -> std::io::Result<u64> {
    let mut before = 0u64;
    let status: i64;
    // SAFETY: the call reads at most one word and writes another, and changes only the registers named here.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") libc::SYS_rt_sigprocmask => status,
            in("rdi") how,
            in("rsi") signals.map_or(std::ptr::null(), std::ptr::from_ref),
            in("rdx") &mut before,
            in("r10") size_of::<u64>(),
            lateout("rcx") _,
            lateout("r11") _,
            options(nostack),
        );
    }
    if status == 0 { Ok(before) } else { Err(std::io::Error::from_raw_os_error(-status as i32)) }
}

/// A count that grows by a few billion each second.
#[inline(always)]
pub(crate) fn cycles() -> u64 {
    // SAFETY: it only reads a counter.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// What the processor's largest optional state adds to a signal's frame, if this process may use that state.
pub(crate) fn optional_frame_bytes() -> usize {
    const ARCH_GET_XCOMP_PERM: libc::c_int = 0x1022;
    const TILE_DATA: u64 = 1 << 18;
    const TILE_DATA_BYTES: usize = 8 << 10;
    let mut permitted = 0u64;
    // SAFETY: the call writes one word, or fails on a kernel that permits nothing.
    unsafe { libc::syscall(libc::SYS_arch_prctl, ARCH_GET_XCOMP_PERM, &mut permitted) };
    if permitted & TILE_DATA == 0 { 0 } else { TILE_DATA_BYTES }
}

#[inline(always)]
pub(crate) fn stack_pointer() -> usize {
    let pointer;
    // SAFETY: it only reads a register.
    unsafe { asm!("mov {}, rsp", out(reg) pointer, options(nomem, nostack, preserves_flags)) };
    pointer
}

/// The registers of an interrupted thread.
pub(crate) struct Registers<'a>(pub &'a mut libc::ucontext_t);

impl Registers<'_> {
    fn get(&self, register: libc::c_int) -> i64 {
        self.0.uc_mcontext.gregs[register as usize]
    }

    pub fn pc(&self) -> usize {
        self.get(libc::REG_RIP) as usize
    }

    pub fn frame(&self) -> usize {
        self.get(libc::REG_RBP) as usize
    }

    pub fn fuel(&self) -> i64 {
        self.get(libc::REG_R15)
    }

    /// Makes the thread return from the [`enter_guest`] with this frame once the handler returns. Returning, and
    /// not jumping out, lets the kernel restore the signal mask and the alternate stack.
    pub fn leave(&mut self, entry_frame: usize) {
        let registers = &mut self.0.uc_mcontext.gregs;
        registers[libc::REG_RIP as usize] = leave_guest as *const () as i64;
        registers[libc::REG_RBP as usize] = entry_frame as i64;
        registers[libc::REG_RDX as usize] = Reply::LEAVE;
    }
}
