//! Carries a fault of this machine through the SDK's error types, which have no place for one.

use std::cell::Cell;

use sc_executor::error::{Error, WasmError};
use tierce::LocalFault;

/// The fault of this machine that an error of the executor stands for, if it is one.
///
/// Such an error says nothing of the runtime or the block: another node may well succeed.
pub fn local_fault(error: &Error) -> Option<&LocalFault> {
    let Error::ApiError(cause) = error else { return None };
    cause.downcast_ref::<OnThisNode>().map(|fault| &fault.0)
}

/// sc-service keeps only the text of an error, so the text says whose fault it is.
#[derive(Debug)]
struct OnThisNode(LocalFault);

impl std::fmt::Display for OnThisNode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a local fault, and no failure of the runtime: {}", self.0)
    }
}

impl std::error::Error for OnThisNode {}

pub(crate) fn from_fault(fault: LocalFault) -> Error {
    Error::ApiError(Box::new(OnThisNode(fault)))
}

pub(crate) fn from_loading(error: tierce::Error) -> Error {
    match error {
        tierce::Error::Local(fault) => from_fault(fault),
        refusal => WasmError::Other(refusal.to_string()).into(),
    }
}

pub(crate) fn from_calling(error: tierce::Error) -> Error {
    match error {
        tierce::Error::Local(fault) => from_fault(fault),
        refusal => Error::Other(refusal.to_string()),
    }
}

thread_local! {
    static HIDDEN: Cell<Option<LocalFault>> = const { Cell::new(None) };
}

/// sp-io tells a runtime that code has no version if reading it fails, whatever the cause. This keeps a local cause.
pub(crate) fn keep_for_outer_call(fault: &LocalFault) {
    HIDDEN.set(Some(fault.clone()));
}

/// The result of `call`, unless a fault was hidden from its runtime.
pub(crate) fn unless_hidden<T>(call: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let outer = HIDDEN.take();
    let result = call();
    HIDDEN.replace(outer).map_or(result, |fault| Err(from_fault(fault)))
}
