"""Limits, parameters, features and producers, through the privileged imports."""

from caller import do, dump, poke
from leap import KEY, OTHER_KEYS, Leap, make_privileged, new_account, run
from packing import blob, length, name, u16, u32, u64, vector

PARAMETERS = [1048576, 1000, 524288, 12, 500, 20, 100, 100_000_000, 1000, 90_000_000, 100, 3600, 600, 3888000, 524288]
GET_SENDER = "f0af56d2c5a48d60a4a5b5c903edfb7db3a736a94ed589d0b797df33ff9d3e1d"
WASM_LIMITS = [1024, 1024, 8192, 65536, 8192, 1024, 8192, 20 << 20, 20 << 20, 528, 251]


def limits(leap: Leap) -> None:
    def limit(account: str, ram: int, net: int = -1, cpu: int = -1) -> bytes:
        return (
            do("set_resource_limits", account, ram, net, cpu)
            + do("get_resource_limits", account, 8, 16, 24)
            + dump(8, 24)
        )

    for script in [
        limit("nobody", 1), limit("alice", -2), limit("alice", -1, -2), limit("alice", -1, -1, -2),
        limit("alice", 2723), limit("alice", 2724), limit("alice", 1) + limit("alice", 3000),
        do("get_resource_limits", "nobody", 8, 16, 24), do("is_privileged", "nobody"),
        do("set_privileged", "nobody", 1),
    ]:  # fmt: skip
        leap.play(run("boss", script))
    for size in (53, 52):
        leap.play(run("boss", do("db_store_i64", 1, 1, "alice", 1, bytes(size))))
    grow = do("db_find_i64", "boss", 1, 1, 1) + do("db_update_i64", 0, 0, bytes(99))
    leap.play(run("boss", grow))
    leap.play(run("boss", grow), run("boss", limit("alice", -1)), note="only the end counts")
    leap.play(new_account("poor"), run("boss", limit("poor", 0)))
    ask = do("is_privileged", "probe")
    raised = run("boss", ask, do("set_privileged", "probe", 7), ask)
    leap.play(raised, run("probe", do("set_privileged", "probe", 0), ask), note="it holds to the end of the action")
    leap.play(run("probe", ask))


def parameters(leap: Leap) -> None:
    def one(identity: int, value: int) -> bytes:
        return length(identity) + value.to_bytes({0: 8, 15: 2, 16: 2}.get(identity, 4), "little")

    def read(*identities: int, room: int = 200) -> bytes:
        return do("get_parameters_packed", vector(map(length, identities)), 8, room) + dump(8, 100)

    def write(*entries: bytes) -> bytes:
        return do("set_parameters_packed", vector(entries))

    everything = read(*range(18))
    original = write(*(one(*each) for each in enumerate([*PARAMETERS, 4, 6, 256])))
    for script in [
        everything, read(), read(17, 0), read(1, 1), read(18), read(1, room=0), read(1, room=5), write(),
        write(one(1, 50), one(1, 50)), write(one(18, 1)), write(one(1, 50)[:-1]), write(one(1, 50) + b"more") + read(1),
        do("get_parameters_packed", 8, 1, 8, 9), do("get_parameters_packed", b"", 8, 9),
    ]:  # fmt: skip
        leap.play(run("boss", script, original))
    for identity, values in [
        (0, (524288, 524289)), (1, (9, 10, 10000, 10001)), (8, (9, 10, 10000, 10001)), (2, (10251, 10252, 11)),
        (6, (0, 19, 20)), (9, (99, 100, 99_999_899, 99_999_900)), (16, (0, 1)), (17, (20 << 20, (20 << 20) + 1)),
    ]:  # fmt: skip
        for value in values:
            leap.play(run("boss", write(one(identity, value)), read(identity), original))
    leap.play(run("boss", write(one(17, 3), one(15, 1), one(14, 100))))
    nested = do("send_inline", run("probe").packed())
    for script in [
        do("set_action_return_value", b"123"), do("set_action_return_value", b"1234"), nested,
        do("send_inline", run("probe", bytes(65)).packed()), do("send_inline", run("probe", bytes(66)).packed()),
    ]:  # fmt: skip
        leap.play(run("probe", script))
    leap.play(run("boss", write(one(14, 999)), do("send_inline", run("probe", nested).packed())))
    old_form = u64(PARAMETERS[0]) + u32(*PARAMETERS[1:]) + u16(5) + u16(7)
    for packed in (old_form[:-1], bytes(68), old_form + b"more"):
        leap.play(run("boss", do("set_blockchain_parameters_packed", packed), everything))
    for room in (0, 67, 68, 99):
        leap.play(run("boss", do("get_blockchain_parameters_packed", 9, room), dump(8, 70)))
    leap.play(run("boss", original))

    for room, version in [(0, 0), (47, 0), (48, 0), (99, 5)]:
        leap.play(run("boss", do("get_wasm_parameters_packed", 9, room, version), dump(8, 50)))
    standard = do("set_wasm_parameters_packed", u32(0, *WASM_LIMITS))
    for packed in (u32(1, *WASM_LIMITS), u32(1), u32(0, *WASM_LIMITS[:-1])):
        leap.play(run("boss", do("set_wasm_parameters_packed", packed)))
    for place, least in enumerate([0, 0, 4, 0, 8, 1, 32, 256, 32, 1, 2]):
        for value in {max(least - 1, 0), least}:
            changed = do("set_wasm_parameters_packed", u32(0, *WASM_LIMITS[:place], value, *WASM_LIMITS[place + 1 :]))
            leap.play(run("boss", changed, do("get_wasm_parameters_packed", 8, 48, 0), dump(8, 48), standard))


