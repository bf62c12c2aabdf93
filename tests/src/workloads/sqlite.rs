//! Fills, indexes and joins two tables in memory with SQLite, as sql.js builds it.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::{Guest, Job};

const ACCOUNTS: u64 = 500;
const TRANSFERS: u64 = 4_000;
const REGIONS: u64 = 7;

const SQLITE_OK: u32 = 0;
const SQLITE_ROW: u32 = 100;
const SQLITE_DONE: u32 = 101;
const NULL: u32 = 0;
const UP_TO_NUL: u32 = u32::MAX;

const REPORT: &str = "
    SELECT printf('%d %d %d %s', region, count(*), sum(amount), max(memo))
    FROM accounts JOIN transfers ON payer = name
    WHERE amount >= 100
    GROUP BY region ORDER BY region";

/// SQL makes the rows itself, so that the time is the guest's and not that of calls into it.
fn fill_script() -> String {
    format!(
        "PRAGMA temp_store = MEMORY;
        CREATE TABLE accounts (id INTEGER PRIMARY KEY, name TEXT, region INTEGER);
        CREATE TABLE transfers (id INTEGER PRIMARY KEY, payer TEXT, amount INTEGER, memo TEXT);
        WITH RECURSIVE ids(id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM ids LIMIT {ACCOUNTS})
            INSERT INTO accounts SELECT id, 'account' || id, id % {REGIONS} FROM ids;
        WITH RECURSIVE ids(id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM ids LIMIT {TRANSFERS})
            INSERT INTO transfers
            SELECT id, 'account' || (id * 7919 % {ACCOUNTS}), id * id % 1009, printf('%x', id * 2654435761)
            FROM ids;
        CREATE INDEX transfers_by_payer ON transfers (payer);"
    )
}

/// What `REPORT` must find after `fill_script`, one row a line.
fn expected_report() -> String {
    let mut regions = BTreeMap::<u64, (u64, u64, String)>::new();
    for id in 0..TRANSFERS {
        let (payer, amount) = (id * 7919 % ACCOUNTS, id * id % 1009);
        if amount >= 100 {
            let (count, total, last_memo) = regions.entry(payer % REGIONS).or_default();
            *count += 1;
            *total += amount;
            *last_memo = format!("{:x}", id * 2_654_435_761).max(last_memo.clone());
        }
    }
    let rows = regions.into_iter();
    rows.map(|(region, (count, total, memo))| format!("{region} {count} {total} {memo}\n")).collect()
}

pub(super) fn prepare(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    // This build checks its own stack pointer, against limits that the host has to set.
    guest.procedure("emscripten_stack_init", [])?;
    let stack_base = guest.function("emscripten_stack_get_base", [])?;
    let stack_end = guest.function("emscripten_stack_get_end", [])?;
    guest.procedure("__set_stack_limits", [stack_base, stack_end])?;
    guest.procedure("__wasm_call_ctors", [])?;

    Ok(Box::new(Queries {
        path: place(guest, b":memory:")?,
        fill_script: place(guest, fill_script().as_bytes())?,
        report: place(guest, REPORT.as_bytes())?,
        new_handle: place(guest, &[0; 4])?,
    }))
}

/// Copies `bytes` and a closing NUL to the guest's heap.
fn place(guest: &mut dyn Guest, bytes: &[u8]) -> Result<u32> {
    let address = guest.function("malloc", [bytes.len() as u32 + 1])?;
    ensure!(address != NULL, "the guest's heap is full");
    guest.write(address, &[bytes, &[0]].concat())?;
    Ok(address)
}

/// Addresses in the guest.
struct Queries {
    path: u32,
    fill_script: u32,
    report: u32,
    new_handle: u32,
}

impl Job for Queries {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        succeed(guest, "sqlite3_open", [self.path, self.new_handle])?;
        let database = guest.read_u32(self.new_handle)?;
        succeed(guest, "sqlite3_exec", [database, self.fill_script, NULL, NULL, NULL])?;
        succeed(guest, "sqlite3_prepare_v2", [database, self.report, UP_TO_NUL, self.new_handle, NULL])?;
        let statement = guest.read_u32(self.new_handle)?;
        let report = read_rows(guest, statement)?;
        succeed(guest, "sqlite3_finalize", [statement])?;
        succeed(guest, "sqlite3_close_v2", [database])?;
        Ok(report)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let (found, expected) = (String::from_utf8_lossy(answer), expected_report());
        ensure!(found == expected, "the report is\n{found}and should be\n{expected}");
        Ok(())
    }
}

fn read_rows(guest: &mut dyn Guest, statement: u32) -> Result<Vec<u8>> {
    let mut lines = Vec::new();
    loop {
        let status = guest.function("sqlite3_step", [statement])?;
        if status == SQLITE_DONE {
            return Ok(lines);
        }
        ensure!(status == SQLITE_ROW, "sqlite3_step gave the result code {status}");
        let text = guest.function("sqlite3_column_text", [statement, 0])?;
        let length = guest.function("sqlite3_column_bytes", [statement, 0])?;
        lines.extend(guest.read_bytes(text, length)?);
        lines.push(b'\n');
    }
}

fn succeed<const N: usize>(guest: &mut dyn Guest, export: &str, arguments: [u32; N]) -> Result<()> {
    let status = guest.function(export, arguments)?;
    ensure!(status == SQLITE_OK, "{export} gave the result code {status}");
    Ok(())
}
