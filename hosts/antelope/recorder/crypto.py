"""The imports that the EVM contract needs, and key recovery, with good input and bad."""

import base64
import hashlib
import random

from caller import do, dump, poke
from leap import KEY, Leap, run, sign
from packing import blob, u64

RANDOM = random.Random(19)
FIELD = 0x30644E72E131A029B85045B68181585D97816A916871CA8D3C208C16D87CFD47
GROUP = 0x30644E72E131A029B85045B68181585D2833E84879B9709143E1F593F0000001
K1_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
R1_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
R1_BASE_X = 0x6B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296


def words(*values: int) -> bytes:
    return b"".join(value.to_bytes(32) for value in values)


G1, MINUS_G1, INFINITY = words(1, 2), words(1, FIELD - 2), bytes(64)
G2 = words(
    0x198E9393920D483A7260BFB731FB5D25F1AA493335A9E71297E485B7AEF312C2,
    0x1800DEEF121F1E76426A00665E5C4479674322D4F75EDADD46DEBD5CD992F6ED,
    0x090689D0585FF075EC9E99AD690C3395BC4B313370B38EF355ACDADCD122975B,
    0x12C85EA5DB8C6DEB4AAB71808DCB408FE3D1E7690C43D37B4CE6CC0166FA7DAA,
)
BAD_G1 = [
    words(1, 3),
    words(FIELD + 1, 2),
    words(1, FIELD + 2),
    words(FIELD, FIELD),
    words(0, 1),
    G1[1:],
    G1 + b"\0",
    b"",
]


def outside_the_subgroup() -> bytes:
    """A point of the twist y² = x³ + 3/(9 + i) with a small real x, which is all but never in G2."""
    root, ninth = (FIELD + 1) // 4, 3 * pow(82, -1, FIELD)
    for x in range(1, 99):
        real, imaginary = (x**3 + 9 * ninth) % FIELD, -ninth % FIELD
        norm = pow(real**2 + imaginary**2, root, FIELD)
        u = pow((real + norm) * pow(2, -1, FIELD), root, FIELD)
        v = imaginary * pow(2 * u, -1, FIELD) % FIELD
        if (u * u - v * v) % FIELD == real:
            return words(0, x, v, u)
    raise ArithmeticError("no point was found")


def into(function: str, *arguments: int | bytes, room: int) -> bytes:
    return poke(8, b"\xee" * (room + 1)) + do(function, *arguments, 8, room) + dump(8, room + 1)


def curve(leap: Leap) -> None:
    points = [G1, MINUS_G1, INFINITY, *BAD_G1]
    leap.play(run("probe", *(into("alt_bn128_add", G1, point, room=64) for point in points)))
    leap.play(run("probe", *(into("alt_bn128_add", point, INFINITY, room=64) for point in points)))
    leap.play(run("probe", *(into("alt_bn128_mul", point, words(77), room=64) for point in points)))
    scalars = [words(each) for each in (0, 1, GROUP - 1, GROUP, GROUP + 2, 2**256 - 1)] + [b"", b"\2", bytes(33)]
    leap.play(run("probe", *(into("alt_bn128_mul", G1, scalar, room=64) for scalar in scalars)))
    for room in (0, 63, 70):
        leap.play(
            run("probe", into("alt_bn128_add", G1, G1, room=room), into("alt_bn128_mul", G1, words(2), room=room))
        )
    stray = outside_the_subgroup()
    for pairs in [
        b"", G1 + G2, G1 + G2 + MINUS_G1 + G2, G1 + G2 + G1 + G2, INFINITY + G2, G1 + bytes(128), (G1 + G2)[:-1],
        G1 + stray, INFINITY + stray, BAD_G1[0] + bytes(128), G1 + G2[:-1] + b"\0", G1 + G2[32:64] + G2[:32] + G2[64:],
        G1 + words(int.from_bytes(G2[:32]) + FIELD) + G2[32:], (G1 + G2) * 9 + (MINUS_G1 + G2) * 9,
    ]:  # fmt: skip
        leap.play(run("probe", do("alt_bn128_pair", pairs)))


def arithmetic(leap: Leap) -> None:
    numbers = [b"", b"\0", b"\1", b"\0\2", b"\xff\xff"]
    for modulus in [*numbers, b"\0\0\0\7"]:
        cases = [
            (base, exponent)
            for base in numbers
            for exponent in numbers
            if len(exponent) <= max(len(base), len(modulus))
        ]
        leap.play(run("probe", *(into("mod_exp", *case, modulus, room=4) for case in cases)))
    for size, last in [(32, 1), (33, 2), (128, 0), (256, 255)]:
        modulus = RANDOM.randbytes(size - 1) + bytes([last])
        leap.play(run("probe", into("mod_exp", RANDOM.randbytes(size), RANDOM.randbytes(size), modulus, room=size)))
    leap.play(run("probe", into("mod_exp", RANDOM.randbytes(99), b"\3", b"\1\1", room=2)))
    leap.play(run("probe", into("mod_exp", b"\2", b"\3", b"\1\1", room=1)))

    good = [RANDOM.randbytes(64), RANDOM.randbytes(128), u64(3), u64(2**63)]
    for rounds in (0, 1, 12, 1000):
        leap.play(run("probe", *(into("blake2_f", rounds, *good, final, room=64) for final in (0, 1, 2, 257))))
    for place, each in enumerate(good):
        wrong = [[*good[:place], changed, *good[place + 1 :]] for changed in (each[1:], each + b"\0")]
        leap.play(run("probe", *(into("blake2_f", 12, *inputs, 1, room=64) for inputs in wrong)))
    leap.play(run("probe", *(into("blake2_f", 12, *good, 1, room=room) for room in (63, 65))))
    for size, room in [(0, 32), (135, 32), (136, 40), (137, 5), (20000, 32), (3, 0)]:
        calls = (do("sha3", 4096, size, 8, room, kind) + dump(8, 40) for kind in (0, 1, 2))
        leap.play(run("probe", poke(4096, b"abc"), *calls))
    for script in [
        do("sha3", 8, 32, 39, 32, 0), do("sha3", 8, 32, 40, 32, 0), do("sha3", 9, 0, 8, 32, 0),
        do("sha3", 0, 1, 1, 32, 0),
        do("sha3", 131071, 2, 8, 32, 0), do("sha3", 8, 1, 131071, 32, 0), do("alt_bn128_add", 8, 64, 8, 64, 99, 64),
        do("alt_bn128_mul", 8, 64, 80, 32, 71, 9), do("mod_exp", 8, 1, 9, 1, 10, 1, 8, 1), do("alt_bn128_pair", 8, -1),
        do("k1_recover", 8, 65, 72, 32, 200, 65), do("blake2_f", 1, 8, 64, 80, 128, 300, 8, 300, 8, 0, 400, 64),
    ]:  # fmt: skip
        leap.play(run("probe", script), note="where the arguments lie")


