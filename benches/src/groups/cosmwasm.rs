//! Our libwasmvm beside the stock one, through the Go API. The measuring is peers/bench's.

use anyhow::Result;
use tierce_benches::report::Figure;
use tierce_tests::libwasmvm::go_program;

const NAMES: [&str; 5] = [
    "cosmwasm_transfer",
    "cosmwasm_argon2",
    "cosmwasm_store_and_first_call",
    "cosmwasm_cold_call",
    "cosmwasm_resident_memory",
];

pub fn run() -> Result<Vec<Figure>> {
    tierce_benches::child::figures(&mut go_program("bench")?, &NAMES)
}
