"""The native actions, and what the permission checks make of the accounts that they leave."""

from caller import do, dump
from leap import BY_KEY, KEY, OTHER_KEYS, Leap, new_account, run, set_code, update_auth
from packing import Action, authority, blob, levels, name, transaction, vector
from wasm import module

A, B, C = sorted(OTHER_KEYS[:3])
R1 = b"\1" + A[1:]
WEBAUTHN = b"\2" + A[1:] + b"\1" + blob(b"b.example")
AUTHORITIES = {
    "no threshold": authority(0, [(A, 1)]),
    "out of reach": authority(3, [(A, 1), (B, 1)]),
    "keys out of order": authority(1, [(B, 1), (A, 1)]),
    "a key twice": authority(1, [(A, 1), (A, 1)]),
    "high bytes sort last": authority(1, [(b"\0\2" + b"\x7f" * 32, 1), (b"\0\2" + b"\x80" * 32, 1)]),
    "a weight of nothing": authority(1, [(A, 0), (B, 1)]),
    "three kinds of key": authority(1, [(A, 1), (R1, 1), (WEBAUTHN, 1)]),
    "kinds out of order": authority(1, [(R1, 1), (A, 1)]),
    "sites sort as text": authority(1, [(WEBAUTHN[:35] + blob(b"aaaaaaaaaaaa.example"), 1), (WEBAUTHN, 1)]),
    "a key with no site": authority(1, [(WEBAUTHN[:35] + b"\0", 1)]),
    "an unknown presence": authority(1, [(WEBAUTHN[:34] + b"\7\1a", 1)]),
    "a fourth kind of key": authority(1, [(b"\3" + A[1:], 1)]),
    "a padded kind": authority(1, [(b"\x80\0" + A[1:], 1)]),
    "accounts out of order": authority(1, accounts=[("bob", 1), ("alice", 1)]),
    "an unknown account": authority(1, accounts=[("nobody", 1)]),
    "an unknown permission": authority(1, accounts=[("bob@none", 1)]),
    "an empty permission": authority(1, accounts=[("bob@", 1)]),
    "code": authority(1, accounts=[("bob@eosio.code", 1), ("bob@owner", 1)]),
    "no wait": authority(1, waits=[(0, 1)]),
    "waits out of order": authority(1, waits=[(2, 1), (1, 1)]),
    "the longest wait": authority(1, waits=[(3888000, 1)]),
    "too long a wait": authority(1, waits=[(3888001, 1)]),
    "cut short": BY_KEY[:-2],
    "with more after it": BY_KEY + b"more",
}


def native(action: str, claims: str, *names: str, rest: bytes = b"") -> Action:
    return Action("eosio", action, claims, name(*names) + rest)


def accounts(leap: Leap) -> None:
    for account, creator in [
        ("carol", "alice"), ("carol", "alice"), ("", "alice"), ("thirteenchara", "eosio"),
        ("eosio.mine", "alice"), ("eosio.mine", "eosio"), ("eosiomine", "alice"), ("a.b", "alice"), (".lead", "alice"),
    ]:  # fmt: skip
        leap.play(new_account(account, creator), note=f"{creator} makes {account!r}")
    leap.play(native("newaccount", "bob", "alice", "dave", rest=BY_KEY * 2), note="another's authority")
    leap.play(new_account("selfish", active=authority(accounts=[("selfish@owner", 1)])))
    leap.play(new_account("selfless", active=authority(accounts=[("selfless@other", 1)])))
    leap.play(new_account("erin"), run("probe", do("is_account", "erin"), do("get_account_creation_time", "erin")))
    leap.play(new_account("frank"), run("probe", claims="frank"), note="claims are checked before any action")
    for number, (note, auth) in enumerate(AUTHORITIES.items()):
        leap.play(new_account("new" + "abcdefghijklmnopqrstuvwxyz"[number], active=auth), note=note)
        leap.play(update_auth("alice", "trial", "active", auth), note=note)

    code_hash = run("probe", do("get_code_hash", "alice", 0, 64, 64), dump(64, 43))
    for code in (b"", module(), module(), module(pages=2), b"\0asm", b"", b""):
        leap.play(set_code("alice", code), code_hash)
    for machine in (b"\1\0", b"\0\1"):
        leap.play(native("setcode", "alice", "alice", rest=machine + blob(module())))
    leap.play(native("setcode", "bob", "alice", rest=bytes(2) + blob(module())))
    for claims, abi in [("alice", b"any bytes"), ("alice", b"any"), ("bob", b""), ("alice", b"any")]:
        leap.play(native("setabi", claims, "alice", rest=blob(abi)))
    for action in ("newaccount", "setcode", "setabi", "updateauth", "deleteauth", "linkauth", "unlinkauth"):
        leap.play(native(action, "alice", "alice"), note="too little data")
        leap.play(native(action, "", "alice"), read_only=True)
    leap.play(native("canceldelay", "", "alice"), read_only=True)
    leap.play(run("probe", do("send_context_free_inline", native("setabi", "", "probe", rest=b"\0").packed())))
    leap.play(run("probe", do("send_inline", native("setabi", "probe", "probe", rest=b"\1x").packed())))
    leap.play(Action("probe", "newaccount", "probe"), native("unknown", "alice"), note="no native actions")


