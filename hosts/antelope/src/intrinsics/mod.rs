//! The functions that contracts import, apart from any engine. This is public for the benchmarks, and promises nothing.

#![allow(missing_docs)]

pub mod action;
pub mod blake2;
mod client_data;
mod console;
pub mod crypto;
mod deferred;
pub mod float128;
pub mod integer128;
pub mod memory;
mod permission;
pub mod primitives;
mod privileged;
pub mod recovery;
pub mod tables;
mod transaction;

pub use self::memory::Memory;
pub use crate::error::Stop;

/// Fuel, at about one for each tenth of a nanosecond, like the guest's own.
pub mod fees {
    pub const CALL: u64 = 20;
    pub const LOOKUP: u64 = 200;
    pub const WRITE: u64 = 600;
    pub const FLOAT: u64 = 300;
    pub const SEND: u64 = 1000;
    pub const RECOVERY: u64 = 1_000_000;
    pub const CURVE_SUM: u64 = 100_000;
    pub const CURVE_PRODUCT: u64 = 1_500_000;
    /// For each pair, and once more for the product of them all.
    pub const PAIRING: u64 = 8_000_000;
    pub const BLAKE2_ROUND: u64 = 150;

    /// A longer span is left for the bounds check to refuse.
    #[inline]
    pub fn bytes(len: u32) -> u64 {
        if len <= super::memory::MAX_SPAN_BYTES { len.into() } else { 0 }
    }

    #[inline]
    pub fn words(len: u32) -> u64 {
        bytes(len).div_ceil(8)
    }

    #[inline]
    pub fn hashing(len: u32) -> u64 {
        8 * (bytes(len) + 64)
    }

    /// For packed data that is taken apart and looked into.
    pub fn unpacking(len: u32) -> u64 {
        SEND + 64 * bytes(len)
    }

    /// A squaring and a product for each bit of the exponent, whose time grows with the square of the operands.
    pub fn mod_exp(base_len: u32, exponent_len: u32, modulus_len: u32) -> u64 {
        let width = words(base_len).max(words(modulus_len));
        (8 * bytes(exponent_len) + 16).saturating_mul(3000 + 60 * width * width)
    }
}

