//! Runs a script on QuickJS, an interpreter of bytecode.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::{Guest, Job};

// The package shortens the names of its exports.
const CONSTRUCT: &str = "u";
const MALLOC: &str = "v";
const NEW_RUNTIME: &str = "K";
const NEW_CONTEXT: &str = "N";
const EVAL: &str = "pa";
const GET_STRING: &str = "$";
const FREE_STRING: &str = "S";
const FREE_VALUE: &str = "P";

const ACCOUNTS: u64 = 97;
const TRANSFERS: u64 = 6_000;
const SIEVE: usize = 20_000;
const DEPTH: u64 = 19;
const ANSWER_BYTES: u32 = 64;

/// Calls, arrays, objects, strings and a sort.
fn script() -> String {
    format!(
        "(function () {{
            const fibonacci = n => n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
            const crossed = new Array({SIEVE}).fill(false);
            let primes = 0;
            for (let n = 2; n < {SIEVE}; n++) {{
                if (crossed[n]) continue;
                primes++;
                for (let multiple = 2 * n; multiple < {SIEVE}; multiple += n) crossed[multiple] = true;
            }}
            const balances = {{}};
            for (let id = 0; id < {TRANSFERS}; id++) {{
                const transfer = {{ to: 'account' + id * 31 % {ACCOUNTS}, amount: id * id % 1009 }};
                balances[transfer.to] = (balances[transfer.to] || 0) + transfer.amount;
            }}
            const ranked = Object.values(balances).sort((a, b) => b - a);
            return [fibonacci({DEPTH}), primes, ranked[0], ranked[{ACCOUNTS} - 1]].join(' ');
        }})()"
    )
}

fn expected_answer() -> String {
    let fibonacci = (0..DEPTH).fold((0, 1), |(this, next), _| (next, this + next)).0;
    let primes = (2..SIEVE).filter(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0)).count();
    let mut balances = BTreeMap::<u64, u64>::new();
    (0..TRANSFERS).for_each(|id| *balances.entry(id * 31 % ACCOUNTS).or_default() += id * id % 1009);
    let [most, least] = [balances.values().max(), balances.values().min()].map(|it| it.copied().unwrap_or(0));
    format!("{fibonacci} {primes} {most} {least}")
}

pub(super) fn prepare(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    guest.procedure(CONSTRUCT, [])?;
    let runtime = guest.function(NEW_RUNTIME, [])?;
    let context = guest.function(NEW_CONTEXT, [runtime, 0])?;
    let mut place = |text: &str| {
        let address = guest.function(MALLOC, [text.len() as u32 + 1])?;
        guest.write(address, format!("{text}\0").as_bytes()).map(|()| address)
    };
    let (source, name) = (place(&script())?, place("ledger.js")?);
    Ok(Box::new(Script { context, source, length: script().len() as u32, name, expected: expected_answer() }))
}

struct Script {
    context: u32,
    source: u32,
    length: u32,
    name: u32,
    expected: String,
}

impl Job for Script {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        let value = guest.function(EVAL, [self.context, self.source, self.length, self.name, 0, 0])?;
        let text = guest.function(GET_STRING, [self.context, value])?;
        let mut answer = guest.read_bytes(text, ANSWER_BYTES)?;
        answer.truncate(answer.iter().take_while(|byte| **byte != 0).count());
        guest.procedure(FREE_STRING, [self.context, text])?;
        guest.procedure(FREE_VALUE, [self.context, value])?;
        Ok(answer)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let answer = String::from_utf8_lossy(answer);
        ensure!(answer == self.expected, "the script gave {answer:?}, not {:?}", self.expected);
        Ok(())
    }
}
