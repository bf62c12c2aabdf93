//! Has the Polkadot runtime begin a block and apply its transfers, with their fees.

use anyhow::{Context, Result, ensure};

use super::polkadot_host::{STORAGE, Storage, blake2_128, call, compact, twox};
use super::{Guest, Job};

const TRANSFERS: u8 = 100;
const FUNDS: u128 = 1 << 60;
const AMOUNT: u64 = 1 << 40;
const SPEC_VERSION: usize = 9160;
const APPLIED: [u8; 2] = [0, 0];
/// An account begins with its nonce and three counts of references. Its free balance follows.
const BALANCE: std::ops::Range<usize> = 16..32;

fn key(pallet: &str, item: &str) -> Vec<u8> {
    [twox::<2>(pallet.as_bytes()), twox::<2>(item.as_bytes())].concat()
}

fn account_key(id: [u8; 32]) -> Vec<u8> {
    [key("System", "Account"), blake2_128(&id), id.to_vec()].concat()
}

fn payer(number: u8) -> [u8; 32] {
    [number + 1; 32]
}

fn payee(number: u8) -> [u8; 32] {
    [!number; 32]
}

/// Signed, immortal, with the first nonce and no tip.
fn transfer(number: u8) -> Vec<u8> {
    let signed = [&[0x84, 0][..], &payer(number), &[1], &[0; 64], &[0, 0, 0]].concat();
    let amount = [&[0b1011][..], &AMOUNT.to_le_bytes()[..6]].concat();
    let whole = [&signed[..], &[5, 0, 0], &payee(number), &amount].concat();
    [compact(whole.len()), whole].concat()
}

pub(super) fn prepare(_: &mut dyn Guest) -> Result<Box<dyn Job>> {
    let funded = [&[0, 0, 1, 0].map(u32::to_le_bytes).concat()[..], &FUNDS.to_le_bytes(), &[0; 48]].concat();
    let mut before: Storage = (0..TRANSFERS).map(|number| (account_key(payer(number)), funded.clone())).collect();
    let upgraded = [compact(SPEC_VERSION), compact(8), b"polkadot".to_vec()].concat();
    before.insert(key("System", "LastRuntimeUpgrade"), upgraded);
    before.insert(key("Balances", "TotalIssuance"), (FUNDS * u128::from(TRANSFERS)).to_le_bytes().to_vec());
    let header = [&[0; 32][..], &compact(1), &[0; 64], &compact(0)].concat();
    let payees = (0..TRANSFERS).map(|number| account_key(payee(number))).collect();
    Ok(Box::new(Block { before, header, transfers: (0..TRANSFERS).map(transfer).collect(), payees }))
}

struct Block {
    before: Storage,
    header: Vec<u8>,
    transfers: Vec<Vec<u8>>,
    payees: Vec<Vec<u8>>,
}

impl Job for Block {
    /// Gives the payees' balances.
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        STORAGE.set(self.before.clone());
        call(guest, "Core_initialize_block", &self.header)?;
        for transfer in &self.transfers {
            let verdict = call(guest, "BlockBuilder_apply_extrinsic", transfer)?;
            ensure!(verdict == APPLIED, "a transfer gave {verdict:?}");
        }
        let after = STORAGE.take();
        let balance = |key: &Vec<u8>| after.get(key)?.get(BALANCE);
        Ok(self.payees.iter().map(balance).collect::<Option<Vec<_>>>().context("a payee has no account")?.concat())
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        ensure!(answer == u128::from(AMOUNT).to_le_bytes().repeat(TRANSFERS.into()), "a payee has another balance");
        Ok(())
    }
}