/// Runs `$bind!(name, fee, |context, memory, arguments…| -> Result { work })` for each function.
/// The fee is paid before the work, and what the context then owes after it.
#[doc(hidden)]
#[macro_export]
macro_rules! for_each_intrinsic {
    ($bind:ident) => {{
        use $crate::intrinsics::fees::*;
        use $crate::intrinsics::integer128::join;
        use $crate::intrinsics::tables::{KeyAt, Search};
        use $crate::intrinsics::{Memory as _, Stop, action, blake2, crypto, float128, integer128, memory, primitives, recovery};
        use $crate::{Index, Name};

        $bind!("read_action_data", CALL + words(len), |c, m, to: u32, len: u32| -> u32 { c.read_action_data(m, to, len)? });
        $bind!("action_data_size", CALL, |c, _m| -> u32 { c.action().data.len() as u32 });
        $bind!("current_receiver", CALL, |c, _m| -> u64 { c.receiver().0 });
        $bind!("set_action_return_value", CALL + bytes(len), |c, m, at: u32, len: u32| -> () { c.aware()?.set_action_return_value(m.span(at, len)?)? });

        $bind!("abort", CALL, |_c, _m| -> () { action::abort()? });
        $bind!("eosio_assert", CALL, |c, m, holds: u32, text: u32| -> () { c.eosio_assert(m, holds, text)? });
        $bind!("eosio_assert_message", CALL, |_c, m, holds: u32, at: u32, len: u32| -> () { action::assert_message(holds, m.span(at, len)?)? });
        $bind!("eosio_assert_code", CALL, |_c, _m, holds: u32, code: u64| -> () { action::assert_code(holds, code)? });
        $bind!("eosio_exit", CALL, |_c, _m, _code: u32| -> () { Err(Stop::Exit)? });

        $bind!("memcpy", words(len), |_c, m, to: u32, from: u32, len: u32| -> u32 { memory::memcpy(m, to, from, len)? });
        $bind!("memmove", CALL + words(len), |_c, m, to: u32, from: u32, len: u32| -> u32 { memory::memmove(m, to, from, len)? });
        $bind!("memcmp", CALL + words(len), |_c, m, left: u32, right: u32, len: u32| -> i32 { memory::memcmp(m, left, right, len)? });
        $bind!("memset", CALL + words(len), |_c, m, to: u32, byte: u32, len: u32| -> u32 { memory::memset(m, to, byte, len)? });

        $bind!("require_auth", CALL, |c, _m, actor: u64| -> () { c.aware()?.searching_claims().require_auth(actor)? });
        $bind!("require_auth2", CALL, |c, _m, actor: u64, level: u64| -> () { c.aware()?.searching_claims().require_auth2(actor, level)? });
        $bind!("has_auth", CALL, |c, _m, actor: u64| -> u32 { c.aware()?.searching_claims().has_auth(actor) });
        $bind!("require_recipient", CALL, |c, _m, account: u64| -> () { c.aware()?.require_recipient(account) });
        $bind!("is_account", LOOKUP, |c, _m, account: u64| -> u32 { c.aware()?.is_account(account)? });
        $bind!("get_code_hash", LOOKUP, |c, m, account: u64, _version: u32, to: u32, len: u32| -> u32 { c.aware()?.get_code_hash(m, account, to, len)? });

        $bind!("current_time", CALL, |c, _m| -> u64 { c.aware()?.block().time_us });
        $bind!("publication_time", CALL, |c, _m| -> u64 { c.aware()?.publication_time() });
        $bind!("get_block_num", CALL, |c, _m| -> u32 { c.block().number });
        $bind!("is_feature_activated", LOOKUP, |c, m, digest: u32| -> u32 { c.aware()?.is_feature_activated(m.value(digest)?) });
        $bind!("get_sender", CALL, |c, _m| -> u64 { c.aware()?.get_sender() });
        $bind!("send_inline", SEND + 16 * bytes(len), |c, m, at: u32, len: u32| -> () { c.aware()?.send_inline(m.span(at, len)?, false)? });
        $bind!("send_context_free_inline", SEND + 16 * bytes(len), |c, m, at: u32, len: u32| -> () { c.aware()?.send_inline(m.span(at, len)?, true)? });
        $bind!("send_deferred", 2 * WRITE + unpacking(len), |c, m, id: u32, payer: u64, at: u32, len: u32, replaces: u32| -> () { c.aware()?.send_deferred(m.value(id)?, payer, m.span(at, len)?, replaces != 0)? });
        $bind!("cancel_deferred", 2 * WRITE, |c, m, id: u32| -> u32 { c.aware()?.cancel_deferred(m.value(id)?)? });

        $bind!("read_transaction", CALL + words(len), |c, m, to: u32, len: u32| -> u32 { c.read_transaction(m, to, len)? });
        $bind!("transaction_size", CALL, |c, _m| -> u32 { c.packed_transaction().len() as u32 });
        $bind!("expiration", CALL, |c, _m| -> u32 { c.header().expiration });
        $bind!("tapos_block_num", CALL, |c, _m| -> u32 { c.header().ref_block_num.into() });
        $bind!("tapos_block_prefix", CALL, |c, _m| -> u32 { c.header().ref_block_prefix });
        $bind!("get_action", LOOKUP + words(len), |c, m, kind: u32, index: u32, to: u32, len: u32| -> u32 { c.get_action(m, [kind, index, to, len])? });
        $bind!("get_context_free_data", CALL + words(len), |c, m, index: u32, to: u32, len: u32| -> u32 { c.get_context_free_data(m, index, to, len)? });

        $bind!("check_transaction_authorization", 10 * SEND + unpacking(len) + unpacking(keys_len) + unpacking(levels_len), |c, m, at: u32, len: u32, keys: u32, keys_len: u32, levels: u32, levels_len: u32| -> u32 { c.aware()?.check_transaction_authorization(m.span(at, len)?, [m.span(keys, keys_len)?, m.span(levels, levels_len)?])? });
        $bind!("check_permission_authorization", 10 * SEND + unpacking(keys_len) + unpacking(levels_len), |c, m, actor: u64, level: u64, keys: u32, keys_len: u32, levels: u32, levels_len: u32, delay_us: u64| -> u32 { c.aware()?.check_permission_authorization([actor, level, delay_us], [m.span(keys, keys_len)?, m.span(levels, levels_len)?])? });
        $bind!("get_permission_last_used", 3 * LOOKUP, |c, _m, actor: u64, level: u64| -> u64 { c.aware()?.get_permission_last_used(actor, level)? });
        $bind!("get_account_creation_time", 2 * LOOKUP, |c, _m, account: u64| -> u64 { c.aware()?.get_account_creation_time(account)? });
        $bind!("get_active_producers", SEND, |c, m, to: u32, len: u32| -> u32 { c.aware()?.get_active_producers(m, to, len)? });

        $bind!("is_privileged", LOOKUP, |c, _m, account: u64| -> u32 { c.privileged()?.is_account_privileged(account)? });
        $bind!("set_privileged", WRITE, |c, _m, account: u64, is_privileged: u32| -> () { c.governing()?.set_privileged(account, is_privileged != 0)? });
        $bind!("get_resource_limits", 2 * LOOKUP, |c, m, account: u64, ram: u32, net: u32, cpu: u32| -> () { c.privileged()?.get_resource_limits(m, account, [ram, net, cpu])? });
        $bind!("set_resource_limits", LOOKUP + WRITE, |c, _m, account: u64, ram: i64, net: i64, cpu: i64| -> () { c.governing()?.set_resource_limits(account, [ram, net, cpu])? });
        $bind!("get_blockchain_parameters_packed", SEND, |c, m, to: u32, len: u32| -> u32 { c.privileged()?.get_blockchain_parameters(m, to, len)? });
        $bind!("set_blockchain_parameters_packed", SEND, |c, m, at: u32, len: u32| -> () { c.governing()?.set_blockchain_parameters(m.span(at, len)?)? });
        $bind!("get_parameters_packed", unpacking(ids_len), |c, m, ids: u32, ids_len: u32, to: u32, len: u32| -> u32 { c.privileged()?.get_parameters(m, [[ids, ids_len], [to, len]])? });
        $bind!("set_parameters_packed", SEND, |c, m, at: u32, len: u32| -> () { c.governing()?.set_parameters(m.span(at, len)?)? });
        $bind!("get_wasm_parameters_packed", SEND, |c, m, to: u32, len: u32, _version: u32| -> u32 { c.privileged()?.get_wasm_parameters(m, to, len)? });
        $bind!("set_wasm_parameters_packed", SEND, |c, m, at: u32, len: u32| -> () { c.governing()?.set_wasm_parameters(m.span(at, len)?)? });
        $bind!("set_proposed_producers", RECOVERY + unpacking(len), |c, m, at: u32, len: u32| -> i64 { c.governing()?.set_proposed_producers(0, m.span(at, len)?)? });
        $bind!("set_proposed_producers_ex", RECOVERY + unpacking(len), |c, m, format: u64, at: u32, len: u32| -> i64 { c.governing()?.set_proposed_producers(format, m.span(at, len)?)? });
        $bind!("is_feature_active", CALL, |c, _m, _name: u64| -> u32 { c.privileged().map(|_| 0)? });
        $bind!("activate_feature", CALL, |c, _m, _name: u64| -> () { c.privileged()?.activate_feature()? });
        $bind!("preactivate_feature", 10 * SEND, |c, m, digest: u32| -> () { c.governing()?.preactivate_feature(m.value(digest)?)? });

        $bind!("db_store_i64", WRITE + bytes(len), |c, m, scope: u64, table: u64, payer: u64, id: u64, at: u32, len: u32| -> i32 { c.aware()?.db_store([scope, table, payer, id], m.span(at, len)?)? });
        $bind!("db_update_i64", WRITE + bytes(len), |c, m, row: i32, payer: u64, at: u32, len: u32| -> () { c.aware()?.db_update(row, payer, m.span(at, len)?)? });
        $bind!("db_get_i64", LOOKUP + words(len), |c, m, row: i32, to: u32, len: u32| -> u32 { c.aware()?.db_get(m, row, to, len)? });
        for (name, search) in [("db_find_i64", Search::Exact), ("db_lowerbound_i64", Search::LowerBound), ("db_upperbound_i64", Search::UpperBound)] {
            $bind!(name, LOOKUP, |c, _m, code: u64, scope: u64, table: u64, id: u64| -> i32 { c.aware()?.db_search(search, [code, scope, table], id)? });
        }
        let indices = [Index::U64, Index::U128, Index::U256, Index::Double, Index::LongDouble].map(|index| (index.name(), index));
        for (kind, space) in indices.map(|(kind, index)| (kind, Some(index))).into_iter().chain([("i64", None)]) {
            let named = |verb: &str| if space.is_some() { format!("db_{kind}_{verb}") } else { format!("db_{verb}_{kind}") };
            $bind!(&named("remove"), WRITE, |c, _m, row: i32| -> () { c.aware()?.db_remove(space, row)? });
            $bind!(&named("end"), LOOKUP, |c, _m, code: u64, scope: u64, table: u64| -> i32 { c.aware()?.db_end(space, [code, scope, table])? });
            for (verb, forwards) in [("next", true), ("previous", false)] {
                $bind!(&named(verb), LOOKUP, |c, m, row: i32, to: u32| -> i32 { c.aware()?.db_step(m, space, forwards, row, to)? });
            }
        }
        for (kind, index) in indices {
            let named = |verb: &str| format!("db_{kind}_{verb}");
            let searches = [("find_secondary", Search::Exact), ("lowerbound", Search::LowerBound), ("upperbound", Search::UpperBound)];
            if index == Index::U256 {
                $bind!(&named("store"), WRITE, |c, m, scope: u64, table: u64, payer: u64, id: u64, at: u32, len: u32| -> i32 { c.aware()?.index_store(m, [scope, table, payer, id], KeyAt(index, at, Some(len)))? });
                $bind!(&named("update"), WRITE, |c, m, row: i32, payer: u64, at: u32, len: u32| -> () { c.aware()?.index_update(m, row, payer, KeyAt(index, at, Some(len)))? });
                $bind!(&named("find_primary"), LOOKUP, |c, m, code: u64, scope: u64, table: u64, at: u32, len: u32, id: u64| -> i32 { c.aware()?.index_find_primary(m, [code, scope, table], KeyAt(index, at, Some(len)), id)? });
                for (verb, search) in searches {
                    $bind!(&named(verb), LOOKUP, |c, m, code: u64, scope: u64, table: u64, at: u32, len: u32, to: u32| -> i32 { c.aware()?.index_search(m, search, [code, scope, table], KeyAt(index, at, Some(len)), to)? });
                }
                continue;
            }
            $bind!(&named("store"), WRITE, |c, m, scope: u64, table: u64, payer: u64, id: u64, at: u32| -> i32 { c.aware()?.index_store(m, [scope, table, payer, id], KeyAt(index, at, None))? });
            $bind!(&named("update"), WRITE, |c, m, row: i32, payer: u64, at: u32| -> () { c.aware()?.index_update(m, row, payer, KeyAt(index, at, None))? });
            $bind!(&named("find_primary"), LOOKUP, |c, m, code: u64, scope: u64, table: u64, at: u32, id: u64| -> i32 { c.aware()?.index_find_primary(m, [code, scope, table], KeyAt(index, at, None), id)? });
            for (verb, search) in searches {
                $bind!(&named(verb), LOOKUP, |c, m, code: u64, scope: u64, table: u64, at: u32, to: u32| -> i32 { c.aware()?.index_search(m, search, [code, scope, table], KeyAt(index, at, None), to)? });
            }
        }

        $bind!("prints", CALL, |c, m, at: u32| -> () { c.print_bytes(m.string(at)?) });
        $bind!("prints_l", CALL, |c, m, at: u32, len: u32| -> () { c.print_bytes(m.span(at, len)?) });
        $bind!("printhex", CALL, |c, m, at: u32, len: u32| -> () { c.print_hex(m.span(at, len)?) });
        $bind!("printi", FLOAT, |c, _m, value: i64| -> () { c.print(value) });
        $bind!("printui", FLOAT, |c, _m, value: u64| -> () { c.print(value) });
        $bind!("printi128", FLOAT, |c, m, at: u32| -> () { c.print(i128::from_le_bytes(m.value(at)?)) });
        $bind!("printui128", FLOAT, |c, m, at: u32| -> () { c.print(u128::from_le_bytes(m.value(at)?)) });
        $bind!("printn", FLOAT, |c, _m, name: u64| -> () { c.print(Name(name)) });
        $bind!("printsf", 10 * FLOAT, |c, _m, value: f32| -> () { c.print_float(value.into(), value.is_sign_negative(), 6) });
        $bind!("printdf", 10 * FLOAT, |c, _m, value: f64| -> () { c.print_float(value, value.is_sign_negative(), 15) });
        $bind!("printqf", 30 * FLOAT, |c, m, at: u32| -> () { c.print_float128(u128::from_le_bytes(m.value(at)?)) });

        macro_rules! hash {
            ($name:literal $hash:ident) => {
                $bind!($name, hashing(len), |_c, m, at: u32, len: u32, to: u32| -> () { crypto::hash::<crypto::$hash>(m, at, len, to)? });
                $bind!(concat!("assert_", $name), hashing(len), |_c, m, at: u32, len: u32, digest: u32| -> () { crypto::assert_hash::<crypto::$hash>(m, at, len, digest)? });
            };
        }
        hash!("sha1" Sha1);
        hash!("sha256" Sha256);
        hash!("sha512" Sha512);
        hash!("ripemd160" Ripemd160);
        $bind!("recover_key", RECOVERY + hashing(len), |_c, m, digest: u32, at: u32, len: u32, to: u32, room: u32| -> u32 { recovery::recover_key(m, [digest, at, len, to, room])? });
        $bind!("assert_recover_key", RECOVERY + hashing(len), |_c, m, digest: u32, at: u32, len: u32, key: u32, key_len: u32| -> () { recovery::assert_recover_key(m, [digest, at, len, key, key_len])? });
        $bind!("sha3", 3 * hashing(len) + 3 * hashing(72), |_c, m, at: u32, len: u32, to: u32, room: u32, keccak: u32| -> () { primitives::sha3(m, [[at, len], [to, room]], keccak)? });
        $bind!("k1_recover", RECOVERY, |_c, m, at: u32, len: u32, digest: u32, digest_len: u32, to: u32, room: u32| -> i32 { primitives::compute(m, [[at, len], [digest, digest_len], [to, room]], primitives::k1_recover)? });
        $bind!("blake2_f", SEND + BLAKE2_ROUND * u64::from(rounds), |_c, m, rounds: u32, state: u32, state_len: u32, message: u32, message_len: u32, low: u32, low_len: u32, high: u32, high_len: u32, is_last: u32, to: u32, room: u32| -> i32 { primitives::compute(m, [[state, state_len], [message, message_len], [low, low_len], [high, high_len], [to, room]], |inputs| blake2::compress(rounds, inputs, is_last == 1))? });
        $bind!("mod_exp", mod_exp(base_len, exponent_len, modulus_len), |_c, m, base: u32, base_len: u32, exponent: u32, exponent_len: u32, modulus: u32, modulus_len: u32, to: u32, room: u32| -> i32 { primitives::compute(m, [[base, base_len], [exponent, exponent_len], [modulus, modulus_len], [to, room]], primitives::mod_exp)? });
        $bind!("alt_bn128_add", CURVE_SUM, |_c, m, left: u32, left_len: u32, right: u32, right_len: u32, to: u32, room: u32| -> i32 { primitives::compute(m, [[left, left_len], [right, right_len], [to, room]], primitives::bn128_add)? });
        $bind!("alt_bn128_mul", CURVE_PRODUCT, |_c, m, point: u32, point_len: u32, scalar: u32, scalar_len: u32, to: u32, room: u32| -> i32 { primitives::compute(m, [[point, point_len], [scalar, scalar_len], [to, room]], primitives::bn128_mul)? });
        $bind!("alt_bn128_pair", PAIRING * (bytes(len) / u64::from(primitives::PAIR_BYTES) + 1), |_c, m, at: u32, len: u32| -> i32 { primitives::bn128_pair(m.span(at, len)?) });

        let shifts: [(_, fn(u128, u32) -> u128); 4] = [("__ashlti3", integer128::shift_left), ("__lshlti3", integer128::shift_left), ("__ashrti3", integer128::shift_right_signed), ("__lshrti3", integer128::shift_right)];
        for (name, shift) in shifts {
            $bind!(name, CALL, |_c, m, to: u32, low: u64, high: u64, count: u32| -> () { m.set_value(to, &shift(join(low, high), count).to_le_bytes())? });
        }
        $bind!("__multi3", CALL, |_c, m, to: u32, a: u64, b: u64, x: u64, y: u64| -> () { m.set_value(to, &join(a, b).wrapping_mul(join(x, y)).to_le_bytes())? });
        for (name, is_signed, remainder) in [("__divti3", true, false), ("__udivti3", false, false), ("__modti3", true, true), ("__umodti3", false, true)] {
            $bind!(name, FLOAT, |_c, m, to: u32, a: u64, b: u64, x: u64, y: u64| -> () { m.value::<16>(to)?; m.set_value(to, &integer128::divide(join(a, b), join(x, y), is_signed, remainder)?.to_le_bytes())? });
        }
        for (name, op, fee) in [("__addtf3", '+', FLOAT), ("__subtf3", '-', FLOAT), ("__multf3", '*', FLOAT), ("__divtf3", '/', 5 * FLOAT)] {
            $bind!(name, fee, |_c, m, to: u32, a: u64, b: u64, x: u64, y: u64| -> () { m.set_value(to, &float128::arithmetic(op, join(a, b), join(x, y)).to_le_bytes())? });
        }
        for (name, if_unordered) in [("__eqtf2", 1), ("__netf2", 1), ("__letf2", 1), ("__cmptf2", 1), ("__getf2", -1), ("__gttf2", 0), ("__lttf2", 0)] {
            $bind!(name, FLOAT, |_c, _m, a: u64, b: u64, x: u64, y: u64| -> i32 { float128::compare(join(a, b), join(x, y), if_unordered) });
        }
        $bind!("__unordtf2", CALL, |_c, _m, a: u64, b: u64, x: u64, y: u64| -> u32 { (float128::is_nan(join(a, b)) || float128::is_nan(join(x, y))).into() });
        $bind!("__negtf2", CALL, |_c, m, to: u32, low: u64, high: u64| -> () { m.set_value(to, &(join(low, high) ^ float128::SIGN).to_le_bytes())? });
        $bind!("__extendsftf2", FLOAT, |_c, m, to: u32, value: f32| -> () { m.set_value(to, &float128::from_f32(value).to_le_bytes())? });
        $bind!("__extenddftf2", FLOAT, |_c, m, to: u32, value: f64| -> () { m.set_value(to, &float128::from_f64(value).to_le_bytes())? });
        $bind!("__trunctfsf2", FLOAT, |_c, _m, low: u64, high: u64| -> f32 { float128::to_f32(join(low, high)) });
        $bind!("__trunctfdf2", FLOAT, |_c, _m, low: u64, high: u64| -> f64 { float128::to_f64(join(low, high)) });
        for (uns, is_signed) in [("", true), ("uns", false)] {
            $bind!(&format!("__fix{uns}tfsi"), FLOAT, |_c, _m, low: u64, high: u64| -> u32 { float128::to_nearest_integer(join(low, high), 32, is_signed) as u32 });
            $bind!(&format!("__fix{uns}tfdi"), FLOAT, |_c, _m, low: u64, high: u64| -> u64 { float128::to_nearest_integer(join(low, high), 64, is_signed) });
            $bind!(&format!("__fix{uns}tfti"), FLOAT, |_c, m, to: u32, low: u64, high: u64| -> () { m.set_value(to, &float128::to_wide_integer(join(low, high), is_signed).to_le_bytes())? });
            $bind!(&format!("__fix{uns}sfti"), FLOAT, |_c, m, to: u32, value: f32| -> () { m.set_value(to, &float128::to_wide_integer(float128::from_f32(value), is_signed).to_le_bytes())? });
            $bind!(&format!("__fix{uns}dfti"), FLOAT, |_c, m, to: u32, value: f64| -> () { m.set_value(to, &float128::to_wide_integer(float128::from_f64(value), is_signed).to_le_bytes())? });
        }
        $bind!("__floatsidf", CALL, |_c, _m, value: i32| -> f64 { value.into() });
        $bind!("__floattidf", FLOAT, |_c, _m, low: u64, high: u64| -> f64 { join(low, high).cast_signed() as f64 });
        $bind!("__floatuntidf", FLOAT, |_c, _m, low: u64, high: u64| -> f64 { join(low, high) as f64 });
        $bind!("__floatsitf", FLOAT, |_c, m, to: u32, value: i32| -> () { m.set_value(to, &float128::from_integer(value).to_le_bytes())? });
        $bind!("__floatditf", FLOAT, |_c, m, to: u32, value: i64| -> () { m.set_value(to, &float128::from_integer(value).to_le_bytes())? });
        $bind!("__floatunsitf", FLOAT, |_c, m, to: u32, value: u32| -> () { m.set_value(to, &float128::from_integer(value).to_le_bytes())? });
        $bind!("__floatunditf", FLOAT, |_c, m, to: u32, value: u64| -> () { m.set_value(to, &float128::from_integer(value).to_le_bytes())? });
    }};
}
