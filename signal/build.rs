//! Names the platform for `cfg`. Every crate that needs to know links to this file.
//!
//! `tierce_portable` means that there is no native tier. `TIERCE_PORTABLE=1` sets it on x86-64 Linux too.

use std::env;

fn main() {
    let is = |name, value| env::var(name).is_ok_and(|found| found == value);
    let has_back_ends = is("CARGO_CFG_TARGET_OS", "linux") && is("CARGO_CFG_TARGET_ARCH", "x86_64");
    let is_native = has_back_ends && !is("TIERCE_PORTABLE", "1");
    // The fuzzer drives the worker's loop itself, and runs none of the code.
    let is_fuzzed = has_back_ends && is("CARGO_FEATURE_FUZZING", "1");
    for (name, holds) in [
        ("tierce_portable", !is_native),
        ("tierce_optimizer", is("CARGO_FEATURE_CRANELIFT", "1") && (is_native || is_fuzzed)),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
    println!("cargo::rerun-if-env-changed=TIERCE_PORTABLE");
}
