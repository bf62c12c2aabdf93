//! Entering and leaving guest code, and the routines that it calls.

pub(crate) use tierce_signal::{
    BACKTRACE_FRAMES, Backtrace, Call, Crossing, Embedder, Exit, Fault, FaultKind, HostEntry, Needs, PIECE_BYTES,
    Reply, Verdict, Waiting, enter, fill_bytes_address, host_trampoline_address, in_standard_float_mode,
    install_handlers, lazy_body_address, lazy_record_address, move_bytes_address,
};

const _: () = assert!(tierce_signal::CONTEXT_MEMORY_BASE == tierce_compiler::abi::ContextLayout::MEMORY_BASE);
const _: () = assert!(tierce_signal::CONTEXT_MEMORY_BYTES == tierce_compiler::abi::ContextLayout::MEMORY_BYTES);
