//! Reads a module's sections into its description, checking the limits on their sizes.

use wasmparser as wp;
use wasmparser::{Operator, Payload};

use crate::error::InvalidModule;
use crate::limits::{Gauge, check_limit};
use crate::module::{
    ConstExpr, ConstStep, CustomSection, DataSegment, ElementMode, ElementSegment, Entity, Export, Import, ModuleInfo,
    NO_SLOT,
};
use crate::rules::Rules;
use crate::types::{
    FuncIndex, FuncType, GlobalIndex, GlobalType, MemoryType, TableIndex, TableType, TypeIndex, ValType,
};

/// Describes a module that is already known to be valid under `rules`, without looking into its functions.
pub fn describe(wasm: &[u8], rules: &Rules) -> Result<ModuleInfo, InvalidModule> {
    read_sections(wasm, rules, &mut Gauge::new(rules.limits), |_, _| Ok(()))
}

/// Describes a module, showing each section to `inspect` before relying on it.
pub(crate) fn read_sections<'a>(
    wasm: &'a [u8],
    rules: &Rules,
    gauge: &mut Gauge,
    mut inspect: impl FnMut(&Payload<'a>, &mut Gauge) -> Result<(), InvalidModule>,
) -> Result<ModuleInfo, InvalidModule> {
    check_limit!(gauge, module_bytes, wasm.len(), 0)?;
    let mut parser = wp::Parser::new(0);
    parser.set_features(rules.features.for_parser());
    let mut reader = SectionReader { info: ModuleInfo::default(), gauge, element_items: 0 };
    for payload in parser.parse_all(wasm) {
        let payload = payload?;
        reader.check_count(&payload)?;
        inspect(&payload, reader.gauge)?;
        reader.read(payload)?;
    }
    Ok(reader.finish())
}

struct SectionReader<'a> {
    info: ModuleInfo,
    gauge: &'a mut Gauge,
    element_items: usize,
}

