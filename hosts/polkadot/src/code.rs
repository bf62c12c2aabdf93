//! A runtime's bytes, before the engine sees them. This is public for the executor, and promises nothing.

#![allow(missing_docs)]

use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;

use wasmparser::{BinaryReader, BlockType, MemoryType, Operator, Parser, Payload, TypeRef};

use crate::error::Error;

const ZSTD_PREFIX: [u8; 8] = [0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05];
const IMPORT_SECTION: u8 = 2;
const MEMORY_SECTION: u8 = 5;
const HAS_MAXIMUM: u8 = 1;

pub(crate) fn decompress(code: &[u8], limit: usize) -> Result<Cow<'_, [u8]>, Error> {
    let mut wasm = Cow::Borrowed(code);
    if let Some(frame) = code.strip_prefix(&ZSTD_PREFIX) {
        let damaged =
            |cause: &dyn std::fmt::Display| Error::Malformed(format!("the compressed code is damaged: {cause}"));
        let (decoder, mut plain) =
            (ruzstd::decoding::StreamingDecoder::new(frame).map_err(|error| damaged(&error))?, Vec::new());
        decoder.take((limit as u64).saturating_add(1)).read_to_end(&mut plain).map_err(|error| damaged(&error))?;
        wasm = plain.into();
    }
    if wasm.len() > limit {
        return Err(Error::Malformed(format!("the code is over the limit `max_code_bytes` of {limit}")));
    }
    Ok(wasm)
}

/// Nodes ignore the maximum that a runtime declares for its memory. This takes it out, and gives it.
pub fn without_memory_maximum(wasm: Cow<'_, [u8]>) -> (Cow<'_, [u8]>, Option<u32>) {
    let found = find_memory(&wasm).ok().flatten().filter(|memory| wasm[memory.limits.start] == HAS_MAXIMUM);
    let Some(FoundMemory { size_at, contents, limits, ty }) = found else { return (wasm, None) };
    let (before, after) = (&wasm[contents.start..limits.start], &wasm[limits.end..contents.end]);
    let section = [before, &[0], &padded_number(ty.initial as u32), after].concat();
    let changed = [&wasm[..size_at], &padded_number(section.len() as u32), &section, &wasm[contents.end..]].concat();
    (changed.into(), ty.maximum.map(|pages| pages as u32))
}

struct FoundMemory {
    /// Where its section's size stands.
    size_at: usize,
    contents: Range<usize>,
    limits: Range<usize>,
    ty: MemoryType,
}

fn find_memory(wasm: &[u8]) -> wasmparser::Result<Option<FoundMemory>> {
    let mut module = BinaryReader::new(wasm, 0);
    module.read_bytes(8)?;
    while !module.eof() {
        let (id, size_at, mut section) = (module.read_u8()?, module.current_position(), module.read_reader()?);
        let contents = module.current_position() - section.bytes_remaining()..module.current_position();
        let at = |section: &BinaryReader<'_>| contents.end - section.bytes_remaining();
        for _ in 0..if matches!(id, IMPORT_SECTION | MEMORY_SECTION) { section.read_var_u32()? } else { 0 } {
            let (start, ty) = if id == IMPORT_SECTION {
                section.read_unlimited_string().and_then(|_| section.read_unlimited_string())?;
                (at(&section) + 1, section.read()?)
            } else {
                (at(&section), TypeRef::Memory(section.read()?))
            };
            if let TypeRef::Memory(ty) = ty {
                let fits = ty.initial.max(ty.maximum.unwrap_or(0)) <= u32::MAX.into();
                return Ok(fits.then(|| FoundMemory {
                    size_at,
                    limits: start..at(&section),
                    contents: contents.clone(),
                    ty,
                }));
            }
        }
    }
    Ok(None)
}

fn padded_number(number: u32) -> [u8; 5] {
    std::array::from_fn(|at| (number >> (7 * at)) as u8 & 0x7f | if at < 4 { 0x80 } else { 0 })
}

