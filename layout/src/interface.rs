//! The custom section in which a module declares the layouts of the entry points that it offers and calls.

use std::collections::HashMap;

use crate::MAX_BYTECODE_BYTES;
use crate::bytecode::{Reader, put_sized};
use crate::error::Error;
use crate::layout::{Form, Layout};
use crate::shape::Shape;
use crate::text::Parser;
use crate::types::Types;
use crate::witness::Type;

pub const SECTION_NAME: &str = "tierce.layouts.v1";

/// Of all declarations together, and for each of their bytes. They bound the time and the memory to load a module.
const MAX_TOTAL_PARTS: usize = 65_536;
const MAX_PARTS_PER_BYTE: usize = 64;

const TYPE: u8 = b't';
const IMPORT: u8 = b'i';
const EXPORT: u8 = b'e';

#[derive(Clone, Debug)]
pub struct Signature {
    pub argument: Type,
    pub result: Type,
    /// Where it is declared.
    pub offset: usize,
}

impl Signature {
    #[inline]
    pub fn matches(&self, other: &Signature) -> bool {
        self.argument.matches(&other.argument) && self.result.matches(&other.result)
    }
}

#[derive(Debug, Default)]
pub struct Interface {
    pub types: HashMap<String, Type>,
    pub imports: HashMap<String, Signature>,
    pub exports: HashMap<String, Signature>,
}

/// A type has one layout, and an entry point has two.
struct Record {
    kind: u8,
    name: String,
    layouts: Vec<Layout>,
    offset: usize,
}

impl Interface {
    /// Reads the contents of a module's sections, each with the offset where it begins.
    pub fn decode<'a>(sections: impl IntoIterator<Item = (&'a [u8], usize)>) -> Result<Interface, Error> {
        let (mut records, mut bytes) = (Vec::new(), 0);
        for (section, offset) in sections {
            bytes += section.len();
            Error::check_size(bytes, MAX_BYTECODE_BYTES, "bytes of declarations", offset)?;
            let mut reader = Reader::new(section, offset);
            while !reader.is_empty() {
                let (offset, kind) = (reader.offset, reader.byte()?);
                let count = match kind {
                    TYPE => 1,
                    IMPORT | EXPORT => 2,
                    _ => return Err(Error::malformed("a declaration begins with 't', 'i' or 'e'", offset)),
                };
                let name = reader.name()?;
                let layouts = (0..count).map(|_| reader.sized()?.layout(1)).collect::<Result<_, _>>()?;
                records.push(Record { kind, name, layouts, offset });
            }
        }
        Interface::of(&records, bytes)
    }

    fn of(records: &[Record], bytes: usize) -> Result<Interface, Error> {
        let max_parts = MAX_TOTAL_PARTS.min(MAX_PARTS_PER_BYTE * bytes);
        let (mut interface, mut types, mut parts) = (Interface::default(), Types::default(), 0);
        for record in records.iter().filter(|record| record.kind == TYPE) {
            types.define(&record.name, record.layouts[0].clone())?;
        }
        for Record { kind, name, layouts, offset } in records {
            let mut instantiate = |layout: &Layout| {
                let ty = types.instantiate(layout, &[])?;
                parts += ty.shape.parts;
                Error::check_size(parts, max_parts, "parts in all declarations together", *offset).map(|()| ty)
            };
            let entries = match *kind {
                IMPORT => &mut interface.imports,
                EXPORT => &mut interface.exports,
                _ => {
                    let named = Layout { form: Form::Resilient(name.clone()), offset: *offset };
                    interface.types.insert(name.clone(), instantiate(&named)?);
                    continue;
                }
            };
            let (argument, result) = (instantiate(&layouts[0])?, instantiate(&layouts[1])?);
            if entries.insert(name.clone(), Signature { argument, result, offset: *offset }).is_some() {
                return Err(Error::malformed(format!("the entry point {name:?} is declared twice"), *offset));
            }
        }
        Ok(interface)
    }

    /// About the memory that it takes, as if its types shared nothing.
    pub fn bytes(&self) -> usize {
        let entries = self.imports.values().chain(self.exports.values());
        let types = entries.flat_map(|entry| [&entry.argument, &entry.result]).chain(self.types.values());
        types.map(|ty| ty.witness_bytes() + ty.passing.bytes() + ty.shape.parts * size_of::<Shape>()).sum()
    }
}

/// The contents of a section, from declarations such as `type Name = LAYOUT` and `export name: LAYOUT -> LAYOUT`.
pub fn assemble_section(text: &str) -> Result<Vec<u8>, Error> {
    let (mut parser, mut records, mut section) = (Parser::new(text)?, Vec::new(), Vec::new());
    while !parser.is_at_end() {
        let offset = parser.offset();
        let (kind, separators) = match parser.word() {
            "type" => (TYPE, &["="][..]),
            "import" => (IMPORT, &[":", "->"][..]),
            "export" => (EXPORT, &[":", "->"][..]),
            _ => return Err(Error::malformed("expected `type`, `import` or `export`", offset)),
        };
        let name = parser.name()?;
        let layouts = separators.iter().map(|separator| parser.expect(separator).and_then(|()| parser.layout(1)));
        let layouts: Vec<Layout> = layouts.collect::<Result<_, _>>()?;
        section.push(kind);
        put_sized(&mut section, name.as_bytes());
        layouts.iter().for_each(|layout| put_sized(&mut section, &layout.encode()));
        Error::check_size(section.len(), MAX_BYTECODE_BYTES, "bytes of declarations", offset)?;
        records.push(Record { kind, name, layouts, offset });
    }
    Interface::of(&records, section.len()).map(|_| section)
}