def permissions(leap: Leap) -> None:
    for permission, parent, claims in [
        ("low", "active", "bob"), ("lower", "low", "bob@low"), ("low", "active", "bob@lower"),
        ("low", "active", "bob@low"), ("low", "owner", "bob@owner"), ("owner", "", "bob"), ("owner", "", "bob@owner"),
        ("owner", "active", "bob@owner"), ("active", "low", "bob"), ("active", "", "bob"), ("new", "", "bob"),
        ("new", "none", "bob"), ("", "active", "bob"), ("eosio.x", "active", "bob"), ("low", "low", "bob"),
        ("side", "owner", "bob"), ("side", "owner", "bob@owner"), ("new", "active", "alice"),
        ("new", "active", "bob alice"), ("low", "", "bob"), ("low", "none", "bob"),
    ]:  # fmt: skip
        leap.play(update_auth("bob", permission, parent, BY_KEY, claims))

    def link(claims: str, code: str, action: str, *permission: str) -> None:
        leap.play(native("linkauth" if permission else "unlinkauth", claims, "bob", code, action, *permission))

    def try_each() -> None:
        for permission in ("lower", "low", "side", "owner"):
            leap.play(run("probe", claims=f"bob@{permission}"))

    try_each()
    link("bob", "probe", "", "low")
    try_each()
    link("bob@lower", "probe", "run", "lower")
    link("bob@low", "probe", "run", "eosio.any")
    try_each()
    for arguments in [
        ("bob@side", "probe", "run", "lower"), ("bob", "probe", "run", "lower"), ("bob", "probe", "go", "none"),
        ("bob", "probe", "go", ""), ("bob", "nobody", "go", "low"), ("bob", "eosio", "updateauth", "low"),
        ("bob", "eosio", "canceldelay", "low"), ("bob", "probe", "updateauth", "low"), ("bob", "eosio", "", "low"),
        ("alice", "probe", "go", "low"), ("bob", "probe", "go", "trial"), ("bob", "probe", "go"),
        ("bob", "alice", "go"), ("bob@side", "probe", "run"), ("bob alice", "probe", "run"),
        ("bob", "eosio", "linkauth"),
    ]:  # fmt: skip
        link(*arguments)
    leap.play(update_auth("bob", "active", "owner", BY_KEY, "bob@low"), note="a link does not reach updateauth")
    for permission, claims in [("lower", "bob"), ("low", "bob"), ("active", "bob"), ("owner", "bob@owner")]:
        leap.play(native("deleteauth", claims, "bob", permission))
    for code, action in [("probe", "run"), ("probe", ""), ("probe", "updateauth"), ("eosio", "")]:
        link("bob@low", code, action)
    for permission, claims in [("low", "bob"), ("none", "bob"), ("side", "bob"), ("lower", "alice"), ("", "bob")]:
        leap.play(native("deleteauth", claims, "bob", permission))
    leap.play(native("deleteauth", "bob@lower", "bob", "lower"), note="with the permission that it deletes")
    leap.play(native("deleteauth", "bob", "bob", "lower"))
    leap.play(native("deleteauth", "bob", "bob", "low"), run("probe", do("get_permission_last_used", "bob", "low")))


