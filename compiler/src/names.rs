//! Function names from the name section. They are for people, so a damaged section is read as far as it goes.

use std::collections::HashMap;

use wasmparser::{BinaryReader, Name, NameSectionReader};

use crate::module::{Entity, ModuleInfo};
use crate::types::FuncIndex;

/// The name of each function that has one in the name section, or else as an export or an import.
pub fn function_names(wasm: &[u8], info: &ModuleInfo) -> HashMap<FuncIndex, Box<str>> {
    let mut names = HashMap::new();
    for import in &info.imports {
        if let Entity::Func(func) = import.entity {
            names.insert(func, format!("{}.{}", import.module, import.name).into());
        }
    }
    for export in info.exports.iter().rev() {
        if let Entity::Func(func) = export.entity {
            names.insert(func, export.name.clone());
        }
    }
    if let Some(range) = info.custom_sections(wasm, "name").next() {
        let section = NameSectionReader::new(BinaryReader::new(&wasm[range.clone()], range.start));
        for subsection in section.map_while(Result::ok) {
            if let Name::Function(map) = subsection {
                let named = map.into_iter().map_while(Result::ok);
                names.extend(named.map(|naming| (FuncIndex(naming.index), naming.name.into())));
            }
        }
    }
    names
}
