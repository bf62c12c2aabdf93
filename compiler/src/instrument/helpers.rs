//! The functions that instrumentation adds to a module.

use wasm_encoder::{BlockType, Function, RefType, ValType};

use crate::body::{Op, Service};
use crate::module::ModuleInfo;
use crate::schedule::{BYTES_PER_WORD, Schedule};
use crate::types::{self, TableIndex};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Helper {
    /// Takes its argument from the global.
    Gas,
    /// Pays for a length in bytes, and gives it back.
    Bytes,
    /// Pays for a length in elements, and gives it back.
    Elements,
    /// Stands in for the operator, since only what is granted is paid.
    GrowMemory,
    GrowTable(TableIndex),
}

impl Helper {
    pub fn for_op(op: Op) -> Option<Helper> {
        Some(match op {
            Op::MemoryCopy | Op::MemoryFill | Op::Service(Service::MemoryInit(_)) => Helper::Bytes,
            Op::Service(Service::TableFill(_) | Service::TableCopy { .. } | Service::TableInit(..)) => Helper::Elements,
            Op::Service(Service::MemoryGrow) => Helper::GrowMemory,
            Op::Service(Service::TableGrow(table)) => Helper::GrowTable(table),
            _ => return None,
        })
    }

    /// Its parameters and results.
    pub fn signature(self, info: &ModuleInfo) -> (Vec<ValType>, Vec<ValType>) {
        match self {
            Helper::Gas => (vec![ValType::I64], Vec::new()),
            Helper::GrowTable(table) => {
                let is_func = info.tables[table.index()].element == types::ValType::FuncRef;
                let element = ValType::Ref(if is_func { RefType::FUNCREF } else { RefType::EXTERNREF });
                (vec![element, ValType::I32], vec![ValType::I32])
            }
            _ => (vec![ValType::I32], vec![ValType::I32]),
        }
    }

    /// `gas` is the function that takes a charge, and `global` the one that holds what is left, if any does.
    pub fn body(self, schedule: &Schedule, gas: u32, global: u32) -> Function {
        let is_grow = matches!(self, Helper::GrowMemory | Helper::GrowTable(_));
        let mut function = Function::new(is_grow.then_some((1, ValType::I32)));
        let mut code = function.instructions();
        let (count, rate) = match self {
            Helper::Gas => {
                // Adding one makes the sentinel count as less than any charge, so an exhausted instance stays so.
                code.global_get(global).i64_const(1).i64_add().local_get(0).i64_le_u().if_(BlockType::Empty);
                code.i64_const(-1).global_set(global).unreachable().end();
                code.global_get(global).local_get(0).i64_sub().global_set(global).end();
                return function;
            }
            Helper::Bytes => (0, schedule.per_word.into()),
            Helper::Elements => (0, schedule.per_element.into()),
            Helper::GrowMemory => {
                code.local_get(0).memory_grow(0);
                (0, schedule.per_page)
            }
            Helper::GrowTable(table) => {
                code.local_get(0).local_get(1).table_grow(table.0);
                (1, schedule.per_element.into())
            }
        };
        if is_grow {
            code.local_tee(count + 1).i32_const(-1).i32_ne().if_(BlockType::Empty);
        }
        code.local_get(count).i64_extend_i32_u();
        if self == Helper::Bytes {
            code.i64_const(BYTES_PER_WORD as i64 - 1).i64_add().i64_const(BYTES_PER_WORD.ilog2().into()).i64_shr_u();
        }
        code.i64_const(rate.cast_signed()).i64_mul().call(gas);
        if is_grow {
            code.end();
        }
        code.local_get(count + u32::from(is_grow)).end();
        function
    }
}
