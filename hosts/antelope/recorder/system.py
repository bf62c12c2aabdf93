"""The contracts that govern real chains: the system contract, multisig, wrap and bios."""

from leap import BY_KEY, KEY, OTHER_KEYS, Leap, new_account, set_code, update_auth
from packing import Action, asset, authority, blob, levels, name, symbol, transaction, u16, u32, u64, vector

DAY = 86400
FUNDS = ["bpay", "names", "ram", "ramfee", "saving", "stake", "vpay", "rex", "reserv"]
PRODUCERS = [f"producer{letter}" for letter in "abcdefghijklmnopqrstu"]


def transfer(sender: str, receiver: str, amount: float, memo: bytes = b"") -> Action:
    return Action("eosio.token", "transfer", sender, name(sender, receiver) + asset(amount) + blob(memo))


def by(actor: str, action: str, *data: bytes) -> Action:
    """An action of the system contract whose first argument is its actor."""
    return Action("eosio", action, actor, name(actor) + b"".join(data))


def buy_ram(payer: str, receiver: str, amount: float) -> Action:
    return by(payer, "buyram", name(receiver), asset(amount))


def stake(payer: str, receiver: str, amount: float, gives: bool = False) -> Action:
    return by(payer, "delegatebw", name(receiver), asset(amount) * 2, bytes([gives]))


def vote(voter: str, producers: list[str], proxy: str = "") -> Action:
    return by(voter, "voteproducer", name(proxy), vector(map(name, producers)))


def start_token(leap: Leap) -> None:
    leap.create("eosio.token")
    leap.play(set_code("eosio.token", leap.file("eosio.token.wasm")))
    leap.play(
        Action("eosio.token", "create", "eosio.token", name("eosio") + asset(10**10)),
        Action("eosio.token", "issue", "eosio", name("eosio") + asset(10**9) + b"\0"),
    )


def start_system(leap: Leap) -> None:
    leap.create(*(f"eosio.{fund}" for fund in FUNDS))
    start_token(leap)
    leap.notes_onblock = True
    leap.play(set_code("eosio", leap.file("eosio.system.wasm")))
    leap.play(buy_ram("eosio", "eosio", 1), note="before init")
    for _ in range(2):
        leap.play(Action("eosio", "init", "eosio", b"\0" + symbol("EOS")))


def join(account: str, creator: str = "eosio") -> list[Action]:
    ram = by(creator, "buyrambytes", name(account), u32(20000))
    return [new_account(account, creator), ram, stake(creator, account, 100_000, gives=True)]


def record_system(leap: Leap) -> None:
    start_system(leap)
    leap.play(new_account("penniless111"), note="an account with no RAM")
    for account in ("alice", "bob", "carol"):
        leap.play(*join(account), transfer("eosio", account, 250_000_000))
    leap.play(*join("short", "alice"), note="a short name needs a bid")
    leap.play(*join("twelveletter", "alice"))
    leap.play(Action("eosio", "setabi", "alice", name("alice") + blob(b"an abi")))
    leap.play(set_code("alice", leap.file("eosio.token.wasm")), note="more code than RAM")

    leap.play(buy_ram("alice", "alice", 100))
    leap.play(buy_ram("alice", "bob", 0.5))
    leap.play(buy_ram("alice", "nobody", 1))
    leap.play(buy_ram("alice", "alice", -1))
    for size in (1000, 10**9):
        leap.play(by("alice", "sellram", u64(size)))
    leap.play(by("carol", "sellram", u64(19000)), note="RAM that is in use")
    leap.play(Action("eosio", "setram", "eosio", u64(65 << 30)), Action("eosio", "setramrate", "eosio", u16(1024)))
    leap.play(by("alice", "bidname", name("prize"), asset(1)))
    leap.play(by("bob", "bidname", name("prize"), asset(2)))
    leap.play_deferred()

    leap.play(*(action for each in PRODUCERS for action in join(each)))
    leap.play(*(by(each, "regproducer", KEY, blob(b"https://example.com"), u16(0)) for each in PRODUCERS))
    leap.play(stake("alice", "alice", 80_000_000), stake("bob", "bob", 20_000_000), stake("bob", "carol", 50))
    leap.play(by("alice", "undelegatebw", name("alice"), asset(1) * 2), note="before the chain is activated")
    leap.play(vote("alice", PRODUCERS[::-1]))
    leap.play(vote("alice", ["bob"]))
    leap.play(vote("alice", PRODUCERS))
    leap.play(by("carol", "regproxy", b"\1"), vote("carol", PRODUCERS[:3]))
    leap.play(vote("bob", [], "carol"), then_wait=70)
    for _ in range(6):
        leap.wait()
    leap.play(by("bob", "undelegatebw", name("carol"), asset(20) * 2))
    leap.play(by("bob", "undelegatebw", name("bob"), asset(5) * 2))
    leap.play(by("bob", "refund"), then_wait=3 * DAY)
    leap.play_deferred()
    for producer in (*PRODUCERS[:2], PRODUCERS[0]):
        leap.play(by(producer, "claimrewards"))

    for account in ("alice", "bob", "carol"):
        leap.play(by(account, "deposit", asset(1_000_000)))
        leap.play(by(account, "buyrex", asset(500_000)))
    leap.play(by("alice", "unstaketorex", name("alice"), asset(100) * 2))
    leap.play(by("carol", "rentcpu", name("bob"), asset(10), asset(15)))
    leap.play(by("carol", "rentnet", name("carol"), asset(5), asset(0)))
    leap.play(by("carol", "fundcpuloan", u64(1), asset(3)), by("carol", "defcpuloan", u64(1), asset(1)))
    leap.play(by("alice", "sellrex", asset(1000, "REX")), note="before it matures")
    leap.play(buy_ram("bob", "bob", 1000), by("bob", "mvtosavings", asset(10**6, "REX")), then_wait=6 * DAY)
    leap.play(by("alice", "sellrex", asset(10**9, "REX")), by("alice", "updaterex"))
    leap.play(by("bob", "mvfrsavings", asset(10**5, "REX")), by("bob", "consolidate"), then_wait=25 * DAY)
    leap.play(by("bob", "rexexec", u16(5)))
    for amount in (10**7, 1000):
        leap.play(by("alice", "withdraw", asset(amount)))
    leap.play(by("carol", "closerex"))
    leap.play(Action("eosio", "setacctram", "eosio", name("carol") + b"\1" + u64(99999)))
    leap.play(Action("eosio", "rmvproducer", "eosio", name(PRODUCERS[3])), by(PRODUCERS[4], "unregprod"))


