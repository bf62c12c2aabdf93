//! Reads and checks the entries of each section, in one pass.
//!
//! What passes here is what wasmparser's validator passes. That one reads most entries several times over and keeps
//! copies of them, so it is asked only to explain a refusal.

use std::ops::Range;

use wasmparser as wp;
use wasmparser::{BinaryReader, Payload, WasmFeatures};

use super::{Declarations, val_type};
use crate::error::{Checked, InvalidKind, InvalidModule};
use crate::features;
use crate::limits::{Gauge, check_limit};
use crate::module::{
    ConstExpr, CustomSection, DataSegment, ElementMode, ElementSegment, Entity, Export, Import, ModuleInfo, NO_SLOT,
};
use crate::types::{
    FuncIndex, FuncType, GlobalIndex, GlobalType, MemoryType, TableIndex, TableType, TypeIndex, ValType,
};

const MAX_PAGES: u64 = 65_536;
/// The types of all imports and exports together must weigh less than this, as in wasmparser.
const INTERFACE_WEIGHT_BOUND: usize = 999_999;

pub(super) struct SectionReader<'a> {
    wasm: &'a [u8],
    allowed: WasmFeatures,
    pub info: ModuleInfo,
    pub declared: Declarations,
    pub gauge: &'a mut Gauge,
    element_items: usize,
    interface_weight: usize,
    /// Holds a type's parameters and results while they are read.
    scratch: Vec<ValType>,
}

#[cold]
pub(super) fn invalid(cause: &str, at: usize) -> Box<InvalidModule> {
    InvalidModule::new(InvalidKind::Malformed, cause, Some(at)).into()
}

#[inline]
pub(super) fn ensure(holds: bool, otherwise: &str, at: usize) -> Checked {
    if holds { Ok(()) } else { Err(invalid(otherwise, at)) }
}

