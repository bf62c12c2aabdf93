//! The artifact: one ELF object that holds a module's optimised code and its side tables.
//!
//! | Section | Contents, little-endian |
//! |---|---|
//! | `.text` | position-independent code, page-aligned in the file, with no relocations |
//! | `.tierce.key` | the 32-byte cache key |
//! | `.tierce.build` | the name of the compiler's build |
//! | `.tierce.outline` | what the verifier needs to know of the module, so that it can check the artifact without the Wasm |
//! | `.tierce.functions` | the `u32` offset of each function, ascending |
//! | `.tierce.sites` | for each trap site, ascending: its `u32` offset, then the `u32` position of its cause |
//! | `.tierce.causes` | for each cause: its `u64` debt, then its trap kind in a byte |
//! | `.tierce.inlined` | for backtraces, ascending: a `u32` offset, then the inner and the outer function whose code was put in place from there on, each as one more than its index or as zero |

use std::collections::HashMap;
use std::ops::Range;

use object::read::elf::ElfFile64;
use object::write::{Object, Symbol, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, LittleEndian, Object as _, ObjectSection, SectionKind, SymbolFlags,
    SymbolKind, SymbolScope,
};
use tierce_verifier::{Outline, Site};

use crate::BUILD_ID;
use crate::error::CompileError;
use crate::machine::{Inlined, InlinedCallees};
use crate::outline;
use crate::trap::{TRAP_KINDS, TrapCause, TrapSite};
use crate::types::FuncIndex;

const TEXT: &str = ".text";
const KEY: &str = ".tierce.key";
const BUILD: &str = ".tierce.build";
const OUTLINE: &str = ".tierce.outline";
const FUNCTIONS: &str = ".tierce.functions";
const SITES: &str = ".tierce.sites";
const CAUSES: &str = ".tierce.causes";
const INLINED: &str = ".tierce.inlined";
const TEXT_ALIGNMENT: usize = 4096;
const FUNCTION_BYTES: usize = 4;
const SITE_BYTES: usize = 8;
const CAUSE_BYTES: usize = 9;
const INLINED_BYTES: usize = 12;

/// A module's functions, laid out and linked to one another.
#[derive(Debug, Default)]
pub struct LinkedCode {
    pub text: Vec<u8>,
    pub functions: Vec<Range<u32>>,
    pub sites: Vec<TrapSite>,
    pub inlined: Vec<Inlined>,
}

/// Writes the artifact. Symbols, which are for disassemblers, number the functions from `first_function`.
pub fn write(
    code: &LinkedCode,
    key: &[u8; 32],
    outline: &Outline,
    first_function: u32,
) -> Result<Vec<u8>, CompileError> {
    let mut positions = HashMap::new();
    let (mut sites, mut causes) = (Vec::with_capacity(code.sites.len() * SITE_BYTES), Vec::new());
    for site in &code.sites {
        let position = *positions.entry(site.cause).or_insert_with(|| {
            causes.extend(site.cause.debt.to_le_bytes());
            causes.push(site.cause.kind as u8);
            (causes.len() / CAUSE_BYTES - 1) as u32
        });
        sites.extend(site.offset.to_le_bytes());
        sites.extend(position.to_le_bytes());
    }
    let functions = code.functions.iter().flat_map(|function| function.start.to_le_bytes()).collect();
    let words = |entry: &Inlined| {
        let [inner, outer] = entry.callees.map(|callee| callee.map_or(0, |func| func.0 + 1));
        [entry.offset, inner, outer]
    };
    let inlined = code.inlined.iter().flat_map(words).flat_map(u32::to_le_bytes).collect();

    let mut elf = Object::new(BinaryFormat::Elf, Architecture::X86_64, Endianness::Little);
    let text = elf.add_section(Vec::new(), TEXT.into(), SectionKind::Text);
    elf.set_section_data(text, &code.text[..], TEXT_ALIGNMENT as u64);
    for (name, contents) in [
        (KEY, key.to_vec()),
        (BUILD, BUILD_ID.into()),
        (OUTLINE, outline::encode(outline)),
        (FUNCTIONS, functions),
        (SITES, sites),
        (CAUSES, causes),
        (INLINED, inlined),
    ] {
        let section = elf.add_section(Vec::new(), name.into(), SectionKind::ReadOnlyData);
        elf.set_section_data(section, contents, 1);
    }
    for (function, index) in code.functions.iter().zip(first_function..) {
        elf.add_symbol(Symbol {
            name: format!("f{index}").into(),
            value: function.start.into(),
            size: function.len() as u64,
            kind: SymbolKind::Text,
            scope: SymbolScope::Compilation,
            weak: false,
            section: SymbolSection::Section(text),
            flags: SymbolFlags::None,
        });
    }
    elf.write().map_err(|error| CompileError::Backend(error.to_string()))
}

#[derive(Debug, thiserror::Error)]
#[error("not a usable artifact: {0}")]
pub struct BadArtifact(String);

