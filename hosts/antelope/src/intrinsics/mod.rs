//! The functions that contracts import, apart from any engine. This is public for the benchmarks, and promises nothing.

#![allow(missing_docs)]

pub mod action;
mod console;
pub mod crypto;
pub mod float128;
pub mod integer128;
pub mod memory;
pub mod tables;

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
        use $crate::intrinsics::{Memory as _, Stop, action, crypto, float128, integer128, memory};
        use $crate::{Index, Name};

        $bind!("read_action_data", CALL + words(len), |c, m, to: u32, len: u32| -> u32 { c.read_action_data(m, to, len)? });
        $bind!("action_data_size", CALL, |c, _m| -> u32 { c.action().data.len() as u32 });
        $bind!("current_receiver", CALL, |c, _m| -> u64 { c.receiver().0 });
        $bind!("set_action_return_value", CALL + bytes(len), |c, m, at: u32, len: u32| -> () { c.set_action_return_value(m.span(at, len)?)? });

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
        $bind!("publication_time", CALL, |c, _m| -> u64 { c.aware()?.block().time_us });
        $bind!("get_block_num", CALL, |c, _m| -> u32 { c.aware()?.block().number });
        $bind!("is_feature_activated", LOOKUP, |c, m, digest: u32| -> u32 { c.aware()?.is_feature_activated(m.value(digest)?) });
        $bind!("get_sender", CALL, |c, _m| -> u64 { c.aware()?.get_sender() });
        $bind!("send_inline", SEND + 16 * bytes(len), |c, m, at: u32, len: u32| -> () { c.aware()?.send_inline(m.span(at, len)?, false)? });
        $bind!("send_context_free_inline", SEND + 16 * bytes(len), |c, m, at: u32, len: u32| -> () { c.aware()?.send_inline(m.span(at, len)?, true)? });

        $bind!("db_store_i64", WRITE + bytes(len), |c, m, scope: u64, table: u64, payer: u64, id: u64, at: u32, len: u32| -> i32 { c.aware()?.db_store([scope, table, payer, id], m.span(at, len)?)? });
        $bind!("db_update_i64", WRITE + bytes(len), |c, m, row: i32, payer: u64, at: u32, len: u32| -> () { c.aware()?.db_update(row, payer, m.span(at, len)?)? });
        $bind!("db_get_i64", LOOKUP + words(len), |c, m, row: i32, to: u32, len: u32| -> u32 { c.aware()?.db_get(m, row, to, len)? });
        for (name, search) in [("db_find_i64", Search::Exact), ("db_lowerbound_i64", Search::LowerBound), ("db_upperbound_i64", Search::UpperBound)] {
            $bind!(name, LOOKUP, |c, _m, code: u64, scope: u64, table: u64, id: u64| -> i32 { c.aware()?.db_search(search, [code, scope, table], id)? });
        }
        let indices = [("idx64", Index::U64), ("idx128", Index::U128), ("idx256", Index::U256), ("idx_double", Index::Double), ("idx_long_double", Index::LongDouble)];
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
        $bind!("recover_key", RECOVERY + hashing(len), |_c, m, digest: u32, at: u32, len: u32, to: u32, room: u32| -> u32 { crypto::recover_key(m, [digest, at, len, to, room])? });
        $bind!("assert_recover_key", RECOVERY + hashing(len), |_c, m, digest: u32, at: u32, len: u32, key: u32, key_len: u32| -> () { crypto::assert_recover_key(m, [digest, at, len, key, key_len])? });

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
