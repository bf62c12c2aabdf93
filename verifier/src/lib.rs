//! Proves that x86-64 code stays in its sandbox, whoever made it. This crate is a part of `tierce`, and makes no promise
//! of its own. `docs/security.md` says what is proved, and what is not.
//!
//! It follows every path through a function, and keeps what is known of each register and each word of the frame. It
//! shares no logic with the compilers: what it takes the runtime to do is stated anew, in `abi.rs`.

#![forbid(unsafe_code)]

mod abi;
mod access;
mod allowed;
mod arithmetic;
mod calls;
mod flow;
mod idioms;
mod outline;
mod state;
mod value;
mod walk;

use std::collections::HashMap;

pub use outline::{Global, Outline, Signature, Table};

/// Why code is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("in body {body}, at offset {offset:#x} of the code, {cause}")]
pub struct Refusal {
    pub body: usize,
    pub offset: usize,
    pub cause: &'static str,
}

type Checked<T = ()> = Result<T, &'static str>;

fn require(holds: bool, cause: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(cause) }
}

/// An instruction whose fault the runtime takes for a trap of the kind with this number.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub offset: u32,
    pub kind: u8,
}

/// Machine code that will be mapped at a multiple of 16, with its tables as the runtime reads them.
#[derive(Clone, Copy)]
pub struct Code<'a> {
    pub text: &'a [u8],
    /// Where each function starts.
    pub starts: &'a [u32],
    pub sites: &'a [Site],
}

/// What a function is for, which decides how it is entered and how it may call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// One of an artifact's, which has every body of its module in order.
    Linked,
    /// Baseline code for this body alone.
    Baseline { body: usize },
    /// It takes over from the baseline in this body. It may read so many words as arguments, and has so much native
    /// stack paid for.
    Takeover { body: usize, arguments: usize, paid_bytes: u64 },
}

/// Checks code for one module.
pub struct Verifier<'a> {
    outline: &'a Outline,
    code: Code<'a>,
    role: Role,
    type_by_key: HashMap<u64, u32>,
}

impl<'a> Verifier<'a> {
    /// Checks the tables. The code is sound once each of its functions has passed too.
    pub fn new(outline: &'a Outline, code: Code<'a>, role: Role) -> Result<Verifier<'a>, Refusal> {
        let functions = if role == Role::Linked { outline.bodies.len() } else { 1 };
        let tables = require(code.starts.len() == functions, "there is another number of functions")
            .and(require(i32::try_from(code.text.len()).is_ok(), "it is too large"))
            .and(require(outline.types.iter().all(Signature::is_short_enough), "a type is too long"))
            .and(require(code.starts.is_sorted_by(|a, b| a < b), "the functions are out of order"))
            .and(require(code.starts.iter().all(|at| (*at as usize) < code.text.len()), "a function lies outside it"))
            .and(require(code.sites.is_sorted_by(|a, b| a.offset < b.offset), "the trap sites are out of order"));
        tables.map_err(|cause| Refusal { body: 0, offset: 0, cause })?;
        let keyed = outline.types.iter().zip(0..).filter(|(ty, _)| ty.key != abi::LONG_SIGNATURE);
        Ok(Verifier { outline, code, role, type_by_key: keyed.map(|(ty, index)| (ty.key, index)).collect() })
    }

    pub fn functions(&self) -> usize {
        self.code.starts.len()
    }

    /// `position` is below [`Verifier::functions`].
    pub fn check_function(&self, position: usize) -> Result<(), Refusal> {
        let body = match self.role {
            Role::Linked => position,
            Role::Baseline { body } | Role::Takeover { body, .. } => body,
        };
        let start = self.code.starts[position] as usize;
        let end = self.code.starts.get(position + 1).map_or(self.code.text.len(), |next| *next as usize);
        let signature = self.outline.signature_of_body(body).map_err(|cause| Refusal { body, offset: start, cause })?;
        let mut walk = walk::Walk::new(self, signature, start..end);
        walk.run().map_err(|cause| Refusal { body, offset: walk.offset(), cause })
    }

    pub fn check_all(&self) -> Result<(), Refusal> {
        (0..self.functions()).try_for_each(|position| self.check_function(position))
    }
}
