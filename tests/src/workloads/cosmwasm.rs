//! Has the CosmWasm contract cw1-whitelist relay many messages, which it reads from JSON and writes to JSON.

use std::cell::Cell;

use anyhow::{Context, Result, ensure};
use serde_json::{Value as Json, json};

use super::{Guest, HostFunction, Job, Value};

const MESSAGES: usize = 1_500;
const ADMIN: &str = "admin";

thread_local! {
    /// The region that the next `db_read` gives. A host function here cannot call the guest's allocator.
    static STORED: Cell<u32> = const { Cell::new(0) };
}

pub(super) fn db_read() -> HostFunction {
    Box::new(|_, _| Ok(Some(Value::from(STORED.take()))))
}

fn message(number: usize) -> Json {
    let coins = json!([{ "denom": "ustake", "amount": (number * 7919).to_string() }]);
    let address = format!("cosmos1{:038x}", number * 2_654_435_761);
    match number % 3 {
        0 => json!({ "bank": { "send": { "to_address": address, "amount": coins } } }),
        1 => json!({ "staking": { "delegate": { "validator": address, "amount": coins[0] } } }),
        _ => json!({ "wasm": { "execute": { "contract_addr": address, "msg": "eyJjbGFpbSI6e319", "funds": coins } } }),
    }
}

pub(super) fn prepare(_: &mut dyn Guest) -> Result<Box<dyn Job>> {
    let messages: Vec<_> = (0..MESSAGES).map(message).collect();
    let block = json!({ "height": 1, "time": "1000000000", "chain_id": "test" });
    let inputs = [
        json!({ "admins": [ADMIN], "mutable": false }),
        json!({ "block": block, "transaction": null, "contract": { "address": "relay" } }),
        json!({ "sender": ADMIN, "funds": [] }),
        json!({ "execute": { "msgs": messages } }),
    ];
    Ok(Box::new(Relaying { inputs: inputs.map(|input| input.to_string()), messages }))
}

struct Relaying {
    /// What is stored, and then the call's three arguments.
    inputs: [String; 4],
    messages: Vec<Json>,
}

/// A region is an address, a capacity and a length. The contract frees those that it is given.
fn region_with(guest: &mut dyn Guest, text: &str) -> Result<u32> {
    let region = guest.function("allocate", [text.len() as u32])?;
    let address = guest.read_u32(region)?;
    guest.write(address, text.as_bytes())?;
    guest.write(region + 8, &(text.len() as u32).to_le_bytes())?;
    Ok(region)
}

impl Job for Relaying {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        let [stored, env, info, message] = self.inputs.each_ref().map(|input| region_with(guest, input));
        STORED.set(stored?);
        let region = guest.function("execute", [env?, info?, message?])?;
        let (address, length) = (guest.read_u32(region)?, guest.read_u32(region + 8)?);
        let response = guest.read_bytes(address, length)?;
        guest.procedure("deallocate", [region])?;
        Ok(response)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let response: Json = serde_json::from_slice(answer)?;
        let relayed = response["ok"]["messages"].as_array().with_context(|| format!("it failed: {response}"))?;
        ensure!(relayed.iter().map(|each| &each["msg"]).eq(&self.messages), "other messages were relayed");
        Ok(())
    }
}
