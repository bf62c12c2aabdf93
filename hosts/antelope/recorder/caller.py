"""A contract that calls whichever imports its action's data lists, and prints what they return."""

from packing import length, name_value, u32, u64, vector
from wasm import END, I32, body, call, i32, module

SCRIPT_ADDRESS = 65536
"""A script is free to use the page below this."""

SIGNATURES = {
    "read_action_data": "ii:i", "memmove": "iii:i", "printi": "l:", "prints_l": "ii:", "printhex": "ii:",
    "printn": "l:", "eosio_assert_message": "iii:", "require_recipient": "l:", "require_auth": "l:",
    "has_auth": "l:i", "is_account": "l:i", "get_sender": ":l", "current_time": ":l", "publication_time": ":l",
    "get_block_num": ":i", "get_code_hash": "liii:i", "is_feature_activated": "i:i", "current_receiver": ":l",
    "set_action_return_value": "ii:", "send_inline": "ii:", "send_context_free_inline": "ii:",
    "send_deferred": "iliii:", "cancel_deferred": "i:i", "read_transaction": "ii:i", "transaction_size": ":i",
    "expiration": ":i", "tapos_block_num": ":i", "tapos_block_prefix": ":i", "get_action": "iiii:i",
    "get_context_free_data": "iii:i", "check_transaction_authorization": "iiiiii:i",
    "check_permission_authorization": "lliiiil:i", "get_permission_last_used": "ll:l",
    "get_account_creation_time": "l:l", "get_active_producers": "ii:i", "is_feature_active": "l:i",
    "activate_feature": "l:", "preactivate_feature": "i:", "get_resource_limits": "liii:",
    "set_resource_limits": "llll:", "get_parameters_packed": "iiii:i", "set_parameters_packed": "ii:",
    "get_wasm_parameters_packed": "iii:i", "set_wasm_parameters_packed": "ii:",
    "get_blockchain_parameters_packed": "ii:i", "set_blockchain_parameters_packed": "ii:",
    "set_proposed_producers": "ii:l", "set_proposed_producers_ex": "lii:l", "is_privileged": "l:i",
    "set_privileged": "li:", "sha3": "iiiii:", "k1_recover": "iiiiii:i", "blake2_f": "iiiiiiiiiiii:i",
    "mod_exp": "iiiiiiii:i", "alt_bn128_add": "iiiiii:i", "alt_bn128_mul": "iiiiii:i", "alt_bn128_pair": "ii:i",
    "sha256": "iii:", "assert_sha256": "iii:", "recover_key": "iiiii:i", "assert_recover_key": "iiiii:",
    "db_store_i64": "llllii:i", "db_update_i64": "ilii:", "db_remove_i64": "i:", "db_find_i64": "llll:i",
    "db_lowerbound_i64": "llll:i", "db_end_i64": "lll:i", "db_get_i64": "iii:i", "db_next_i64": "ii:i",
    "__multi3": "illll:",
}  # fmt: skip
INDICES = {"idx64": 8, "idx128": 16, "idx256": 32, "idx_double": 8, "idx_long_double": 16}
for kind in INDICES:
    key = "ii" if kind == "idx256" else "i"
    SIGNATURES[f"db_{kind}_store"] = f"llll{key}:i"
    SIGNATURES[f"db_{kind}_update"] = f"il{key}:"
    SIGNATURES[f"db_{kind}_find_primary"] = f"lll{key}l:i"
    for search in ("find_secondary", "lowerbound", "upperbound"):
        SIGNATURES[f"db_{kind}_{search}"] = f"lll{key}i:i"
IMPORTS = list(SIGNATURES)
POKE, ONLY_IN, STOP = len(IMPORTS), len(IMPORTS) + 1, len(IMPORTS) + 2
ADD, DROP = b"\x6a", b"\x1a"
CURSOR, MOVE_CURSOR = b"\x20\x03", b"\x21\x03"


def argument(position: int, letter: str = "i") -> bytes:
    return CURSOR + (b"\x28\0" if letter == "i" else b"\x29\0") + length(4 + 8 * position)


def advance(arguments: int) -> bytes:
    return CURSOR + i32(4 + 8 * arguments) + ADD


def handler(signature: str, function: int) -> bytes:
    parameters, result = signature.split(":")
    code = b"".join(argument(position, letter) for position, letter in enumerate(parameters)) + call(function)
    if result:
        code += (b"\xac" if result == "i" else b"") + call(IMPORTS.index("printi"))
        code += i32(SCRIPT_ADDRESS - 1) + i32(1) + call(IMPORTS.index("prints_l"))
    return code + advance(len(parameters))


def contract() -> bytes:
    handlers = [handler(SIGNATURES[each], function) for function, each in enumerate(IMPORTS)]
    copy = argument(0) + advance(2) + argument(1) + call(IMPORTS.index("memmove")) + DROP
    handlers.append(copy + advance(2) + argument(1) + ADD)
    is_receiver = argument(0, "l") + b"\x20\x00\x51"
    handlers.append(advance(2) + i32(0) + argument(1) + is_receiver + b"\x1b" + ADD)

    # Unread memory is zero, so the numbers in a script start at one, and zero ends it.
    targets = vector(length(depth) for depth in range(STOP)) + length(STOP)
    code = i32(SCRIPT_ADDRESS) + i32(65000) + call(IMPORTS.index("read_action_data")) + DROP
    code += i32(SCRIPT_ADDRESS) + MOVE_CURSOR + b"\x03\x40" + b"\x02\x40" * (STOP + 1)
    code += CURSOR + b"\x28\0\0" + i32(-1) + ADD + b"\x0e" + targets
    for number, each in enumerate(handlers):
        code += END + each + MOVE_CURSOR + b"\x0c" + length(STOP - number)
    code += END + END
    return module(body(code, [(1, I32)]), imports=list(SIGNATURES.items()), pages=2, data=[(SCRIPT_ADDRESS - 1, b" ")])


def poke(address: int, data: bytes) -> bytes:
    return u32(POKE + 1) + u64(address, len(data)) + data


def only_in(receiver: str, script: bytes) -> bytes:
    return u32(ONLY_IN + 1) + u64(name_value(receiver), len(script)) + script


def do(function: str, *arguments: int | str | bytes) -> bytes:
    """Text stands for a name. Bytes are put in memory, and stand for two arguments: their address and length."""
    script, address = b"", 4096
    numbers: list[int] = []
    for each in arguments:
        if isinstance(each, bytes):
            script += poke(address, each) if each else b""
            numbers += [address, len(each)]
            address += len(each) // 16 * 16 + 32
        else:
            numbers.append(name_value(each) if isinstance(each, str) else each)
    if len(numbers) != SIGNATURES[function].index(":"):
        raise ValueError(f"{function} has the signature {SIGNATURES[function]}")
    return script + u32(IMPORTS.index(function) + 1) + u64(*numbers)


def dump(address: int, size: int) -> bytes:
    return do("printhex", address, size) + do("prints_l", SCRIPT_ADDRESS - 1, 1)
