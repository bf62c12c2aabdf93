//! The chain's limits on a contract, checked as Leap checks them. Whether it is valid Wasm is for the engine to say.

mod frame;

use wasmparser::{BinaryReader, DataKind, Operator, Parser, Payload, TypeRef, ValType};

use crate::globals::WasmLimits;

/// Why a contract is refused.
struct Refusal(String);

impl From<wasmparser::BinaryReaderError> for Refusal {
    fn from(error: wasmparser::BinaryReaderError) -> Refusal {
        Refusal(error.to_string())
    }
}

fn within(what: &str, found: u64, limit: u32) -> Result<(), Refusal> {
    if found <= limit.into() { Ok(()) } else { Err(Refusal(format!("{what}: {found} is more than {limit}"))) }
}

fn bytes_of(ty: ValType) -> u8 {
    if matches!(ty, ValType::I64 | ValType::F64) { 8 } else { 4 }
}

/// A function type, with the size of each value.
#[derive(Default)]
struct Signature {
    params: Vec<u8>,
    results: Vec<u8>,
}

/// What function bodies refer to.
#[derive(Default)]
struct Declared {
    types: Vec<Signature>,
    /// The type of each.
    functions: Vec<u32>,
    /// The size of each.
    globals: Vec<u8>,
}

pub(crate) fn check(wasm: &[u8], limits: &WasmLimits) -> Result<(), String> {
    walk(wasm, limits).map_err(|refusal| refusal.0)
}

fn walk(wasm: &[u8], limits: &WasmLimits) -> Result<(), Refusal> {
    within("bytes of code", wasm.len() as u64, limits.module_bytes)?;
    let entries = |what, count: u32| within(what, count.into(), limits.section_elements);
    let symbol = |name: &str| within("bytes of a name", name.len() as u64, limits.symbol_bytes);
    let (mut declared, mut next_function) = (Declared::default(), 0);
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::TypeSection(section) => {
                entries("types", section.count())?;
                declared.types = read_types(BinaryReader::new(&wasm[section.range()], section.range().start))?;
            }
            Payload::ImportSection(section) => {
                entries("imports", section.count())?;
                for import in section.into_imports() {
                    let import = import?;
                    symbol(import.module).and(symbol(import.name))?;
                    match import.ty {
                        TypeRef::Func(ty) => declared.functions.push(ty),
                        TypeRef::Global(ty) => declared.globals.push(bytes_of(ty.content_type)),
                        _ => {}
                    }
                }
            }
            Payload::FunctionSection(section) => {
                entries("functions", section.count())?;
                next_function = declared.functions.len();
                section.into_iter().try_for_each(|ty| ty.map(|ty| declared.functions.push(ty)))?;
            }
            Payload::TableSection(section) => {
                section
                    .into_iter()
                    .try_for_each(|it| within("table elements", it?.ty.initial, limits.table_elements))?;
            }
            Payload::MemorySection(section) => {
                section.into_iter().try_for_each(|memory| within("pages", memory?.initial, limits.pages))?;
            }
            Payload::GlobalSection(section) => {
                entries("globals", section.count())?;
                let mut mutable_bytes = 0;
                for global in section {
                    let ty = global?.ty;
                    declared.globals.push(bytes_of(ty.content_type));
                    mutable_bytes += u64::from(ty.mutable) * u64::from(bytes_of(ty.content_type));
                }
                within("bytes of mutable globals", mutable_bytes, limits.mutable_global_bytes)?;
            }
            Payload::ExportSection(section) => {
                entries("exports", section.count())?;
                section.into_iter().try_for_each(|export| symbol(export?.name))?;
            }
            Payload::ElementSection(section) => entries("element segments", section.count())?,
            Payload::DataSection(section) => {
                entries("data segments", section.count())?;
                for segment in section {
                    let segment = segment?;
                    if let DataKind::Active { offset_expr, .. } = segment.kind
                        && let Operator::I32Const { value } = offset_expr.get_operators_reader().read()?
                    {
                        let end = u64::from(value.cast_unsigned()) + segment.data.len() as u64;
                        within("the end of a data segment", end, limits.data_end)?;
                    }
                }
            }
            Payload::CodeSectionEntry(body) => {
                within("bytes of a function", body.as_bytes().len() as u64, limits.function_bytes)?;
                frame::check(&body, next_function as u32, &declared, limits)?;
                next_function += 1;
            }
            _ => {}
        }
    }
    Ok(())
}

/// wasmparser's own reader stops at 1,000 parameters, and Leap does not.
fn read_types(mut reader: BinaryReader<'_>) -> Result<Vec<Signature>, Refusal> {
    let sizes = |reader: &mut BinaryReader<'_>| -> Result<Vec<u8>, Refusal> {
        (0..reader.read_var_u32()?).map(|_| Ok(bytes_of(reader.read()?))).collect()
    };
    let count = reader.read_var_u32()?;
    let signature = |_| match reader.read_u8()? {
        0x60 => Ok(Signature { params: sizes(&mut reader)?, results: sizes(&mut reader)? }),
        _ => Err(Refusal("a type is not a function's".into())),
    };
    (0..count).map(signature).collect()
}
