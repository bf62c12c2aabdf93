"""Imports in every kind of action, the transaction, deferred transactions, and pointers that overlap."""

import struct

from caller import INDICES, SIGNATURES, do, dump, only_in, poke
from leap import KEY, Leap, make_privileged, run, set_code, update_auth
from packing import Action, authority, name, transaction, u64
from wasm import body, call, i32, module

FAIL = do("eosio_assert_message", 0, b"on purpose")


def contexts(leap: Leap) -> None:
    """Calls each import with plain arguments, in each kind of action."""
    for function, signature in SIGNATURES.items():
        parameters = enumerate(signature.split(":")[0])
        arguments: list[int | str] = ["probe" if letter == "l" else 64 * (place + 1) for place, letter in parameters]
        script = do(function, *arguments)
        leap.play(run("probe", script), note=function)
        leap.play(run("probe"), context_free=[run("probe", script, claims="")])
        leap.play(run("probe", script, claims=""), read_only=True)
        if not function.startswith("db_idx"):
            leap.play(run("probe", do("require_recipient", "boss"), only_in("boss", script)))
            leap.play(run("boss", script, claims=""), read_only=True)


def transactions(leap: Leap) -> None:
    header = b"".join(do(each) for each in ("expiration", "tapos_block_num", "tapos_block_prefix", "transaction_size"))
    for room in (0, 10, 700):
        leap.play(run("probe", header, do("read_transaction", 1, room), dump(0, 48)), run("other"))
    for kind, index, room in [(0, 0, 99), (0, 1, 99), (1, 0, 99), (1, 0, 33), (1, 0, 0), (1, -1, 9), (2, 0, 99)]:
        reader = run("probe", do("get_action", kind, index, 3, room), dump(0, 48))
        leap.play(run("other"), reader, context_free=[run("other", claims="")])
    for index, room in [(0, 0), (0, 2), (0, 99), (1, 5), (2, 5)]:
        reader = run("probe", do("get_context_free_data", index, 3, room), dump(0, 16), claims="")
        leap.play(run("other"), context_free=[reader], context_free_data=[b"first", b""])
    leap.play(run("probe"), context_free=[run("probe")], note="a context-free action with a claim")
    for size in (256, 257):
        giving = do("set_action_return_value", 0, size)
        leap.play(run("probe", giving), run("other", do("set_action_return_value", b"second")))
        leap.play(run("probe", giving, claims=""), read_only=True)
    who = do("get_sender") + do("require_recipient", "other") + only_in("other", do("require_recipient", "boss"))
    leap.play(run("probe", only_in("probe", do("send_inline", run("probe", who).packed())), who))
    leap.play(
        run("probe", do("send_inline", run("other", do("has_auth", "boss"), claims="boss").packed()), claims=""),
        read_only=True,
    )


