//! The native ABI that both compiled tiers and the runtime share.
//!
//! Calls follow System V, with every value, floats too, in an integer register or stack word. So one
//! trampoline serves all signatures. The high half of a 32-bit value is undefined.
//!
//! | What | Where |
//! |---|---|
//! | the callee's [`VMContext`], or [`VMFunc::callee`] | `rdi` |
//! | logical stack slots left | `esi` |
//! | arguments | `rdx`, `rcx`, `r8`, `r9`, then the stack |
//! | one result | `rax` |
//! | several results | an array whose address is one more argument |
//! | fuel left of the current portion, signed | `r15`, exact at each call and return |

use std::mem::offset_of;

use crate::module::ModuleInfo;
use crate::rules::Rules;
use crate::types::{FuncIndex, FuncType, GlobalIndex, TableIndex};

/// The native stack that one logical slot stands for.
const NATIVE_BYTES_PER_SLOT: u64 = 64;

/// No frame is larger. One exists before its function checks the limit, so a stack has this much to spare.
const MAX_FRAME_BYTES: u64 = 4 << 20;

/// What host functions can count on, at any depth of the guest.
const HOST_STACK_BYTES: u64 = 8 << 20;

/// The most native stack that a frame of this many slots may take.
pub fn frame_bound_bytes(frame_slots: u32) -> u64 {
    (u64::from(frame_slots) * NATIVE_BYTES_PER_SLOT).min(MAX_FRAME_BYTES)
}

/// The native stack that a call needs so that the logical limit comes first.
#[inline]
pub fn stack_need_bytes(stack_slots: u32) -> usize {
    (u64::from(stack_slots) * NATIVE_BYTES_PER_SLOT + MAX_FRAME_BYTES + HOST_STACK_BYTES) as usize
}

/// The size and the alignment of a guest stack. Code finds the stack's top by setting the low bits of `rsp`.
pub fn stack_bytes(rules: &Rules) -> usize {
    (stack_need_bytes(rules.stack_slots) + (1 << 20)).next_power_of_two()
}

/// Code that asks for more fuel and disturbs no register. It pushes `rax`, and jumps to the routine whose address
/// is the top word of the guest stack. A fuel check thus needs no register, not even for the context.
pub fn refuel_thunk(rules: &Rules) -> [u8; 13] {
    let [a, b, c, d] = (stack_bytes(rules) as u32 - 1).to_le_bytes();
    // push rax; mov rax, rsp; or rax, mask; jmp [rax - 7]
    [0x50, 0x48, 0x89, 0xe0, 0x48, 0x0d, a, b, c, d, 0xff, 0x60, 0xf9]
}

/// The head of an instance's context. [`ContextLayout`] says what follows it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct VMContext {
    /// What the host trampoline runs when it is given this context: the runtime's services.
    pub service_entry: usize,
    pub memory_base: usize,
    pub memory_bytes: u64,
    pub host_trampoline: usize,
    /// It takes the context and the operands of `memory.copy`, and does nothing unless those are in bounds.
    pub move_bytes: usize,
    /// The same for `memory.fill`.
    pub fill_bytes: usize,
    /// The address of a table with the entry of each of the module's bodies, for code that is not linked to them.
    pub entries: usize,
    /// One more than the index of the import that is the engine's own `memcpy`, or zero.
    pub memcpy_import: u64,
    /// Unless it is zero, baseline code reports the next loop that it goes round, whatever fuel it has.
    pub wants_loop: u64,
    /// The position of the instance in its store. Generated code does not read it.
    pub instance: usize,
}

/// What a function reference points at.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct VMFunc {
    /// For a host function, what the host trampoline runs.
    pub host_entry: usize,
    pub code: usize,
    /// The first argument to `code`: a context, or for a trampoline this record.
    pub callee: usize,
    pub signature: SignatureKey,
    /// For a host function, its closure.
    pub host_data: usize,
    /// The instance that defines the function, or that imported it from the host.
    pub instance: u32,
    /// The function's index in that instance.
    pub index: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct VMTable {
    pub elements: usize,
    pub len: u64,
}

/// A function type packed into a word, so that `call_indirect` compares with a constant and needs no registry.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SignatureKey(pub u64);

impl SignatureKey {
    /// Stands for every type that does not fit. Those are compared in full, by the runtime.
    pub const LONG: SignatureKey = SignatureKey(0);

    pub fn of(ty: &FuncType) -> SignatureKey {
        const ARROW: u64 = 7;
        if ty.params().len() + ty.results().len() > 20 {
            return SignatureKey::LONG;
        }
        let digit = |ty: &crate::types::ValType| *ty as u64 + 1;
        let digits = ty.params().iter().map(digit).chain([ARROW]).chain(ty.results().iter().map(digit));
        SignatureKey(digits.fold(0, |key, digit| key << 3 | digit))
    }
}

/// Byte offsets in a context: the head, a word for each global, the tables, then the function references.
#[derive(Clone, Copy, Debug)]
pub struct ContextLayout {
    tables: u32,
    funcs: u32,
    pub bytes: u32,
}

impl ContextLayout {
    pub const MEMORY_BASE: i32 = offset_of!(VMContext, memory_base) as i32;
    pub const MEMORY_BYTES: i32 = offset_of!(VMContext, memory_bytes) as i32;
    pub const HOST_TRAMPOLINE: i32 = offset_of!(VMContext, host_trampoline) as i32;
    pub const MOVE_BYTES: i32 = offset_of!(VMContext, move_bytes) as i32;
    pub const FILL_BYTES: i32 = offset_of!(VMContext, fill_bytes) as i32;
    pub const ENTRIES: i32 = offset_of!(VMContext, entries) as i32;
    pub const MEMCPY_IMPORT: i32 = offset_of!(VMContext, memcpy_import) as i32;
    pub const WANTS_LOOP: i32 = offset_of!(VMContext, wants_loop) as i32;
    pub const FUNC_CODE: i32 = offset_of!(VMFunc, code) as i32;
    pub const FUNC_CALLEE: i32 = offset_of!(VMFunc, callee) as i32;
    pub const FUNC_SIGNATURE: i32 = offset_of!(VMFunc, signature) as i32;
    pub const TABLE_ELEMENTS: i32 = offset_of!(VMTable, elements) as i32;
    pub const TABLE_LEN: i32 = offset_of!(VMTable, len) as i32;

    pub fn of(info: &ModuleInfo) -> ContextLayout {
        let tables = size_of::<VMContext>() + info.globals.len() * size_of::<u64>();
        let funcs = tables + info.tables.len() * size_of::<VMTable>();
        let bytes = funcs + info.referenced.len() * size_of::<VMFunc>();
        ContextLayout { tables: tables as u32, funcs: funcs as u32, bytes: bytes as u32 }
    }

    /// A global's bits, zero-extended; for an imported global, their address.
    #[inline]
    pub fn global(&self, global: GlobalIndex) -> i32 {
        (size_of::<VMContext>() + global.index() * size_of::<u64>()) as i32
    }

    #[inline]
    pub fn table(&self, table: TableIndex) -> i32 {
        (self.tables as usize + table.index() * size_of::<VMTable>()) as i32
    }

    #[inline]
    pub fn func(&self, info: &ModuleInfo, func: FuncIndex) -> i32 {
        (self.funcs as usize + info.func_slot(func) as usize * size_of::<VMFunc>()) as i32
    }
}
