//! Which functions there are, what each takes, and how a sequence of them is put together.

use anyhow::{Context, Result};
use fastrand::Rng;
use sp_wasm_interface::{HostFunctions as _, ValueType};

use super::arguments;
use super::guest::{Function, Step};
use crate::node::HostFunctions;

/// A part of a name, a weight, and the arguments. The first row that fits counts. A child's name and a version are added.
const RECIPES: &[(&str, usize, &str)] = &[
    // Their answers are random, or the time.
    ("timestamp", 0, ""),
    ("random_seed", 0, ""),
    ("sr25519_sign", 0, ""),
    // The SDK's own panics on every call, since it borrows the externalities twice. Old blocks need it to work.
    ("ed25519_batch_verify", 0, ""),
    // The cases cover these two.
    ("runtime_version", 0, ""),
    ("allocator_free", 0, ""),
    ("allocator_malloc", 1, "small"),
    ("local_storage_compare_and_set", 2, "kind key expected value"),
    ("local_storage_set", 3, "kind key value"),
    ("local_storage_read", 3, "kind key buffer small"),
    ("local_storage_", 3, "kind key"),
    ("storage_proof_size", 30, ""),
    ("_transaction_version", 8, "value"),
    ("storage_set", 30, "key value"),
    ("storage_append", 8, "list value"),
    ("storage_read", 6, "key buffer small"),
    ("storage_next_key", 10, "place buffer"),
    ("storage_clear_prefix", 2, "place limit cursor"),
    ("_kill", 1, "limit cursor"),
    ("changes_root", 1, "value"),
    ("storage_root", 5, "version"),
    ("storage_clear", 14, "key"),
    ("storage_", 8, "key"),
    ("offchain_index", 2, "key value"),
    ("transaction_index_index", 1, "small small out"),
    ("transaction_index_renew", 1, "small out"),
    ("verify_proof", 3, "proof"),
    ("ordered_root", 1, "values version out"),
    ("_root", 1, "entries version out"),
    ("hashing_", 1, "value out"),
    ("_batch_verify_version_1", 1, "signed"),
    ("_verify", 2, "signed"),
    ("_recover", 2, "recoverable out"),
    ("_generate", 1, "purpose seed out"),
    ("public_keys", 1, "purpose"),
    ("public_key", 1, "purpose zero out"),
    ("sign_prehashed", 1, "purpose public digest out"),
    ("_sign_", 1, "purpose public value out"),
    ("print_num", 1, "small"),
    ("print_", 1, "value"),
    ("logging_log", 1, "level text value"),
    ("abort_on_panic", 1, "text"),
    ("tracing_enabled", 1, "metadata"),
    ("tracing_exit", 1, "positive"),
    ("wasm_tracing", 1, "trace"),
    ("sleep_until", 1, "small"),
    ("authorized_nodes", 1, "values small"),
    ("request_start", 1, "text text value"),
    ("add_header", 1, "small text text"),
    ("write_body", 1, "small value deadline"),
    ("response_wait", 1, "ids deadline out"),
    ("read_body", 1, "small buffer deadline"),
    ("response_header", 1, "small small buffer"),
    ("peer_id", 1, "roomy"),
    ("max_level", 1, ""),
    ("is_validator", 1, ""),
    ("network_state", 1, ""),
    ("input_size", 0, ""),
];

fn function(name: String, params: Vec<&'static str>, result: Option<&'static str>) -> Option<Function> {
    let (_, weight, recipe) = *RECIPES.iter().find(|(part, ..)| name.contains(part))?;
    Some(Function { name, params, result, recipe, weight })
}

pub fn of_the_sdk() -> Result<Vec<Function>> {
    let name = |ty: &ValueType| if *ty == ValueType::I32 { "i32" } else { "i64" };
    let convert = |theirs: &dyn sp_wasm_interface::Function| {
        let signature = theirs.signature();
        function(
            theirs.name().into(),
            signature.args.iter().map(name).collect(),
            signature.return_value.as_ref().map(name),
        )
        .with_context(|| format!("sp-io has {}, which the comparison does not know", theirs.name()))
    };
    HostFunctions::host_functions().into_iter().map(convert).collect()
}