/// The engine takes a segment in any encoding that means no new feature. Nodes take only the first.
pub fn has_newer_segments(wasm: &[u8]) -> bool {
    Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| !has_old_segments(wasm, payload))
}

fn has_old_segments(wasm: &[u8], payload: Payload<'_>) -> bool {
    match payload {
        Payload::ElementSection(segments) => all(segments, |segment| wasm[segment.range.start] == 0),
        Payload::DataSection(segments) => all(segments, |segment| wasm[segment.range.start] == 0),
        _ => true,
    }
}

fn all<T>(items: impl IntoIterator<Item = wasmparser::Result<T>>, is_old: impl Fn(T) -> bool) -> bool {
    items.into_iter().all(|item| item.is_ok_and(&is_old))
}

/// The first custom sections with these names, if the code can be read as the first version of Wasm. It is not
/// validated: nodes give the version of code that they could not run.
pub(crate) fn sections_if_readable<'a, const N: usize>(
    wasm: &'a [u8],
    names: [&str; N],
) -> Option<[Option<&'a [u8]>; N]> {
    let mut found = [None; N];
    for payload in Parser::new(0).parse_all(wasm) {
        let is_readable = match payload.ok()? {
            Payload::Version { encoding, .. } => encoding == wasmparser::Encoding::Module,
            Payload::TypeSection(types) => all(types.into_iter_err_on_gc_types(), |ty| {
                ty.results().len() <= 1 && ty.params().iter().chain(ty.results()).all(is_number)
            }),
            Payload::ImportSection(imports) => all(imports.into_imports(), |_| true),
            Payload::FunctionSection(functions) => all(functions, |_| true),
            Payload::TableSection(tables) => all(tables, |table| table.ty.element_type.is_func_ref()),
            Payload::MemorySection(memories) => all(memories, |memory| !memory.shared && !memory.memory64),
            Payload::GlobalSection(globals) => all(globals, |global| is_number(&global.ty.content_type)),
            Payload::ExportSection(exports) => all(exports, |_| true),
            Payload::CodeSectionEntry(body) => {
                let mut operators = body.get_operators_reader().ok()?;
                while !operators.eof() {
                    let (operator, at) = operators.read_with_offset().ok()?;
                    is_old_operator(&operator, &wasm[at..operators.original_position()]).then_some(())?;
                }
                operators.finish().is_ok() && all(body.get_locals_reader().ok()?, |(_, ty)| is_number(&ty))
            }
            Payload::CustomSection(section) => {
                if let Some(position) = names.iter().position(|name| *name == section.name()) {
                    found[position].get_or_insert(section.data());
                }
                true
            }
            Payload::TagSection(_) | Payload::UnknownSection { .. } => false,
            other => has_old_segments(wasm, other),
        };
        is_readable.then_some(())?;
    }
    Some(found)
}

fn is_number(ty: &wasmparser::ValType) -> bool {
    use wasmparser::ValType::{F32, F64, I32, I64};
    matches!(ty, I32 | I64 | F32 | F64)
}

fn is_old_operator(operator: &Operator<'_>, encoded: &[u8]) -> bool {
    match operator {
        Operator::Block { blockty } | Operator::Loop { blockty } | Operator::If { blockty } => match blockty {
            BlockType::Empty => true,
            BlockType::Type(ty) => is_number(ty),
            BlockType::FuncType(_) => false,
        },
        // The table or the memory must be one byte, zero.
        Operator::CallIndirect { .. } | Operator::MemorySize { .. } | Operator::MemoryGrow { .. } => {
            matches!(encoded, [.., 0..0x80, 0])
        }
        _ => matches!(encoded[0], 0x00..=0x05 | 0x0b..=0x10 | 0x1a | 0x1b | 0x20..=0x24 | 0x28..=0xbf),
    }
}
