//! The chain's parameters, which a privileged contract reads and sets.

use crate::error::{Stop, fail, require};
use crate::packing::{MAX_BYTES, Packed, Reader, pack_length, packed_fields};

macro_rules! parameters {
    ($($id:literal $field:ident: $type:ty = $default:literal, $doc:literal)*) => {
        /// The chain's parameters, under Leap's names. The defaults are those of the chain that the scenarios come from.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Parameters {
            $(#[doc = concat!($doc, " Default ", stringify!($default), ".")] pub $field: $type,)*
        }
        packed_fields!(Parameters: $($field),*);

        impl Default for Parameters {
            fn default() -> Parameters {
                Parameters { $($field: $default,)* }
            }
        }

        impl Parameters {
            fn write_one(&self, id: u32, packed: &mut Vec<u8>) {
                $(if id == $id {
                    self.$field.write(packed);
                })*
            }

            fn read_one(&mut self, id: u32, reader: &mut Reader<'_>) -> Result<(), Stop> {
                $(if id == $id {
                    self.$field = reader.read()?;
                })*
                Ok(())
            }
        }
    };
}

parameters! {
    0 max_block_net_usage: u64 = 1_048_576, "The NET bytes of a block."
    1 target_block_net_usage_pct: u32 = 1000, "The share of those to aim for, in hundredths of a percent."
    2 max_transaction_net_usage: u32 = 524_288, "The NET bytes of a transaction."
    3 base_per_transaction_net_usage: u32 = 12, "The NET bytes that each transaction is billed beyond its size."
    4 net_usage_leeway: u32 = 500, "The NET bytes by which an account may be over its limit while a transaction runs."
    5 context_free_discount_net_usage_num: u32 = 20, "The numerator of the share of context-free data that is billed."
    6 context_free_discount_net_usage_den: u32 = 100, "Its denominator."
    7 max_block_cpu_usage: u32 = 100_000_000, "The CPU microseconds of a block."
    8 target_block_cpu_usage_pct: u32 = 1000, "The share of those to aim for, in hundredths of a percent."
    9 max_transaction_cpu_usage: u32 = 90_000_000, "The CPU microseconds of a transaction."
    10 min_transaction_cpu_usage: u32 = 100, "The fewest that one is billed."
    11 max_transaction_lifetime: u32 = 3600, "How many seconds ahead a transaction may expire."
    12 deferred_trx_expiration_window: u32 = 600, "For how many seconds a deferred transaction can run once it is due."
    13 max_transaction_delay: u32 = 3_888_000, "The longest wait in an authority, in seconds."
    14 max_inline_action_size: u32 = 524_288, "A packed inline action must be smaller than this."
    15 max_inline_action_depth: u16 = 4, "How deep inline actions may nest."
    16 max_authority_depth: u16 = 6, "How far an authority may refer to others."
    17 max_action_return_value_size: u32 = 256, "The size of a return value, except in a read-only transaction."
}

const COUNT: u32 = 18;

/// Notes an id in a set of bits.
fn visit(id: u32, visited: &mut u32) -> Result<(), Stop> {
    require!(id < COUNT, "config_parse_error", "there is no parameter {id}");
    require!(*visited >> id & 1 == 0, "config_parse_error", "the parameter {id} is named twice");
    *visited |= 1 << id;
    Ok(())
}

impl Parameters {
    /// The first form has all but the last parameter, without ids.
    pub(crate) fn in_first_form(&self) -> Vec<u8> {
        let mut packed = Vec::new();
        (0..COUNT - 1).for_each(|id| self.write_one(id, &mut packed));
        packed
    }

    pub(crate) fn changed_in_first_form(mut self, packed: &[u8]) -> Result<Parameters, Stop> {
        let mut reader = Reader(packed);
        (0..COUNT - 1).try_for_each(|id| self.read_one(id, &mut reader))?;
        self.checked()
    }

    pub(crate) fn by_id(&self, ids: &[u8]) -> Result<Vec<u8>, Stop> {
        let (ids, mut packed, mut visited) = (Reader(ids).list(Reader::length)?, Vec::new(), 0);
        pack_length(ids.len(), &mut packed);
        for id in ids {
            visit(id, &mut visited)?;
            pack_length(id as usize, &mut packed);
            self.write_one(id, &mut packed);
        }
        Ok(packed)
    }

    pub(crate) fn changed_by_id(mut self, packed: &[u8]) -> Result<Parameters, Stop> {
        let (mut reader, mut visited) = (Reader(packed), 0);
        for _ in 0..reader.length()? {
            let id = reader.length()?;
            visit(id, &mut visited)?;
            self.read_one(id, &mut reader)?;
        }
        self.checked()
    }

    fn checked(self) -> Result<Parameters, Stop> {
        let (net, cpu) = (self.max_transaction_net_usage, self.max_transaction_cpu_usage);
        let (numerator, denominator) =
            (self.context_free_discount_net_usage_num, self.context_free_discount_net_usage_den);
        // Leap's subtraction wraps.
        let cpu_room = self.max_block_cpu_usage.wrapping_sub(self.min_transaction_cpu_usage);
        let conditions = [
            ("target_block_net_usage_pct", (10..=10_000).contains(&self.target_block_net_usage_pct)),
            ("target_block_cpu_usage_pct", (10..=10_000).contains(&self.target_block_cpu_usage_pct)),
            ("max_transaction_net_usage", u64::from(net) < self.max_block_net_usage),
            ("base_per_transaction_net_usage", net.saturating_sub(self.base_per_transaction_net_usage) >= 10 << 10),
            ("context_free_discount_net_usage_den", denominator >= numerator.max(1)),
            ("max_transaction_cpu_usage", (self.min_transaction_cpu_usage..self.max_block_cpu_usage).contains(&cpu)),
            ("min_transaction_cpu_usage", cpu < cpu_room),
            ("max_authority_depth", self.max_authority_depth > 0),
            ("max_action_return_value_size", self.max_action_return_value_size <= MAX_BYTES),
        ];
        refuse_unmet(conditions).map(|()| self)
    }
}

pub(super) fn refuse_unmet<const N: usize>(conditions: [(&str, bool); N]) -> Result<(), Stop> {
    let unmet = conditions.into_iter().find(|(_, holds)| !holds);
    unmet.map_or(Ok(()), |(name, _)| Err(fail("action_validate_exception", format!("`{name}` is out of range"))))
}
