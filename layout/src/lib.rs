//! Layout bytecode: a short description of a type, from which one interpreter copies, destroys and checks its values.
//!
//! A [`Layout`] is what was written. [`Types`] resolves its names and generic arguments to a [`Shape`], which has
//! offsets and tag bits, and flattens that to [`Program`]s. A [`Type`] runs them.
//!
//! This crate is a part of `tierce`. The bytecode is promised, and these items are not.
//!
//! ```
//! use tierce_layout::Types;
//!
//! # fn main() -> Result<(), tierce_layout::Error> {
//! let ty = Types::default().instantiate(&"enum(strong; 3)".parse()?, &[])?;
//! let mut value = [0; 8];
//! ty.set_tag(&mut value, 2);
//! assert_eq!((ty.shape().size, ty.get_tag(&value)), (8, Some(2)));
//! # Ok(()) }
//! ```

#![deny(unsafe_code)]

mod bits;
mod bytecode;
mod cases;
mod error;
mod flatten;
mod interface;
#[cfg(feature = "jit")]
mod jit;
mod kind;
mod layout;
mod passing;
mod program;
mod shape;
mod text;
mod types;
mod witness;

pub use bits::{Field, Values};
pub use cases::Cases;
pub use error::{Error, ErrorKind};
pub use interface::{Interface, SECTION_NAME, Signature, assemble_section};
pub use kind::{FIRST_HANDLE, Kind, Strength, read_handle, write_handle};
pub use layout::{Form, Layout};
pub use passing::Refusal;
pub use program::Program;
pub use shape::{Shape, Structure};
pub use types::Types;
pub use witness::{Owner, Type};

/// How deep a layout may nest. A name counts as a level.
pub const MAX_DEPTH: u32 = 32;
/// The size of a value.
pub const MAX_VALUE_BYTES: usize = 32_768;
/// The scalars, groups and enums of a type, once its names are expanded.
pub const MAX_PARTS: usize = 8192;
/// The size of a layout, or of a module's declarations, as bytecode.
pub const MAX_BYTECODE_BYTES: usize = 65_536;
