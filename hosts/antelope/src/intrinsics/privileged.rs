//! What only a privileged contract may do, and the producers, whom any may ask for.

use super::Memory;
use super::memory::require_apart;
use crate::context::Context;
use crate::error::{Stop, fail, require};
use crate::features;
use crate::globals::{Globals, Producer, WasmLimits};
use crate::ledger::Resources;
use crate::name::Name;
use crate::packing::{Packed, Reader};

const WASM_LIMITS_VERSION: u32 = 0;
/// For each byte of the record that holds the globals, which is written whole.
const FUEL_PER_GLOBAL_BYTE: u64 = 8;

#[doc(hidden)]
impl Context {
    /// For a host function that only a privileged contract may call.
    pub fn privileged(&mut self) -> Result<&mut Context, Stop> {
        let receiver = self.aware()?.run.receiver;
        require!(self.run.is_privileged, "unaccessible_api", "{receiver} is not privileged");
        Ok(self)
    }

    /// For one that also changes the chain.
    pub fn governing(&mut self) -> Result<&mut Context, Stop> {
        require!(!self.privileged()?.is_read_only, "wasm_execution_error", "a read-only transaction cannot write");
        Ok(self)
    }

    fn change_globals<T>(&mut self, change: impl FnOnce(&mut Globals) -> T) -> T {
        let (result, bytes) = self.state.change_globals(change);
        self.run.owed += FUEL_PER_GLOBAL_BYTE * bytes as u64;
        result
    }

    pub fn is_account_privileged(&self, account: u64) -> Result<u32, Stop> {
        Ok(self.existing_account(Name(account))?.privileged.into())
    }

    pub fn set_privileged(&mut self, account: u64, is_privileged: bool) -> Result<(), Stop> {
        self.change_account(Name(account), |account| {
            account.privileged = is_privileged;
            Ok(())
        })
    }

    pub fn get_resource_limits(&self, memory: &mut impl Memory, account: u64, to: [u32; 3]) -> Result<(), Stop> {
        to.iter().try_for_each(|address| memory.value_bytes(*address, 8).map(drop))?;
        self.existing_account(Name(account))?;
        let Resources { ram_limit, net_weight, cpu_weight, .. } = self.state.entry(Name(account))?.resources;
        let values = [ram_limit, net_weight, cpu_weight].map(i64::to_le_bytes);
        // Leap writes aligned values in place, and copies the others back afterwards.
        for is_aligned in [true, false] {
            let mut chosen = to.iter().zip(&values).filter(|(address, _)| address.is_multiple_of(8) == is_aligned);
            chosen.try_for_each(|(address, value)| memory.set_value(*address, value))?;
        }
        Ok(())
    }

    pub fn set_resource_limits(&mut self, account: u64, limits: [i64; 3]) -> Result<(), Stop> {
        require!(limits.iter().all(|limit| *limit >= -1), "wasm_execution_error", "a limit is -1 or more");
        let (name, [ram_limit, net_weight, cpu_weight]) = (Name(account), limits);
        self.existing_account(name)?;
        Ok(self.state.change_resources(name, |old| Resources { ram_limit, net_weight, cpu_weight, ..old })?)
    }

    pub fn get_blockchain_parameters(&self, memory: &mut impl Memory, to: u32, len: u32) -> Result<u32, Stop> {
        let size = memory.fill_if_room(to, len, &self.state.globals.parameters.in_first_form())?;
        Ok(if (1..size).contains(&len) { 0 } else { size })
    }

    pub fn set_blockchain_parameters(&mut self, packed: &[u8]) -> Result<(), Stop> {
        let parameters = self.state.globals.parameters.changed_in_first_form(packed)?;
        self.change_globals(|globals| globals.parameters = parameters);
        Ok(())
    }

    pub fn get_parameters(&self, memory: &mut impl Memory, spans: [[u32; 2]; 2]) -> Result<u32, Stop> {
        let ([ids, _], [_, [to, len]]) = (require_apart(memory, spans)?, spans);
        let packed = self.state.globals.parameters.by_id(ids)?;
        require!(len == 0 || len as usize >= packed.len(), "config_parse_error", "the buffer cannot hold them");
        memory.fill_if_room(to, len, &packed)
    }

    pub fn set_parameters(&mut self, packed: &[u8]) -> Result<(), Stop> {
        let parameters = self.state.globals.parameters.changed_by_id(packed)?;
        self.change_globals(|globals| globals.parameters = parameters);
        Ok(())
    }

    pub fn get_wasm_parameters(&self, memory: &mut impl Memory, to: u32, len: u32) -> Result<u32, Stop> {
        memory.fill_if_room(to, len, &(WASM_LIMITS_VERSION, self.state.globals.wasm_limits).to_packed())
    }

    pub fn set_wasm_parameters(&mut self, packed: &[u8]) -> Result<(), Stop> {
        let mut reader = Reader(packed);
        let version: u32 = reader.read()?;
        require!(version == WASM_LIMITS_VERSION, "wasm_config_unknown_version", "there is no version {version}");
        let limits: WasmLimits = reader.read()?;
        limits.check()?;
        self.change_globals(|globals| globals.wasm_limits = limits);
        Ok(())
    }

    pub fn activate_feature(&self) -> Result<(), Stop> {
        Err(fail("unsupported_feature", "features are activated by their digests"))
    }

    pub fn preactivate_feature(&mut self, digest: [u8; 32]) -> Result<(), Stop> {
        let (text, from) = (hex::encode(digest), self.block.number.saturating_add(1));
        let is_new = self.state.globals.features.iter().all(|(other, _)| *other != digest);
        require!(is_new, "protocol_feature_exception", "the feature {text} is activated already");
        let is_known = digest == features::disable_deferred() || features::recorded().contains(&digest);
        require!(is_known, "subjective_block_production_exception", "the feature {text} is not known");
        self.change_globals(|globals| globals.features.push((digest, from)));
        Ok(())
    }

    pub fn set_proposed_producers(&mut self, format: u64, packed: &[u8]) -> Result<i64, Stop> {
        let (producers, block) = (Producer::unpack_all(format, packed)?, self.block.number);
        for Producer { name, .. } in &producers {
            require!(self.state.account(*name)?.is_some(), "wasm_execution_error", "there is no account {name}");
        }
        Ok(self.change_globals(|globals| globals.schedules.propose(producers, block)).map_or(-1, i64::from))
    }

    /// Leap takes `len` for bytes when it copies, and for names when it checks the bounds.
    pub fn get_active_producers(&self, memory: &mut impl Memory, to: u32, len: u32) -> Result<u32, Stop> {
        memory.span(to, len.saturating_mul(8))?;
        let producers = self.state.globals.schedules.active.producers.iter();
        super::action::read_into(memory, to, len, &Vec::from_iter(producers.flat_map(|it| it.name.0.to_le_bytes())))
    }
}
