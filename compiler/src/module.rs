//! The description of a module: all of it but the function bodies and data, which stay in its bytes.

use std::ops::Range;

use crate::types::{
    ExternType, FuncIndex, FuncType, GlobalIndex, GlobalType, MemoryType, TableIndex, TableType, TypeIndex, ValType,
};

/// Marks a function that nothing can refer to, in [`ModuleInfo::func_slots`].
pub(crate) const NO_SLOT: u32 = u32::MAX;

/// In each index space, imports come first.
#[derive(Debug, Default)]
pub struct ModuleInfo {
    pub types: Vec<FuncType>,
    pub imports: Vec<Import>,
    pub exports: Vec<Export>,
    /// Positions in `exports`, in the order of their names.
    pub(crate) exports_by_name: Vec<u32>,
    pub functions: Vec<TypeIndex>,
    pub tables: Vec<TableType>,
    pub memory: Option<MemoryType>,
    pub globals: Vec<GlobalType>,
    pub imported_functions: u32,
    pub imported_tables: u32,
    pub imported_globals: u32,
    pub imports_memory: bool,
    /// The first value of each global that is not imported.
    pub global_values: Vec<ConstExpr>,
    pub elements: Vec<ElementSegment>,
    pub data: Vec<DataSegment>,
    pub start: Option<FuncIndex>,
    /// Where the body of each function that is not imported lies.
    pub bodies: Vec<Range<usize>>,
    pub custom_sections: Vec<CustomSection>,
    /// The functions that are imported or can be referred to, imports first. Each has a slot in the context.
    pub referenced: Vec<FuncIndex>,
    /// Each function's position in `referenced`.
    pub(crate) func_slots: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entity {
    Func(FuncIndex),
    Table(TableIndex),
    Memory,
    Global(GlobalIndex),
}

#[derive(Debug)]
pub struct Import {
    pub module: Box<str>,
    pub name: Box<str>,
    pub entity: Entity,
}

#[derive(Debug)]
pub struct Export {
    pub name: Box<str>,
    pub entity: Entity,
}

#[derive(Debug)]
pub struct CustomSection {
    pub name: Range<usize>,
    pub contents: Range<usize>,
}

#[derive(Clone, Debug)]
pub enum ConstExpr {
    /// A number's bits, or zero for a null reference.
    Bits(u64),
    Global(GlobalIndex),
    Func(FuncIndex),
    /// Integer arithmetic, in postfix order.
    Extended(Box<[ConstStep]>),
}

#[derive(Clone, Copy, Debug)]
pub enum ConstStep {
    Bits(u64),
    Global(GlobalIndex),
    Add,
    Sub,
    Mul,
    /// Keeps the low 32 bits.
    Wrap,
}

impl ConstExpr {
    #[inline]
    pub fn evaluate(&self, global: impl Fn(GlobalIndex) -> u64, func: impl Fn(FuncIndex) -> u64) -> u64 {
        match self {
            ConstExpr::Bits(bits) => *bits,
            ConstExpr::Global(index) => global(*index),
            ConstExpr::Func(index) => func(*index),
            ConstExpr::Extended(steps) => evaluate_steps(steps, &global),
        }
    }
}

pub(crate) fn evaluate_steps(steps: &[ConstStep], global: &dyn Fn(GlobalIndex) -> u64) -> u64 {
    let mut stack = Vec::new();
    for step in steps {
        let mut pop = || stack.pop().unwrap_or(0u64);
        let value = match *step {
            ConstStep::Bits(bits) => bits,
            ConstStep::Global(index) => global(index),
            ConstStep::Add => pop().wrapping_add(pop()),
            ConstStep::Sub => pop().wrapping_neg().wrapping_add(pop()),
            ConstStep::Mul => pop().wrapping_mul(pop()),
            ConstStep::Wrap => pop() & u64::from(u32::MAX),
        };
        stack.push(value);
    }
    stack.pop().unwrap_or(0)
}

#[derive(Debug)]
pub struct ElementSegment {
    pub ty: ValType,
    pub mode: ElementMode,
    pub items: Vec<ConstExpr>,
}

#[derive(Debug)]
pub enum ElementMode {
    Active { table: TableIndex, offset: ConstExpr },
    Passive,
    Declared,
}

#[derive(Debug)]
pub struct DataSegment {
    /// Where an active segment goes. A passive one has none.
    pub offset: Option<ConstExpr>,
    pub bytes: Range<usize>,
}

impl ModuleInfo {
    #[inline]
    pub fn func_type(&self, func: FuncIndex) -> &FuncType {
        &self.types[self.functions[func.index()].index()]
    }

    /// The position of `func` in `bodies`, unless it is imported.
    #[inline]
    pub fn body_index(&self, func: FuncIndex) -> Option<usize> {
        func.index().checked_sub(self.imported_functions as usize)
    }

    #[inline]
    pub fn func_of_body(&self, body: usize) -> FuncIndex {
        FuncIndex(self.imported_functions + body as u32)
    }

    /// The position of `func` in `referenced`. Validation sees to it that only such functions are asked for.
    #[inline]
    pub fn func_slot(&self, func: FuncIndex) -> u32 {
        let slot = self.func_slots[func.index()];
        assert_ne!(slot, NO_SLOT, "a reference to an undeclared function passed validation");
        slot
    }

    /// The bits of a global that is the same in every instance, for good.
    #[inline]
    pub fn constant_global(&self, global: GlobalIndex) -> Option<u64> {
        let defined = global.index().checked_sub(self.imported_globals as usize)?;
        match self.global_values[defined] {
            ConstExpr::Bits(bits) if !self.globals[global.index()].mutable => Some(bits),
            _ => None,
        }
    }

    pub fn export(&self, name: &str) -> Option<Entity> {
        let export = |position: &u32| &self.exports[*position as usize];
        let found = self.exports_by_name.binary_search_by(|position| (*export(position).name).cmp(name)).ok()?;
        Some(export(&self.exports_by_name[found]).entity)
    }

    pub fn extern_type(&self, entity: Entity) -> ExternType {
        match entity {
            Entity::Func(func) => ExternType::Func(self.func_type(func).clone()),
            Entity::Table(table) => ExternType::Table(self.tables[table.index()]),
            Entity::Memory => ExternType::Memory(self.memory.expect("validation refuses an unknown memory")),
            Entity::Global(global) => ExternType::Global(self.globals[global.index()]),
        }
    }

    /// Where the contents of each custom section with this name lie.
    pub fn custom_sections(&self, wasm: &[u8], name: &str) -> impl Iterator<Item = Range<usize>> {
        let named = move |section: &&CustomSection| wasm[section.name.clone()] == *name.as_bytes();
        self.custom_sections.iter().filter(named).map(|section| section.contents.clone())
    }
}