/// Where the parts of an artifact lie in its bytes. The tables are read in place.
#[derive(Clone, Debug)]
pub struct Sections {
    pub text: Range<usize>,
    /// Whoever runs the code must see that this is its module's.
    pub outline: Range<usize>,
    functions: Range<usize>,
    sites: Range<usize>,
    causes: Range<usize>,
    inlined: Range<usize>,
}

/// Code of any other build is never run. `None` means that this is no artifact at all.
pub fn is_of_this_build(bytes: &[u8]) -> Option<bool> {
    let elf = ElfFile64::<LittleEndian>::parse(bytes).ok()?;
    Some(elf.section_by_name(BUILD).is_some_and(|section| section.data() == Ok(BUILD_ID.as_bytes())))
}

impl Sections {
    /// Checks that `bytes` is the artifact named `key`.
    pub fn locate(bytes: &[u8], key: &[u8; 32]) -> Result<Sections, BadArtifact> {
        let require = |holds: bool, fault: &str| if holds { Ok(()) } else { Err(BadArtifact(fault.to_owned())) };
        let elf = ElfFile64::<LittleEndian>::parse(bytes).map_err(|error| BadArtifact(error.to_string()))?;
        let section = |name: &str, entry_bytes: usize| {
            let (start, len) = elf.section_by_name(name)?.file_range()?;
            let range = usize::try_from(start).ok()?..usize::try_from(start.checked_add(len)?).ok()?;
            (range.end <= bytes.len() && range.len().is_multiple_of(entry_bytes)).then_some(range)
        };
        let section = |name, entry_bytes| section(name, entry_bytes).ok_or_else(|| BadArtifact(format!("no {name}")));
        require(bytes[section(KEY, 1)?] == *key, "it was made for another module, target or compiler")?;
        require(is_of_this_build(bytes) == Some(true), "it was made by another compiler")?;
        let sections = Sections {
            text: section(TEXT, 1)?,
            outline: section(OUTLINE, 1)?,
            functions: section(FUNCTIONS, FUNCTION_BYTES)?,
            sites: section(SITES, SITE_BYTES)?,
            causes: section(CAUSES, CAUSE_BYTES)?,
            inlined: section(INLINED, INLINED_BYTES)?,
        };
        require(!sections.text.is_empty() && sections.text.start.is_multiple_of(TEXT_ALIGNMENT), "misplaced code")?;
        let tables = sections.tables(bytes);
        let starts = || tables.starts().map(|start| start as usize);
        require(starts().is_sorted() && starts().all(|start| start < sections.text.len()), "misplaced functions")?;
        Ok(sections)
    }

    #[inline]
    pub fn tables<'a>(&self, bytes: &'a [u8]) -> Tables<'a> {
        Tables {
            functions: bytes[self.functions.clone()].as_chunks().0,
            sites: bytes[self.sites.clone()].as_chunks().0,
            causes: bytes[self.causes.clone()].as_chunks().0,
            inlined: bytes[self.inlined.clone()].as_chunks().0,
        }
    }
}

/// Look-ups by offset in the code. They neither allocate nor panic, so a signal handler can use them.
pub struct Tables<'a> {
    functions: &'a [[u8; FUNCTION_BYTES]],
    sites: &'a [[u8; SITE_BYTES]],
    causes: &'a [[u8; CAUSE_BYTES]],
    inlined: &'a [[u8; INLINED_BYTES]],
}

impl Tables<'_> {
    pub fn starts(&self) -> impl ExactSizeIterator<Item = u32> {
        self.functions.iter().map(|start| u32::from_le_bytes(*start))
    }

    /// Every entry, in order. One that has no cause has a kind that is none.
    pub fn sites(&self) -> impl Iterator<Item = Site> {
        self.sites.iter().map(|site| u64::from_le_bytes(*site)).map(|site| Site {
            offset: site as u32,
            kind: self.causes.get((site >> 32) as usize).map_or(u8::MAX, |cause| cause[CAUSE_BYTES - 1]),
        })
    }

    #[inline]
    pub fn function_start(&self, body: usize) -> Option<u32> {
        self.functions.get(body).map(|start| u32::from_le_bytes(*start))
    }

    pub fn function_at(&self, offset: u32) -> Option<usize> {
        self.functions.partition_point(|start| u32::from_le_bytes(*start) <= offset).checked_sub(1)
    }

    /// For an offset within a call or at a trap site.
    pub fn inlined_at(&self, offset: u32) -> InlinedCallees {
        let word = |entry: &[u8; INLINED_BYTES], at: usize| u32::from_le_bytes(entry.as_chunks().0[at]);
        let entry = self.inlined[..self.inlined.partition_point(|entry| word(entry, 0) <= offset)].last();
        [1, 2].map(|at| word(entry?, at).checked_sub(1).map(FuncIndex))
    }

    pub fn trap_at(&self, offset: u32) -> Option<TrapCause> {
        let found = self.sites.binary_search_by_key(&offset, |site| u64::from_le_bytes(*site) as u32).ok()?;
        let position = u64::from_le_bytes(self.sites[found]) >> 32;
        let [debt @ .., kind] = *self.causes.get(position as usize)?;
        Some(TrapCause { kind: *TRAP_KINDS.get(usize::from(kind))?, debt: u64::from_le_bytes(debt) })
    }
}