/// With the older functions that a runtime of RFC-0004 still uses to write. `i` is an i32 and `l` an i64.
pub fn of_rfc_0004() -> Vec<Function> {
    let list = "storage_read 2 lli:l, storage_next_key 2 ll:i, storage_root 3 i:, storage_clear_prefix 3 lli:i, \
        storage_set 1 ll:, storage_clear 1 l:, default_child_storage_read 2 llli:l, default_child_storage_next_key 2 lll:i, \
        default_child_storage_root 3 li:, default_child_storage_clear_prefix 3 llli:i, default_child_storage_set 1 lll:, \
        default_child_storage_kill 4 lli:i, default_child_storage_storage_kill 4 lli:i, storage_start_transaction 1 :, \
        storage_commit_transaction 1 :, storage_rollback_transaction 1 :, storage_proof_size_storage_proof_size 1 :l, \
        hashing_keccak_256 2 li:, hashing_keccak_512 2 li:, hashing_sha2_256 2 li:, hashing_blake2_128 2 li:, \
        hashing_blake2_256 2 li:, hashing_twox_64 2 li:, hashing_twox_128 2 li:, hashing_twox_256 2 li:, \
        trie_blake2_256_root 3 lii:, trie_blake2_256_ordered_root 3 lii:, trie_keccak_256_root 3 lii:, \
        trie_keccak_256_ordered_root 3 lii:, crypto_ed25519_generate 2 ili:, crypto_sr25519_generate 2 ili:i, \
        crypto_ecdsa_generate 2 ili:i, crypto_ed25519_sign 2 iili:i, crypto_sr25519_sign 2 iili:i, crypto_ecdsa_sign 2 iili:i, \
        crypto_ecdsa_sign_prehashed 2 iili:l, crypto_secp256k1_ecdsa_recover 3 iii:l, \
        crypto_secp256k1_ecdsa_recover_compressed 3 iii:l, crypto_ed25519_num_public_keys 1 i:i, \
        crypto_sr25519_num_public_keys 1 i:i, crypto_ecdsa_num_public_keys 1 i:i, crypto_ed25519_public_key 2 iii:, \
        crypto_sr25519_public_key 2 iii:, crypto_ecdsa_public_key 2 iii:, offchain_local_storage_set 1 ill:, \
        offchain_local_storage_read 1 illi:l, offchain_submit_transaction 2 l:i, offchain_network_peer_id 1 l:, \
        offchain_http_request_start 2 lll:i, offchain_http_request_add_header 2 ill:i, \
        offchain_http_request_write_body 2 ill:i, offchain_http_response_wait 2 lli:, \
        offchain_http_response_read_body 2 ill:l, offchain_http_response_header_name 1 iil:l, \
        offchain_http_response_header_value 1 iil:l, input_size 1 :l";
    let types = |letters: &str| Vec::from_iter(letters.chars().map(|letter| if letter == 'i' { "i32" } else { "i64" }));
    let parse = |entry: &str| {
        let [name, version, params, result] = entry.split([' ', ':']).collect::<Vec<_>>()[..] else { return None };
        function(format!("ext_{name}_version_{version}"), types(params), types(result).pop())
    };
    list.split(", ").map(|entry| parse(entry).unwrap_or_else(|| panic!("{entry} has no recipe"))).collect()
}

/// Only the last step may be a mistake, since a mistake ends the call.
pub fn sequence<'a>(random: &mut Rng, functions: &'a [Function], is_block: bool) -> Vec<Step<'a>> {
    let choices: Vec<_> =
        (0..functions.len()).flat_map(|number| std::iter::repeat_n(number, functions[number].weight)).collect();
    let (mut steps, mut depth, mut is_batch_open, len) = (Vec::new(), 0, false, random.usize(1..60));
    while steps.len() < len {
        let is_wild = steps.len() + 1 == len && random.u8(..4) == 0;
        let number = if is_wild { random.usize(..functions.len()) } else { choices[random.usize(..choices.len())] };
        let function = &functions[number];
        let ends_transaction = function.is("commit_transaction") || function.is("rollback_transaction");
        let needs_node = ["_sign", "_generate", "public_key", "ext_offchain"].iter().any(|part| function.is(part))
            && !function.is("_index");
        let is_mistake = is_block && needs_node
            || ends_transaction && depth == 0
            || function.is(if is_batch_open { "start_batch" } else { "finish_batch" });
        if function.weight == 0 || is_mistake && !is_wild {
            continue;
        }
        depth += i32::from(function.is("start_transaction")) - i32::from(ends_transaction);
        is_batch_open ^= function.is("start_batch") || function.is("finish_batch");
        let mut arguments = arguments::for_function(random, function);
        if is_wild {
            arguments::spoil(random, function, &mut arguments);
        }
        steps.push(Step { number, function, arguments });
    }
    steps
}
