//! The stated limits on a module, which bound the work of loading and compiling it.

use serde::{Deserialize, Serialize};
use wasmparser::WasmFeatures;

use crate::error::{InvalidKind, InvalidModule};

macro_rules! limits {
    ($($field:ident $default:literal $ceiling:literal $doc:literal,)*) => {
        /// How large a module may be. Each limit is checked when the module is loaded.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub struct Limits {
            $(
                #[doc = concat!($doc, " Default ", stringify!($default), "; at most ", stringify!($ceiling), ".")]
                pub $field: u32,
            )*
        }

        impl Default for Limits {
            fn default() -> Limits {
                Limits { $($field: $default,)* }
            }
        }

        impl Limits {
            /// Each limit with its name.
            pub fn entries(&self) -> Vec<(&'static str, u32)> {
                vec![$((stringify!($field), self.$field),)*]
            }

            /// Each limit with its name and its ceiling.
            pub(crate) fn fields(&mut self) -> Vec<(&'static str, (&mut u32, u32))> {
                vec![$((stringify!($field), (&mut self.$field, $ceiling)),)*]
            }

            /// The highest value that each limit can be given.
            pub const CEILINGS: Limits = Limits { $($field: $ceiling,)* };

            pub(crate) const ZERO: Limits = Limits { $($field: 0,)* };

            fn raise_to(&mut self, other: &Limits) {
                $(self.$field = self.$field.max(other.$field);)*
            }

            pub(crate) fn check_ceilings(&self) -> Result<(), String> {
                $(if self.$field > $ceiling {
                    return Err(format!("the limit `{}` is {}, but can be at most {}", stringify!($field), self.$field, $ceiling));
                })*
                Ok(())
            }
        }
    };
}

limits! {
    module_bytes 67_108_864 1_073_741_824 "Bytes in the binary.",
    types 10_000 1_000_000 "Function types.",
    imports 10_000 100_000 "Imports.",
    exports 10_000 100_000 "Exports.",
    functions 200_000 1_000_000 "Functions, imported ones included.",
    globals 10_000 1_000_000 "Globals, imported ones included.",
    tables 16 100 "Tables, imported ones included.",
    table_elements 1_000_000 10_000_000 "Elements in a table, where `table.grow` gives -1; in all tables at first; and in all element segments.",
    memory_pages 65_536 65_536 "Pages of memory, where `memory.grow` gives -1.",
    segments 50_000 100_000 "Data segments, and element segments.",
    params 128 2_048 "Parameters of a function or a block.",
    results 128 1_000 "Results of a function or a block.",
    function_bytes 2_097_152 7_654_321 "Bytes in the body of one function.",
    locals 30_000 50_000 "Locals of one function, parameters included.",
    total_locals 10_000_000 100_000_000 "Locals of all functions together.",
    operands 10_000 15_000 "Values on one function's operand stack.",
    nesting 10_000 1_000_000 "Blocks inside one another.",
    branch_targets 65_536 1_000_000 "Labels in one `br_table`.",
}

#[inline]
pub fn check(name: &str, found: u64, limit: u32, offset: Option<usize>) -> Result<(), InvalidModule> {
    if found <= u64::from(limit) {
        return Ok(());
    }
    Err(over_limit(name, found, limit, offset))
}

#[cold]
fn over_limit(name: &str, found: u64, limit: u32, offset: Option<usize>) -> InvalidModule {
    InvalidModule::new(InvalidKind::OverLimit, format!("over the limit `{name}`: {found} is more than {limit}"), offset)
}

/// Checks counts against limits, and remembers the highest of each and the features that were needed.
#[derive(Clone, Copy)]
pub(crate) struct Gauge {
    pub allowed: Limits,
    pub highest: Limits,
    pub features: WasmFeatures,
}

impl Gauge {
    pub fn new(allowed: Limits) -> Gauge {
        Gauge { allowed, highest: Limits::ZERO, features: WasmFeatures::empty() }
    }

    pub fn include(&mut self, other: &Gauge) {
        self.highest.raise_to(&other.highest);
        self.features |= other.features;
    }

    #[inline]
    pub fn note(&mut self, feature: WasmFeatures, is_needed: bool) {
        if is_needed {
            self.features |= feature;
        }
    }
}

/// Checks a count against the field of [`Limits`] that gives the refusal its name.
macro_rules! check_limit {
    ($gauge:expr, $field:ident, $found:expr, $offset:expr) => {{
        let found = $found as u64;
        if found > u64::from($gauge.highest.$field) {
            $crate::limits::check(stringify!($field), found, $gauge.allowed.$field, Some($offset))
                .map(|()| $gauge.highest.$field = found as u32)
        } else {
            Ok(())
        }
    }};
}
pub(crate) use check_limit;
