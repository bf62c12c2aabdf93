"""Antelope's packed encoding, as far as the recordings need it."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

ALPHABET = ".12345abcdefghijklmnopqrstuvwxyz"


def name_value(text: str) -> int:
    digits = [ALPHABET.index(letter) for letter in text.ljust(13, ".")]
    return sum(digit << (59 - 5 * place) for place, digit in enumerate(digits[:12])) | digits[12]


def name(*texts: str) -> bytes:
    return b"".join(u64(name_value(text)) for text in texts)


def u16(value: int) -> bytes:
    return struct.pack("<H", value)


def u32(*values: int) -> bytes:
    return b"".join(struct.pack("<I", value % 2**32) for value in values)


def u64(*values: int) -> bytes:
    return b"".join(struct.pack("<Q", value % 2**64) for value in values)


def length(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + length(value >> 7)


def blob(data: bytes) -> bytes:
    return length(len(data)) + data


def vector(items: Iterable[bytes]) -> bytes:
    listed = list(items)
    return length(len(listed)) + b"".join(listed)


def symbol(code: str) -> bytes:
    return b"\x04" + code.encode().ljust(7, b"\0")


def asset(amount: float, code: str = "EOS") -> bytes:
    return u64(round(amount * 10_000)) + symbol(code)


def level(text: str) -> tuple[str, str]:
    """Reads `actor@permission`, where `actor` alone stands for `actor@active`."""
    actor, at, permission = text.partition("@")
    return actor, permission if at else "active"


def levels(text: str) -> bytes:
    return vector(name(*level(each)) for each in text.split())


def authority(
    threshold: int = 1,
    keys: Iterable[tuple[bytes, int]] = (),
    accounts: Iterable[tuple[str, int]] = (),
    waits: Iterable[tuple[int, int]] = (),
) -> bytes:
    return (
        u32(threshold)
        + vector(key + u16(weight) for key, weight in keys)
        + vector(name(*level(account)) + u16(weight) for account, weight in accounts)
        + vector(u32(seconds) + u16(weight) for seconds, weight in waits)
    )


@dataclass
class Action:
    account: str
    name: str
    claims: str = ""
    data: bytes = b""

    def packed(self) -> bytes:
        return name(self.account, self.name) + levels(self.claims) + blob(self.data)


def transaction(
    *actions: Action,
    expiration: int = 0,
    reference: bytes = bytes(6),
    delay: int = 0,
    context_free: Iterable[Action] = (),
    extensions: Iterable[tuple[int, bytes]] = (),
) -> bytes:
    return (
        u32(expiration)
        + reference
        + bytes(2)
        + length(delay)
        + vector(action.packed() for action in context_free)
        + vector(action.packed() for action in actions)
        + vector(u16(kind) + blob(data) for kind, data in extensions)
    )