impl<'a> SectionReader<'a> {
    pub fn new(wasm: &'a [u8], allowed: WasmFeatures, gauge: &'a mut Gauge) -> SectionReader<'a> {
        let (info, declared, scratch) = Default::default();
        SectionReader { wasm, allowed, info, declared, gauge, element_items: 0, interface_weight: 0, scratch }
    }

    /// Refuses a section by the count in its header, before any work is spent on its entries.
    pub fn check_count(&mut self, payload: &Payload<'_>) -> Result<(), InvalidModule> {
        let (info, gauge) = (&self.info, &mut *self.gauge);
        let at = || payload.as_section().map_or(0, |(_, range)| range.start);
        match payload {
            Payload::TypeSection(section) => check_limit!(gauge, types, section.count(), at()),
            Payload::ImportSection(section) => check_limit!(gauge, imports, section.count(), at()),
            Payload::ExportSection(section) => check_limit!(gauge, exports, section.count(), at()),
            Payload::ElementSection(section) => check_limit!(gauge, segments, section.count(), at()),
            Payload::DataSection(section) => check_limit!(gauge, segments, section.count(), at()),
            Payload::FunctionSection(section) => {
                check_limit!(gauge, functions, info.functions.len() + section.count() as usize, at())
            }
            Payload::GlobalSection(section) => {
                check_limit!(gauge, globals, info.globals.len() + section.count() as usize, at())
            }
            Payload::TableSection(section) => {
                check_limit!(gauge, tables, info.tables.len() + section.count() as usize, at())
            }
            _ => Ok(()),
        }
    }

    /// `at` is where the payload begins.
    pub fn read(&mut self, payload: &Payload<'_>, at: usize) -> Checked {
        match payload {
            Payload::Version { encoding, .. } => ensure(*encoding == wp::Encoding::Module, "it is not a module", at),
            Payload::TypeSection(section) => {
                let range = section.range();
                self.entries(range.clone(), |this, reader, _| this.add_type(reader, range.start))
            }
            Payload::ImportSection(section) => self.entries(section.range(), Self::add_import),
            Payload::FunctionSection(section) => {
                self.entries(section.range(), |this, reader, at| this.add_function(reader.read_var_u32()?, at))
            }
            Payload::TableSection(section) => self.entries(section.range(), |this, reader, at| {
                let wp::Table { ty, init } = reader.read()?;
                ensure(matches!(init, wp::TableInit::RefNull), "a table has an initial value", at)?;
                this.add_table(ty, at)
            }),
            Payload::MemorySection(section) => {
                self.entries(section.range(), |this, reader, at| this.add_memory(reader.read()?, at))
            }
            Payload::GlobalSection(section) => self.entries(section.range(), |this, reader, at| {
                let ty = this.add_global(reader.read()?, at)?;
                this.constant(reader, ty).map(|value| this.info.global_values.push(value))
            }),
            Payload::ExportSection(section) => {
                self.entries(section.range(), Self::add_export)?;
                self.sort_exports(at)
            }
            Payload::StartSection { func, .. } => {
                let ty = self.info.functions.get(*func as usize).map(|ty| &self.info.types[ty.index()]);
                self.info.start = Some(FuncIndex(*func));
                ensure(ty == Some(&FuncType::new([], [])), "the start function is unknown, or has the wrong type", at)
            }
            Payload::ElementSection(section) => self.entries(section.range(), Self::add_elements),
            // The parser compares the count with the data section.
            Payload::DataCountSection { count, .. } => {
                self.declared.data_count = Some(*count);
                Ok(())
            }
            Payload::DataSection(section) => self.entries(section.range(), Self::add_data),
            Payload::CustomSection(section) => {
                let start = section.data_offset();
                let (name, contents) = (start - section.name().len()..start, start..start + section.data().len());
                self.info.custom_sections.push(CustomSection { name, contents });
                Ok(())
            }
            _ => Err(invalid("unknown section", at)),
        }?;
        ensure(self.allowed.contains(self.gauge.features), "the section needs a feature that is switched off", at)
    }

    fn entries(
        &mut self,
        section: Range<usize>,
        mut add: impl FnMut(&mut Self, &mut BinaryReader<'a>, usize) -> Checked,
    ) -> Checked {
        let mut reader = BinaryReader::new_features(&self.wasm[section.clone()], section.start, self.allowed);
        for _ in 0..reader.read_var_u32()? {
            let at = reader.original_position();
            add(self, &mut reader, at)?;
        }
        ensure(reader.eof(), "there are bytes after the section's last entry", reader.original_position())
    }

    fn add_type(&mut self, reader: &mut BinaryReader<'_>, at: usize) -> Checked {
        const FUNCTION: u8 = 0x60;
        const FINAL_SUBTYPE: u8 = 0x4f;
        let mut form = reader.read_u8()?;
        // A final subtype of nothing is a long way to write a plain type.
        if form == FINAL_SUBTYPE && reader.read_var_u32()? == 0 {
            form = reader.read_u8()?;
        }
        ensure(form == FUNCTION, "a type is not a function's", at)?;
        self.scratch.clear();
        let params = reader.read_var_u32()?;
        check_limit!(self.gauge, params, params, at)?;
        self.read_value_types(reader, params, at)?;
        let results = reader.read_var_u32()?;
        check_limit!(self.gauge, results, results, at)?;
        self.read_value_types(reader, results, at)?;
        self.gauge.note(WasmFeatures::MULTI_VALUE, results > 1);
        self.info.types.push(FuncType::split(&self.scratch, params as usize));
        Ok(())
    }

    fn read_value_types(&mut self, reader: &mut BinaryReader<'_>, count: u32, at: usize) -> Checked {
        for _ in 0..count {
            let ty = val_type(reader.read()?, at)?;
            self.gauge.features |= features::of_type(ty);
            self.scratch.push(ty);
        }
        Ok(())
    }

    fn add_import(&mut self, reader: &mut BinaryReader<'_>, at: usize) -> Checked {
        let (module, name) = (reader.read_string()?, reader.read_string()?);
        let entity = match reader.read()? {
            wp::TypeRef::Func(ty) => {
                self.add_function(ty, at)?;
                check_limit!(self.gauge, functions, self.info.functions.len(), at)?;
                self.info.imported_functions += 1;
                Entity::Func(FuncIndex(self.info.imported_functions - 1))
            }
            wp::TypeRef::Table(ty) => {
                self.add_table(ty, at)?;
                self.info.imported_tables += 1;
                Entity::Table(TableIndex(self.info.imported_tables - 1))
            }
            wp::TypeRef::Memory(ty) => {
                self.add_memory(ty, at)?;
                self.info.imports_memory = true;
                Entity::Memory
            }
            wp::TypeRef::Global(ty) => {
                self.add_global(ty, at)?;
                self.info.imported_globals += 1;
                Entity::Global(GlobalIndex(self.info.imported_globals - 1))
            }
            _ => return Err(InvalidModule::unsupported("this kind of import", at).into()),
        };
        self.info.imports.push(Import { module: module.into(), name: name.into(), entity });
        self.add_to_interface(entity, at)
    }

    fn add_to_interface(&mut self, entity: Entity, at: usize) -> Checked {
        self.interface_weight += match entity {
            Entity::Func(func) => {
                let ty = self.info.func_type(func);
                2 + ty.params().len() + ty.results().len()
            }
            Entity::Global(global) => {
                self.gauge.note(WasmFeatures::MUTABLE_GLOBAL, self.info.globals[global.index()].mutable);
                1
            }
            Entity::Table(_) | Entity::Memory => 1,
        };
        ensure(self.interface_weight < INTERFACE_WEIGHT_BOUND, "the types of imports and exports are too large", at)
    }

    fn add_function(&mut self, ty: u32, at: usize) -> Checked {
        self.info.functions.push(TypeIndex(ty));
        self.declared.references.push(false);
        ensure((ty as usize) < self.info.types.len(), "unknown type", at)
    }

    fn add_table(&mut self, ty: wp::TableType, at: usize) -> Checked {
        let sizes_fit = (ty.initial..=u32::MAX.into()).contains(&ty.maximum.unwrap_or(ty.initial));
        ensure(sizes_fit && !ty.table64 && !ty.shared, "invalid table type", at)?;
        check_limit!(self.gauge, tables, self.info.tables.len() + 1, at)?;
        let earlier: u64 = self.info.tables.iter().map(|table| u64::from(table.minimum)).sum();
        check_limit!(self.gauge, table_elements, earlier + ty.initial, at)?;
        let element = val_type(ty.element_type.into(), at)?;
        self.gauge.note(WasmFeatures::REFERENCE_TYPES, element != ValType::FuncRef || !self.info.tables.is_empty());
        self.info.tables.push(TableType::new(element, ty.initial as u32, ty.maximum.map(|size| size as u32)));
        Ok(())
    }

    fn add_memory(&mut self, ty: wp::MemoryType, at: usize) -> Checked {
        let sizes_fit = (ty.initial..=MAX_PAGES).contains(&ty.maximum.unwrap_or(ty.initial));
        ensure(sizes_fit && !ty.memory64 && !ty.shared && ty.page_size_log2.is_none(), "invalid memory type", at)?;
        ensure(self.info.memory.is_none(), "there is a second memory", at)?;
        check_limit!(self.gauge, memory_pages, ty.initial, at)?;
        self.info.memory = Some(MemoryType::new(ty.initial as u32, ty.maximum.map(|size| size as u32)));
        Ok(())
    }

    fn add_global(&mut self, ty: wp::GlobalType, at: usize) -> Checked<ValType> {
        ensure(!ty.shared, "a global is shared", at)?;
        check_limit!(self.gauge, globals, self.info.globals.len() + 1, at)?;
        let content = val_type(ty.content_type, at)?;
        self.gauge.features |= features::of_type(content);
        self.info.globals.push(GlobalType::new(content, ty.mutable));
        Ok(content)
    }

    fn add_export(&mut self, reader: &mut BinaryReader<'_>, at: usize) -> Checked {
        let wp::Export { name, kind, index } = reader.read()?;
        let entity = match kind {
            wp::ExternalKind::Func => Entity::Func(self.declare_reference(index, at)?),
            wp::ExternalKind::Table if (index as usize) < self.info.tables.len() => Entity::Table(TableIndex(index)),
            wp::ExternalKind::Memory if index == 0 && self.info.memory.is_some() => Entity::Memory,
            wp::ExternalKind::Global if (index as usize) < self.info.globals.len() => {
                Entity::Global(GlobalIndex(index))
            }
            _ => return Err(InvalidModule::unsupported("this kind of export", at).into()),
        };
        self.info.exports.push(Export { name: name.into(), entity });
        self.add_to_interface(entity, at)
    }

    fn sort_exports(&mut self, at: usize) -> Checked {
        let name = |position: u32| self.info.exports[position as usize].name.as_bytes();
        // Short names are the cheapest to send, so they are told apart as numbers.
        let head = |name: &[u8]| (0..8).fold(0, |head, at| head << 8 | u64::from(*name.get(at).unwrap_or(&0)));
        let mut keys: Vec<_> = (0..self.info.exports.len() as u32).map(|at| (head(name(at)), at)).collect();
        keys.sort_unstable_by_key(|(head, _)| *head);
        for alike in keys.chunk_by_mut(|one, other| one.0 == other.0) {
            alike.sort_unstable_by_key(|(_, position)| name(*position));
            ensure(alike.windows(2).all(|pair| name(pair[0].1) != name(pair[1].1)), "two exports have one name", at)?;
        }
        self.info.exports_by_name = keys.into_iter().map(|(_, position)| position).collect();
        Ok(())
    }

    fn add_elements(&mut self, reader: &mut BinaryReader<'_>, at: usize) -> Checked {
        const MODE: u32 = 0b011;
        const EXPRESSIONS: u32 = 0b100;
        let flags = reader.read_var_u32()?;
        let (has_type, has_expressions) = (flags & MODE != 0, flags & EXPRESSIONS != 0);
        let mode = match flags & !EXPRESSIONS {
            0 => ElementMode::Active { table: TableIndex(0), offset: self.constant(reader, ValType::I32)? },
            1 => ElementMode::Passive,
            2 => {
                let table = TableIndex(reader.read_var_u32()?);
                ElementMode::Active { table, offset: self.constant(reader, ValType::I32)? }
            }
            3 => ElementMode::Declared,
            _ => return Err(invalid("unknown kind of element segment", at)),
        };
        let mut ty = ValType::FuncRef;
        if has_type && has_expressions {
            ty = val_type(reader.read::<wp::RefType>()?.into(), at)?;
        } else if has_type {
            ensure(reader.read::<wp::ExternalKind>()? == wp::ExternalKind::Func, "unknown kind of element", at)?;
        }
        if let ElementMode::Active { table, .. } = mode {
            let fits = self.info.tables.get(table.index()).is_some_and(|table| table.element == ty);
            ensure(fits, "the segment's table is unknown, or has another type", at)?;
        } else {
            self.gauge.features |= WasmFeatures::BULK_MEMORY;
        }
        self.gauge.note(WasmFeatures::REFERENCE_TYPES, has_expressions);

        let count = reader.read_var_u32()? as usize;
        self.element_items += count;
        check_limit!(self.gauge, table_elements, self.element_items, at)?;
        let mut items = Vec::with_capacity(count.min(reader.bytes_remaining()));
        for _ in 0..count {
            items.push(if has_expressions {
                self.constant(reader, ty)?
            } else {
                ConstExpr::Func(self.declare_reference(reader.read_var_u32()?, at)?)
            });
        }
        self.declared.element_types.push(ty);
        self.info.elements.push(ElementSegment { ty, mode, items });
        Ok(())
    }

    fn add_data(&mut self, reader: &mut BinaryReader<'_>, at: usize) -> Checked {
        let memory = match reader.read_var_u32()? {
            0 => Some(0),
            1 => None,
            2 => Some(reader.read_var_u32()?),
            _ => return Err(invalid("unknown kind of data segment", at)),
        };
        ensure(memory.is_none_or(|index| index == 0 && self.info.memory.is_some()), "unknown memory", at)?;
        self.gauge.note(WasmFeatures::BULK_MEMORY, memory.is_none());
        let offset = memory.map(|_| self.constant(reader, ValType::I32)).transpose()?;
        self.info.data.push(DataSegment { offset, bytes: reader.read_reader()?.range() });
        Ok(())
    }

    pub fn finish(self) -> (ModuleInfo, Declarations) {
        let mut info = self.info;
        let expressions = info.elements.iter().flat_map(|segment| &segment.items).chain(&info.global_values);
        let in_expressions = expressions.filter_map(|expr| match expr {
            ConstExpr::Func(func) => Some(*func),
            _ => None,
        });
        let exported = info.exports.iter().filter_map(|export| match export.entity {
            Entity::Func(func) => Some(func),
            _ => None,
        });
        let imported = (0..info.imported_functions).map(FuncIndex);
        info.func_slots = vec![NO_SLOT; info.functions.len()];
        for func in imported.chain(exported).chain(info.start).chain(in_expressions) {
            if let Some(slot @ &mut NO_SLOT) = info.func_slots.get_mut(func.index()) {
                *slot = info.referenced.len() as u32;
                info.referenced.push(func);
            }
        }
        (info, self.declared)
    }
}