def record_governance(leap: Leap) -> None:
    leap.create("alice", "bob", "carol", "eosio.msig", "eosio.wrap")
    start_token(leap)
    for contract in ("msig", "wrap"):
        leap.play(set_code(f"eosio.{contract}", leap.file(f"eosio.{contract}.wasm")))
    leap.play(set_code("eosio", leap.file("eosio.bios.wasm")))
    leap.play(*(Action("eosio", "setpriv", "eosio", name(each) + b"\1") for each in ("eosio.msig", "eosio.wrap")))
    leap.play(new_account("joint", active=authority(2, accounts=[("alice", 1), ("bob", 1), ("carol", 1)])))
    leap.play(transfer("eosio", "joint", 100))

    def propose(title: str, requested: str, *actions: Action, lasts: int = 1000, delay: int = 0) -> None:
        expiration = leap.chain.pending_block_time() // 10**6 + lasts
        packed = transaction(*actions, expiration=expiration, delay=delay)
        leap.play(Action("eosio.msig", "propose", "alice", name("alice", title) + levels(requested) + packed))

    def approve(title: str, actor: str, verb: str = "approve") -> None:
        leap.play(Action("eosio.msig", verb, actor, name("alice", title, actor, "active")))

    def finish(title: str, verb: str = "exec") -> None:
        leap.play(Action("eosio.msig", verb, "carol", name("alice", title, "carol")))
        leap.play_deferred()

    payment = transfer("joint", "carol", 10)
    propose("pay", "alice", payment)
    propose("pay", "alice bob", payment, lasts=-5)
    for _ in range(2):
        propose("pay", "alice bob", payment)
    for actor, verb in [("alice", "approve"), ("carol", "approve"), ("bob", "approve"), ("bob", "unapprove")]:
        approve("pay", actor, verb)
    finish("pay")
    finish("pay", "cancel")
    approve("pay", "bob")
    for _ in range(2):
        finish("pay")
    for title, action, delay in [("much", transfer("joint", "carol", 999), 0), ("later", payment, 2)]:
        propose(title, "alice bob", action, delay=delay)
        approve(title, "alice")
        approve(title, "bob")
        finish(title)
    leap.wait(3)
    leap.play_deferred()
    propose("stale", "alice bob", payment)
    approve("stale", "alice")
    approve("stale", "bob")
    leap.play(Action("eosio.msig", "invalidate", "bob", name("bob")))
    finish("stale")
    leap.wait(2000)
    finish("stale", "cancel")

    seizure = transaction(update_auth("bob", "owner", "", authority(keys=[(OTHER_KEYS[0], 1)]), "bob@owner"))
    for claims in ("alice", "alice eosio.wrap"):
        leap.play(Action("eosio.wrap", "exec", claims, name("alice") + seizure))
    leap.play_deferred()
    for key in (KEY, OTHER_KEYS[0]):
        leap.play(update_auth("bob", "owner", "", BY_KEY, "bob@owner"), keys=[key])

    schedule = vector(name(each) + b"\0" + u32(1) + vector([KEY + u16(1)]) for each in ("alice", "bob"))
    leap.play(Action("eosio", "setprods", "eosio", schedule))
    leap.play(Action("eosio", "setalimits", "eosio", name("bob") + u64(9000, 5, 6)))
    leap.play(Action("eosio", "setabi", "carol", name("carol") + blob(b"an abi")))
    leap.play(Action("eosio", "reqactivated", "carol", bytes(32)))
    for _ in range(2):
        leap.play(Action("eosio", "reqauth", "eosio.prods", name("eosio.prods")))
