//! Describes a module to the verifier.

use tierce_verifier::{Global, Outline, Signature, Table};

use crate::abi::{SignatureKey, stack_bytes};
use crate::module::ModuleInfo;
use crate::target::{Cpu, Target};
use crate::types::{FuncType, ValType};

pub fn outline(info: &ModuleInfo, target: &Target) -> Outline {
    let functions_among = |types: &[ValType]| types.iter().map(|ty| *ty == ValType::FuncRef).collect();
    let signature = |ty: &FuncType| Signature {
        key: SignatureKey::of(ty).0,
        params: functions_among(ty.params()),
        results: functions_among(ty.results()),
    };
    let globals = (0..).zip(&info.globals).map(|(index, ty)| Global {
        holds_function: ty.content == ValType::FuncRef,
        is_mutable: ty.mutable,
        is_imported: index < info.imported_globals,
    });
    let tables =
        info.tables.iter().map(|ty| Table { holds_functions: ty.element == ValType::FuncRef, minimum: ty.minimum });
    Outline {
        is_v3: target.cpu >= Cpu::V3,
        guarded_bytes: info.memory.map(|_| target.address_space_bytes),
        stack_bytes: stack_bytes(&target.rules) as u32,
        types: info.types.iter().map(signature).collect(),
        bodies: info.functions[info.imported_functions as usize..].iter().map(|ty| ty.0).collect(),
        records: info.referenced.iter().map(|func| info.functions[func.index()].0).collect(),
        globals: globals.collect(),
        tables: tables.collect(),
        elements: info.elements.iter().map(|segment| segment.ty == ValType::FuncRef).collect(),
        data_segments: info.data.len() as u32,
    }
}

/// As an artifact holds it.
pub fn encode(outline: &Outline) -> Vec<u8> {
    postcard::to_stdvec(outline).expect("plain data always encodes")
}

pub fn decode(bytes: &[u8]) -> Option<Outline> {
    postcard::from_bytes(bytes).ok()
}
