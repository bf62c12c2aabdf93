//! Accounts, as a host sets them without a transaction and reads them.

use tierce::Module;

use super::Chain;
use crate::account::{Account, Authority, Code};
use crate::deployment;
use crate::error::Error;
use crate::globals::Schedules;
use crate::ledger::{self, AccountEntry, Resources};
use crate::name::Name;
use crate::state::State;

impl<S: State> Chain<S> {
    /// Makes the accounts that every chain starts with: `eosio`, which is privileged, `eosio.null` and `eosio.prods`.
    ///
    /// `key` is a packed public key, for the permissions of `eosio` and for its blocks.
    pub fn create_system_accounts(&mut self, key: Option<&[u8]>) -> Result<(), Error> {
        let system = Account::with_authorities(Authority::of_key(key), Authority::of_key(key));
        self.set_account(Name::SYSTEM, Account { privileged: true, ..system })?;
        self.set_account(Name::NULL, Account::default())?;
        self.set_account(Name::PRODUCERS, Account::default().governed_by(&[Name::SYSTEM], false))?;
        self.change(|state| {
            state.change_globals(|globals| globals.schedules = Schedules::at_genesis(key));
            super::blocks::seat_producers(state)
        })
    }

    /// Makes or replaces an account. It pays for the RAM that this takes, whatever its limit.
    pub fn set_account(&mut self, name: Name, account: Account) -> Result<(), Error> {
        let time_us = self.block.time_us;
        self.change(|state| {
            let (old_ram, new_ram) = (state.account(name)?.map(|old| old.ram()), account.ram());
            match old_ram {
                Some(_) => _ = state.accounts.insert(name, account),
                None => state.add_account(name, account, time_us),
            }
            state.add_ram_usage(name, new_ram - old_ram.unwrap_or_default())
        })
    }

    /// Gives an account a contract, binary or text, and gives its module. It does not wait for a compile.
    ///
    /// Unlike the action `setcode`, it always allows Leap's high limits, and the code that the account has already.
    pub fn set_code(&mut self, name: Name, source: &[u8]) -> Result<Module, Error> {
        let account = self.state.account(name)?.filter(|_| name != Name::default());
        let mut account = account.ok_or(Error::NoAccount(name))?.into_owned();
        let code = Code::new(tierce::assemble(source, &self.contracts.engine.config().rules)?.into());
        let contract = self.contracts.find(&code).map_or_else(|| self.contracts.link(&code), Ok)?;
        deployment::check(&code.wasm, &self.globals()?.wasm_limits.at_least_high()).map_err(Error::OverLimit)?;
        let hash = code.hash;
        // Only the host may make the engine forget a module. A user could do it to another's contract.
        let replaced = account.code_hash().filter(|old| *old != hash).and_then(|old| self.contracts.unlink(&old));
        replaced.inspect(|replaced| replaced.module().forget());
        account.replace_code(Some(code));
        self.set_account(name, account)?;
        Ok(self.contracts.keep(hash, contract).module().clone())
    }

    /// What an account uses and may use, if it exists.
    pub fn resources(&self, name: Name) -> Result<Option<Resources>, Error> {
        let entry: AccountEntry = ledger::read(&*self.state, &ledger::account(name))?.unwrap_or_default();
        Ok(self.state.account(name)?.map(|_| entry.resources))
    }

    /// Sets what an account uses and may use, as when a state is brought in from elsewhere.
    pub fn set_resources(&mut self, name: Name, resources: Resources) -> Result<(), Error> {
        self.state.account(name)?.ok_or(Error::NoAccount(name))?;
        self.change(|state| state.change_resources(name, |_| resources))
    }

    /// What `setabi` last gave an account. The chain does not look into it.
    pub fn abi(&self, name: Name) -> Result<Vec<u8>, Error> {
        Ok(self.state.get(&ledger::abi(name))?.map(|record| record.into_owned().value).unwrap_or_default())
    }
}