impl SectionReader<'_> {
    /// Refuses a section by the count in its header, before any work is spent on its entries.
    fn check_count(&mut self, payload: &Payload<'_>) -> Result<(), InvalidModule> {
        let (info, gauge) = (&self.info, &mut *self.gauge);
        let at = payload.as_section().map_or(0, |(_, range)| range.start);
        match payload {
            Payload::TypeSection(section) => check_limit!(gauge, types, section.count(), at),
            Payload::ImportSection(section) => check_limit!(gauge, imports, section.count(), at),
            Payload::ExportSection(section) => check_limit!(gauge, exports, section.count(), at),
            Payload::ElementSection(section) => check_limit!(gauge, segments, section.count(), at),
            Payload::DataSection(section) => check_limit!(gauge, segments, section.count(), at),
            Payload::FunctionSection(section) => {
                check_limit!(gauge, functions, info.functions.len() + section.count() as usize, at)
            }
            Payload::GlobalSection(section) => {
                check_limit!(gauge, globals, info.globals.len() + section.count() as usize, at)
            }
            Payload::TableSection(section) => {
                check_limit!(gauge, tables, info.tables.len() + section.count() as usize, at)
            }
            Payload::CodeSectionEntry(body) => {
                check_limit!(gauge, function_bytes, body.range().len(), body.range().start)
            }
            _ => Ok(()),
        }
    }

    fn read(&mut self, payload: Payload<'_>) -> Result<(), InvalidModule> {
        match payload {
            Payload::TypeSection(section) => {
                let at = section.range().start;
                for ty in section.into_iter_err_on_gc_types() {
                    self.add_type(&ty?, at)?;
                }
            }
            Payload::ImportSection(section) => {
                for import in section.into_imports_with_offsets() {
                    let (at, import) = import?;
                    self.add_import(import, at)?;
                }
            }
            Payload::FunctionSection(section) => {
                for ty in section {
                    self.info.functions.push(TypeIndex(ty?));
                }
            }
            Payload::TableSection(section) => {
                for table in section.into_iter_with_offsets() {
                    let (at, table) = table?;
                    self.add_table(table.ty, at)?;
                }
            }
            Payload::MemorySection(section) => {
                for memory in section.into_iter_with_offsets() {
                    let (at, memory) = memory?;
                    self.add_memory(memory, at)?;
                }
            }
            Payload::GlobalSection(section) => {
                for global in section.into_iter_with_offsets() {
                    let (at, global) = global?;
                    self.add_global(global.ty, at)?;
                    self.info.global_values.push(const_expr(&global.init_expr)?);
                }
            }
            Payload::ExportSection(section) => {
                for export in section.into_iter_with_offsets() {
                    let (at, export) = export?;
                    self.add_export(export, at)?;
                }
            }
            Payload::StartSection { func, .. } => self.info.start = Some(FuncIndex(func)),
            Payload::ElementSection(section) => {
                for segment in section {
                    self.add_elements(segment?)?;
                }
            }
            Payload::DataSection(section) => {
                for segment in section {
                    self.add_data(segment?)?;
                }
            }
            Payload::CodeSectionEntry(body) => self.info.bodies.push(body.range()),
            Payload::CustomSection(section) => {
                let start = section.data_offset();
                let (name, contents) = (start - section.name().len()..start, start..start + section.data().len());
                self.info.custom_sections.push(CustomSection { name, contents });
            }
            _ => {}
        }
        Ok(())
    }

    fn add_type(&mut self, ty: &wp::FuncType, at: usize) -> Result<(), InvalidModule> {
        check_limit!(self.gauge, params, ty.params().len(), at)?;
        check_limit!(self.gauge, results, ty.results().len(), at)?;
        let convert = |types: &[wp::ValType]| types.iter().map(|ty| val_type(*ty, at)).collect::<Result<Vec<_>, _>>();
        self.info.types.push(FuncType::new(convert(ty.params())?, convert(ty.results())?));
        Ok(())
    }

    fn add_import(&mut self, import: wp::Import<'_>, at: usize) -> Result<(), InvalidModule> {
        let entity = match import.ty {
            wp::TypeRef::Func(ty) => {
                self.info.functions.push(TypeIndex(ty));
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
            _ => return Err(InvalidModule::unsupported("this kind of import", at)),
        };
        self.info.imports.push(Import { module: import.module.into(), name: import.name.into(), entity });
        Ok(())
    }

    fn add_table(&mut self, ty: wp::TableType, at: usize) -> Result<(), InvalidModule> {
        check_limit!(self.gauge, tables, self.info.tables.len() + 1, at)?;
        let earlier: u64 = self.info.tables.iter().map(|table| u64::from(table.minimum)).sum();
        check_limit!(self.gauge, table_elements, earlier.saturating_add(ty.initial), at)?;
        let element = val_type(ty.element_type.into(), at)?;
        self.info.tables.push(TableType::new(element, ty.initial as u32, ty.maximum.map(|size| size as u32)));
        Ok(())
    }

    fn add_memory(&mut self, ty: wp::MemoryType, at: usize) -> Result<(), InvalidModule> {
        check_limit!(self.gauge, memory_pages, ty.initial, at)?;
        self.info.memory = Some(MemoryType::new(ty.initial as u32, ty.maximum.map(|size| size as u32)));
        Ok(())
    }

    fn add_global(&mut self, ty: wp::GlobalType, at: usize) -> Result<(), InvalidModule> {
        check_limit!(self.gauge, globals, self.info.globals.len() + 1, at)?;
        self.info.globals.push(GlobalType::new(val_type(ty.content_type, at)?, ty.mutable));
        Ok(())
    }

    fn add_export(&mut self, export: wp::Export<'_>, at: usize) -> Result<(), InvalidModule> {
        let entity = match export.kind {
            wp::ExternalKind::Func => Entity::Func(FuncIndex(export.index)),
            wp::ExternalKind::Table => Entity::Table(TableIndex(export.index)),
            wp::ExternalKind::Memory => Entity::Memory,
            wp::ExternalKind::Global => Entity::Global(GlobalIndex(export.index)),
            _ => return Err(InvalidModule::unsupported("this kind of export", at)),
        };
        self.info.exports.push(Export { name: export.name.into(), entity });
        Ok(())
    }

    fn add_elements(&mut self, segment: wp::Element<'_>) -> Result<(), InvalidModule> {
        self.element_items += match &segment.items {
            wp::ElementItems::Functions(items) => items.count(),
            wp::ElementItems::Expressions(_, items) => items.count(),
        } as usize;
        check_limit!(self.gauge, table_elements, self.element_items, segment.range.start)?;
        let items: Result<_, InvalidModule> = match segment.items {
            wp::ElementItems::Functions(items) => {
                items.into_iter().map(|func| Ok(ConstExpr::Func(FuncIndex(func?)))).collect()
            }
            wp::ElementItems::Expressions(_, items) => items.into_iter().map(|expr| const_expr(&expr?)).collect(),
        };
        let mode = match segment.kind {
            wp::ElementKind::Passive => ElementMode::Passive,
            wp::ElementKind::Declared => ElementMode::Declared,
            wp::ElementKind::Active { table_index, offset_expr } => {
                ElementMode::Active { table: TableIndex(table_index.unwrap_or(0)), offset: const_expr(&offset_expr)? }
            }
        };
        self.info.elements.push(ElementSegment { mode, items: items? });
        Ok(())
    }

    fn add_data(&mut self, segment: wp::Data<'_>) -> Result<(), InvalidModule> {
        let offset = match &segment.kind {
            wp::DataKind::Passive => None,
            wp::DataKind::Active { offset_expr, .. } => Some(const_expr(offset_expr)?),
        };
        let end = segment.range.end;
        self.info.data.push(DataSegment { offset, bytes: end - segment.data.len()..end });
        Ok(())
    }

    fn finish(self) -> ModuleInfo {
        let mut info = self.info;
        let mut by_name: Vec<u32> = (0..info.exports.len() as u32).collect();
        by_name.sort_unstable_by_key(|position| &info.exports[*position as usize].name);
        info.exports_by_name = by_name;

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
        info
    }
}

