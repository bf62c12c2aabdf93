//! The sets of rules that have names. Every value is written out, so that no change of a default can move one.

use super::{Rules, Runs};
use crate::features::Features;
use crate::limits::Limits;
use crate::schedule::Schedule;

impl Rules {
    /// The names of the sets that ship with Tierce. What a name stands for never changes.
    pub const NAMES: &[&str] = &[
        "default-v1",
        "antelope-v1",
        "polkadot-v1",
        "cosmwasm-v1",
        "polkadot-v2",
        "antelope-default-v1",
        "antelope-high-v1",
    ];

    /// One of [`Rules::NAMES`]: the default of the first release, or the rules of one of Tierce's hosts.
    pub fn named(name: &str) -> Option<Rules> {
        match name {
            "default-v1" | "polkadot-v1" => Some(default_v1()),
            "antelope-v1" => Some(antelope_v1()),
            "cosmwasm-v1" => Some(cosmwasm_v1()),
            "polkadot-v2" => Some(polkadot_v2()),
            "antelope-default-v1" => Some(antelope_preset_v1(1024, 1 << 20)),
            "antelope-high-v1" => Some(antelope_preset_v1(8192, 1 << 22)),
            _ => None,
        }
    }
}

pub(super) fn default_v1() -> Rules {
    Rules {
        features: Features {
            floats: true,
            mutable_globals: true,
            sign_extension: true,
            saturating_float_to_int: true,
            multi_value: true,
            bulk_memory: true,
            reference_types: true,
            extended_const: true,
            ..Features::NONE
        },
        limits: Limits {
            module_bytes: 64 << 20,
            types: 10_000,
            imports: 10_000,
            exports: 10_000,
            functions: 200_000,
            globals: 10_000,
            tables: 16,
            table_elements: 1_000_000,
            memory_pages: 65_536,
            segments: 50_000,
            params: 128,
            results: 128,
            function_bytes: 2 << 20,
            locals: 30_000,
            total_locals: 10_000_000,
            operands: 10_000,
            nesting: 10_000,
            branch_targets: 65_536,
        },
        schedule: Schedule::named("default-v1").expect("a named schedule is never withdrawn"),
        runs: Runs::V1,
        free_locals: 0,
        cosmwasm_nans: false,
        metered: true,
        stack_slots: 262_144,
        call_depth: 64,
    }
}

/// The first version of Wasm, and Leap's "high" preset of limits.
fn antelope_v1() -> Rules {
    let base = default_v1();
    let limits = Limits {
        module_bytes: 20 << 20,
        types: 8192,
        imports: 8192,
        exports: 8192,
        globals: 8192,
        table_elements: 8192,
        memory_pages: 528,
        segments: 8192,
        nesting: 1024,
        ..base.limits
    };
    Rules { features: Features { floats: true, ..Features::NONE }, limits, ..base }
}

/// What Leap accepts under one of its presets. The stack has room for as many of its largest frames as that allows.
fn antelope_preset_v1(table_elements: u32, stack_slots: u32) -> Rules {
    let base = antelope_v1();
    let limits = Limits {
        functions: 16_384,
        table_elements,
        params: 2048,
        function_bytes: 7_654_321,
        total_locals: 100_000_000,
        nesting: 1023,
        branch_targets: 1_000_000,
        ..base.limits
    };
    Rules { features: Features { mutable_globals: true, ..base.features }, limits, stack_slots, ..base }
}

/// What polkadot-sdk runs: the first version of Wasm, with functions as large as its parser allows.
fn polkadot_v2() -> Rules {
    let base = default_v1();
    let limits = Limits { params: 1_000, function_bytes: 7_654_321, locals: 50_000, ..base.limits };
    Rules { features: Features { floats: true, mutable_globals: true, ..Features::NONE }, limits, ..base }
}

/// Fuel is the gas of cosmwasm-vm 3.0.10. The limits are wide, as a chain applies its own only to new uploads.
fn cosmwasm_v1() -> Rules {
    let base = default_v1();
    let runs = Runs::LONGEST.paying_at_end();
    Rules {
        features: Features { bulk_memory: false, extended_const: false, ..base.features },
        limits: Limits {
            module_bytes: 1_073_741_824,
            types: 1_000_000,
            imports: 100_000,
            exports: 100_000,
            functions: 1_000_000,
            globals: 1_000_000,
            tables: 100,
            table_elements: 10_000_000,
            memory_pages: 65_536,
            segments: 100_000,
            params: 1_000,
            results: 1_000,
            function_bytes: 7_654_321,
            locals: 50_000,
            total_locals: 100_000_000,
            operands: 15_000,
            nesting: 1_000_000,
            branch_targets: 1_000_000,
        },
        schedule: Schedule::without_sizes(115, |opcode| if runs.is_end(opcode) { 1610 } else { 115 }),
        runs,
        free_locals: 29,
        cosmwasm_nans: true,
        ..base
    }
}