def checks(leap: Leap) -> None:
    shared = authority(4, [(A, 1), (B, 2), (C, 3)], [("alice", 2), ("bob@side", 1)], [(10, 1), (20, 2)])
    leap.play(new_account("shared", active=shared))
    ring = ["ringa", "ringb", "ringc", "ringd", "ringe", "ringf", "ringg"]
    leap.create(*ring)
    for account, following in zip(ring, ring[1:] + ring[:1], strict=True):
        own = [(A, 1)] if account == ring[-1] else []
        leap.play(update_auth(account, "active", "owner", authority(1, own, [(following, 1)])))
    for keys in [(A, C), (B, C), (A, B, C), (A, B), (KEY, B), (KEY, A), (KEY, C), (KEY, A, B), (), (A, C, C)]:
        leap.play(run("probe", claims="shared"), keys=keys)
    for account in ("ringa", "ringb"):
        leap.play(run("probe", claims=account), keys=[A])
    leap.play(run("probe"), keys=[KEY, A], note="a key that is not used")
    leap.play(run("probe", claims=""), keys=[], note="no claim")

    proofs = [
        ((A, C), ""), ((A, B, C), ""), ((C, A, C), ""), ((B,), "alice"), ((B,), "alice@"), ((B,), "alice@owner"),
        ((), "shared"), ((), "shared@"), ((A,), "shared"), ((), ""), ((A,), ""), ((C,), "bob@side"), ((), "alice"),
    ]  # fmt: skip
    for seconds in (0, 10, 20, 3888000):
        script = b""
        for keys, provided in proofs:
            proof = vector(keys) if keys else b"", levels(provided) if provided else b""
            script += do("check_permission_authorization", "shared", "active", *proof, seconds * 1_000_000)
            asked = transaction(run("probe", claims="shared"), delay=seconds)
            script += do("check_transaction_authorization", asked, *proof)
        leap.play(run("probe", script))
    for account, permission, delay_us in [
        ("nobody", "active", 0), ("bob", "none", 0), ("bob", "", 0), ("", "active", 0), ("bob", "active", -1),
    ]:  # fmt: skip
        check = do("check_permission_authorization", account, permission, vector([KEY]), b"", delay_us)
        leap.play(run("probe", check))
        leap.play(run("probe", do("get_permission_last_used", account, permission)))
        leap.play(run("probe", do("get_account_creation_time", account)))
    for asked in [
        transaction(), transaction()[:-1], transaction(run("nobody", claims="bob")),
        transaction(run("probe", claims="nobody")),
        transaction(run("probe", claims="bob@none")), transaction(run("probe", claims="bob@")),
        transaction(run("probe", claims="bob@side")), transaction(update_auth("bob", "new", "none", BY_KEY)),
        transaction(update_auth("bob", "owner", "", BY_KEY)), transaction(native("updateauth", "bob")),
        transaction(native("unlinkauth", "bob", "bob", "probe", "go")),
        transaction(run("bob"), context_free=[run("alice")]),
        transaction(native("linkauth", "bob", "bob", "eosio", "linkauth", "side")),
    ]:  # fmt: skip
        leap.play(run("probe", do("check_transaction_authorization", asked, b"", levels("bob bob@side"))))
    for keys_data, levels_data in [(b"\1", b""), (b"", b"\1"), (b"\xff\xff\x7f", b""), (b"\1\3" + A[1:], b"")]:
        leap.play(run("probe", do("check_permission_authorization", "bob", "active", keys_data, levels_data, 0)))
    used = b"".join(do("get_permission_last_used", *each) for each in [("bob", "side"), ("shared", "owner")])
    for claims in ("bob@owner", "shared", "probe", "probe"):
        script = used + do("get_permission_last_used", "probe", "active") + do("get_account_creation_time", "eosio")
        leap.play(run("probe", script, claims=claims), keys=(A, C) if claims == "shared" else (KEY,))


def record(leap: Leap) -> None:
    leap.create("alice", "bob")
    leap.deploy_callers("probe")
    accounts(leap)
    permissions(leap)
    checks(leap)