#[inline]
pub(crate) fn val_type(ty: wp::ValType, at: usize) -> Result<ValType, InvalidModule> {
    match ty {
        wp::ValType::I32 => Ok(ValType::I32),
        wp::ValType::I64 => Ok(ValType::I64),
        wp::ValType::F32 => Ok(ValType::F32),
        wp::ValType::F64 => Ok(ValType::F64),
        wp::ValType::FUNCREF => Ok(ValType::FuncRef),
        wp::ValType::EXTERNREF => Ok(ValType::ExternRef),
        other => Err(InvalidModule::unsupported(&format!("the type {other}"), at)),
    }
}

fn const_expr(expr: &wp::ConstExpr<'_>) -> Result<ConstExpr, InvalidModule> {
    let mut steps = smallvec::SmallVec::<[ConstStep; 1]>::new();
    for operator in expr.get_operators_reader().into_iter_with_offsets() {
        match operator? {
            (Operator::I32Const { value }, _) => steps.push(ConstStep::Bits(value.cast_unsigned().into())),
            (Operator::I64Const { value }, _) => steps.push(ConstStep::Bits(value.cast_unsigned())),
            (Operator::F32Const { value }, _) => steps.push(ConstStep::Bits(value.bits().into())),
            (Operator::F64Const { value }, _) => steps.push(ConstStep::Bits(value.bits())),
            (Operator::RefNull { .. }, _) => steps.push(ConstStep::Bits(0)),
            (Operator::RefFunc { function_index }, _) => return Ok(ConstExpr::Func(FuncIndex(function_index))),
            (Operator::GlobalGet { global_index }, _) => steps.push(ConstStep::Global(GlobalIndex(global_index))),
            (Operator::I32Add, _) => steps.extend([ConstStep::Add, ConstStep::Wrap]),
            (Operator::I32Sub, _) => steps.extend([ConstStep::Sub, ConstStep::Wrap]),
            (Operator::I32Mul, _) => steps.extend([ConstStep::Mul, ConstStep::Wrap]),
            (Operator::I64Add, _) => steps.push(ConstStep::Add),
            (Operator::I64Sub, _) => steps.push(ConstStep::Sub),
            (Operator::I64Mul, _) => steps.push(ConstStep::Mul),
            (Operator::End, _) => {}
            (_, at) => return Err(InvalidModule::unsupported("this operator in a constant", at)),
        }
    }
    Ok(match steps[..] {
        [ConstStep::Global(global)] => ConstExpr::Global(global),
        _ if steps.iter().any(|step| matches!(step, ConstStep::Global(_))) => ConstExpr::Extended(steps[..].into()),
        _ => ConstExpr::Bits(crate::module::evaluate_steps(&steps, &|_| 0)),
    })
}