def recovery(leap: Leap) -> None:
    digest = hashlib.sha256(b"tierce").digest()
    signature = sign(digest, KEY)[1:]
    r, s = int.from_bytes(signature[1:33]), int.from_bytes(signature[33:])
    changed = [bytes([header]) + signature[1:] for header in (0, 26, 27, 28, 29, 30, 31, 32, 34, 35, 255)]
    scalars = [(r, K1_ORDER - s), (0, s), (r, 0), (K1_ORDER, s), (r, K1_ORDER), (5, s), (2, s)]
    changed += [bytes([header]) + words(*each) for each in scalars for header in (27, 29)]
    leap.play(run("probe", *(into("k1_recover", each, digest, room=65) for each in [*changed, signature[1:], b""])))
    digests = [digest[1:], digest + b"\0", bytes(32), b"\xff" * 32]
    leap.play(run("probe", *(into("k1_recover", signature, each, room=65) for each in digests)))
    leap.play(run("probe", *(into("k1_recover", signature, digest, room=room) for room in (64, 66))))

    def recover(packed: bytes, note: str = "") -> None:
        leap.play(run("probe", poke(200, digest), into("recover_key", 200, packed, room=60)), note=note)

    for each in changed[10:]:
        recover(b"\0" + each)
    for header, x, y in [
        (31, R1_BASE_X, 0), (32, R1_BASE_X, 5), (31, 0, 5), (31, R1_ORDER, 5), (31, R1_ORDER + 3, 5), (33, 3, 5),
        (33, 0, 5), (31, R1_BASE_X, R1_ORDER // 2), (31, R1_BASE_X, R1_ORDER // 2 + 1), (27, R1_BASE_X, 5), (31, 1, 5),
        (31, R1_BASE_X, int.from_bytes(digest)), (32, R1_BASE_X, int.from_bytes(digest)), (31, 2**256 - 1, 5),
    ]:  # fmt: skip
        recover(bytes([1, header]) + words(x, y))

    challenge = base64.urlsafe_b64encode(digest).rstrip(b"=")

    def webauthn(
        extra: bytes = b"",
        *,
        text: bytes = challenge,
        site: bytes = b"a.b",
        s: int = 5,
        header: int = 31,
        after: bytes = b"",
    ) -> None:
        client = b'{"type":"webauthn.get","challenge":"%s","origin":"https://%s"%s}%s' % (text, site, extra, after)
        authenticator = hashlib.sha256(site.split(b":")[0]).digest() + b"\5" + bytes(4)
        recover(bytes([2, header]) + words(R1_BASE_X, s) + blob(authenticator) + blob(client), "webauthn")

    for extra in [
        b"", b',"type":1', b',"type":"other"', b',"x":[{"type":1}]', b',"x":"\xff"', b',"x":"\\ud800"',
        b',"x":"\\udc00"',
        b',"x":1e999', b',"x":1e308', b',"x":01', b",", b',"x":' + b"[" * 200 + b"]" * 200, b',"type\\u0000x":"other"',
        b',"x":"\\u00e9\\ud83d\\ude00\\/"', b',"x":"\t"', b',"x":"\\q"', b',"x":[1,]', b',"x":-', b',"x":tru',
        b',"x":[true,false,null,-0.5e-3,{}]', b',"x":1.', b',"x":1e-999', b',"x":{"a"}', b',"\xff":0',
        b',"x":1' + b"0" * 400,
    ]:  # fmt: skip
        webauthn(extra)
    for after in (b" \n", b"x", b"\0x", b"{}"):
        webauthn(after=after)
    for text in (
        challenge + b"=",
        challenge + b"==",
        challenge + b"=A",
        challenge + b".",
        challenge + b"A",
        challenge[:-1],
        b"",
        b"!" + challenge,
    ):
        webauthn(text=text)
    for site in (b"a.b:443", b"", b"\xff"):
        webauthn(site=site)
    for value in (0, R1_ORDER - 5, R1_ORDER + 5):
        webauthn(s=value)
    webauthn(header=27)


def record(leap: Leap) -> None:
    leap.deploy_callers("probe")
    curve(leap)
    arithmetic(leap)
    recovery(leap)