def deferred(leap: Leap) -> None:
    def send(number: int, payer: str, packed: bytes, replace: int = 0) -> bytes:
        return poke(33, u64(number, 7)) + do("send_deferred", 33, payer, packed, replace)

    def cancel(number: int) -> bytes:
        return poke(33, u64(number, 7)) + do("cancel_deferred", 33)

    times = do("current_time") + do("publication_time") + do("get_sender") + do("expiration")
    report = transaction(run("probe", times, do("read_transaction", 0, 300), dump(0, 300)), expiration=5, delay=2)
    failing = transaction(run("probe", do("db_store_i64", 1, 1, "probe", 1, b"lost"), FAIL))
    leap.play(run("probe", send(1, "probe", report)))
    leap.play(run("probe", send(1, "probe", report)), note="the same id")
    leap.play(run("probe", send(1, "other", report, 1), claims="other"), note="replaced, on another's RAM")
    leap.play(run("probe", send(2, "probe", report), cancel(2), cancel(2), cancel(3)), then_wait=3)
    leap.play_deferred()
    for account, payer, packed in [
        ("probe", "other", report), ("probe", "nobody", report), ("boss", "nobody", report), ("boss", "", report),
        ("other", "other", report), ("probe", "probe", transaction()), ("probe", "probe", report[:-1]),
        ("probe", "probe", transaction(run("nobody", claims="probe"))),
        ("probe", "probe", transaction(run("probe"), context_free=[run("probe", claims="")])),
        ("probe", "probe", transaction(run("probe"), extensions=[(1, b"")])),
        ("probe", "probe", transaction(run("probe"), extensions=[(0, b"")])),
        ("probe", "probe", transaction(run("probe"), extensions=[(0, bytes(48) + name("probe"))])),
        ("probe", "probe", transaction(run("probe"), extensions=[(0, bytes(48) + name("probe"))] * 2)),
        ("probe", "probe", transaction(run("probe"), delay=3888001)), ("boss", "other", failing),
    ]:  # fmt: skip
        leap.play(run(account, send(4, payer, packed, 1)))
    leap.play(run("other", do("require_recipient", "probe"), only_in("probe", send(5, "other", report))))
    leap.play(run("probe", cancel(4), send(6, "probe", failing)))
    leap.play_deferred()
    refusing = module(body(i32(0) + i32(0) + call(0)), imports=[("eosio_assert", "ii:")])
    leap.play(run("other", send(7, "other", transaction(run("other")))), set_code("other", refusing))
    leap.play_deferred()
    leap.play(run("probe", send(8, "probe", report)), then_wait=603)
    leap.play_deferred()

    leap.play(update_auth("alice", "slow", "active", authority(2, [(KEY, 1)], waits=[(5, 1)])))
    leap.play(Action("eosio", "linkauth", "alice", name("alice", "probe", "run", "slow")))
    waiting = run("probe", times, claims="alice@slow")
    for delay in (0, 4, 3888001):
        leap.play(waiting, delay=delay)
    leap.play(waiting, delay=5, context_free=[run("probe", do("printi", 1), claims="")], then_wait=5)
    leap.play(run("probe", FAIL), delay=1, then_wait=2)
    leap.play_deferred()
    identity = leap.play(waiting, delay=50)
    for claims, canceller, which in [
        ("alice", "slow", bytes(16) + identity[16:]), ("alice", "active", identity), ("probe", "slow", identity),
        ("alice@slow", "slow", identity), ("alice", "slow", identity),
    ]:  # fmt: skip
        leap.play(Action("eosio", "canceldelay", claims, name("alice", canceller) + which))
    leap.play(update_auth("probe", "slow", "active", authority(1, waits=[(5, 1)])))
    leap.play(Action("eosio", "linkauth", "probe", name("probe", "alice", "", "slow")))
    inline = do("send_inline", Action("alice", "late", "probe@slow").packed())
    leap.play(run("probe", inline))
    leap.play(run("probe", send(9, "probe", transaction(run("probe", inline)))), then_wait=5)
    leap.play_deferred()


def pointers(leap: Leap) -> None:
    for kind, size in INDICES.items():
        key = struct.pack("<d", 500.25) if kind == "idx_double" else bytes(range(1, size + 1))
        words = [2] if kind == "idx256" else []
        leap.play(run("probe", poke(64, key), do(f"db_{kind}_store", 1, size, "probe", 0x7172737475, 64, *words)))
        leap.play(run("probe", poke(64, key), do(f"db_{kind}_store", 1, size, "nobody", 9, 64, *words)))
        for search in ("lowerbound", "upperbound", "find_secondary"):
            script = b""
            for secondary, primary in [(0, 0), (0, 4), (8, 8), (8, 12), (4, 8), (4, 4), (4, 0), (16, 12), (1, 3)]:
                script += poke(128, bytes(64)) + poke(128 + secondary, key if search == "find_secondary" else b"")
                script += do(f"db_{kind}_{search}", "probe", 1, size, 128 + secondary, *words, 128 + primary)
                script += dump(128, 48)
            leap.play(run("probe", script))
    for to in (64, 65, 70):
        leap.play(run("probe", poke(64, bytes(range(40))), do("sha256", 64, 40, to), dump(64, 48)))
    for addresses in [(8, 16, 24), (8, 8, 8), (9, 8, 12), (12, 9, 8), (8, 12, 16), (0, 8, 16), (8, 16, 131068)]:
        limits = do("set_resource_limits", "alice", 0x111111, 0x2222222222222222, 0x3333333333333333)
        leap.play(run("boss", limits, do("get_resource_limits", "alice", *addresses), dump(0, 32)))
    for address, room in [(8, 0), (8, 3), (9, 8), (8, 20), (131072 - 64, 8), (131072 - 63, 8)]:
        leap.play(run("probe", do("get_active_producers", address, room), dump(0, 32)))
    looks = b"".join(
        do(f"db_{verb}_i64", 0, scope, table, 0)
        for verb in ("find", "lowerbound")
        for scope in (0, "probe")
        for table in range(6)
    )
    leap.play(run("probe", looks), note="the empty name has no tables")


def record(leap: Leap) -> None:
    leap.create("alice")
    leap.deploy_callers("probe", "other", "boss")
    make_privileged(leap, "boss")
    transactions(leap)
    pointers(leap)
    deferred(leap)
    contexts(leap)