def features(leap: Leap) -> None:
    for digest in (GET_SENDER, "11" * 32):
        place = poke(33, bytes.fromhex(digest))
        leap.play(run("probe", place, do("is_feature_activated", 33)))
        leap.play(run("boss", place, do("preactivate_feature", 33)))


def producers(leap: Leap) -> None:
    def old(*entries: tuple[str, bytes]) -> bytes:
        return do("set_proposed_producers", vector(name(producer) + key for producer, key in entries))

    def new(threshold: int, *keys: tuple[bytes, int], kind: int = 0, form: int = 1) -> bytes:
        signing = length(kind) + u32(threshold) + vector(key + u16(weight) for key, weight in keys)
        return do("set_proposed_producers_ex", form, vector([name("alice") + signing]))

    undo = do("eosio_assert_message", 0, b"accepted")
    other = OTHER_KEYS[0]
    for script in [
        old(), old(("nobody", KEY)), old(("alice", KEY), ("alice", other)), old(("alice", bytes(34))),
        old(("alice", b"\0" + b"\xff" * 33)), old(("alice", b"\1" + bytes(33))), old(("alice", b"\1" + b"\xff" * 33)),
        old(("alice", b"\2" + bytes(34) + blob(b"a"))), old(*[("alice", KEY)] * 126), new(0, (KEY, 1)),
        new(2, (KEY, 1)),
        new(1, (KEY, 1), (KEY, 1)), new(1, (bytes(34), 1)), new(1), new(1, (KEY, 1), kind=1), new(1, (KEY, 1), form=2),
        new(2, (other, 1), (KEY, 1)),
    ]:  # fmt: skip
        leap.play(run("boss", script, undo))
    active = do("get_active_producers", 8, 32) + dump(8, 32)
    by_alice = vector([name("alice", "active")])
    for permission in ("active", "prod.major", "prod.minor"):
        active += do("check_permission_authorization", "eosio.prods", permission, b"", by_alice, 0)
    first, second = old(("alice", KEY)), old(("alice", KEY), ("bob", KEY))
    leap.play(run("boss", old(("eosio", KEY)), first, new(1, (KEY, 1)), second, first, active))
    for _ in range(6):
        leap.play(run("boss", second, active))


def record(leap: Leap) -> None:
    leap.create("alice", "bob")
    leap.deploy_callers("probe", "boss")
    make_privileged(leap, "boss")
    limits(leap)
    parameters(leap)
    features(leap)
    producers(leap)
