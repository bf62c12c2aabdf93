"""Writes Wasm binaries, since Leap takes no text."""

from collections.abc import Iterable, Sequence

from packing import blob, length, vector

I32, I64, END = b"\x7f", b"\x7e", b"\x0b"
TYPES = {"i": I32, "l": I64}


def signed(value: int) -> bytes:
    return bytes([value & 127]) if -64 <= value < 64 else bytes([value & 127 | 128]) + signed(value >> 7)


def i32(value: int) -> bytes:
    return b"\x41" + signed(value)


def i64(value: int) -> bytes:
    return b"\x42" + signed(value)


def call(function: int) -> bytes:
    return b"\x10" + length(function)


def function_type(signature: str) -> bytes:
    """Reads `parameters:results`, with `i` for an i32 and `l` for an i64."""
    return b"\x60" + b"".join(vector(TYPES[letter] for letter in side) for side in signature.split(":"))


def body(code: bytes = b"", local_sets: Iterable[tuple[int, bytes]] = ()) -> bytes:
    return blob(vector(length(count) + kind for count, kind in local_sets) + code + END)


def module(
    apply: bytes = body(),
    *,
    imports: Sequence[tuple[str, str]] = (),
    functions: Sequence[tuple[str, bytes]] = (),
    pages: int | None = 1,
    table: int | None = None,
    global_values: Sequence[bytes] = (),
    exports: Sequence[bytes] = (),
    elements: Sequence[bytes] = (),
    data: Sequence[tuple[int, bytes]] = (),
    entry: tuple[str, str] = ("apply", "lll:"),
) -> bytes:
    """The functions are numbered thus: the imports, `apply`, and then the others."""
    defined = [(entry[1], apply), *functions]
    types = list(dict.fromkeys([each for _, each in imports] + [each for each, _ in defined]))
    sections = {
        1: [function_type(each) for each in types],
        2: [blob(b"env") + blob(field.encode()) + b"\0" + length(types.index(each)) for field, each in imports],
        3: [length(types.index(each)) for each, _ in defined],
        4: [] if table is None else [b"\x70\0" + length(table)],
        5: [] if pages is None else [b"\0" + length(pages)],
        6: list(global_values),
        7: [blob(entry[0].encode()) + b"\0" + length(len(imports)), *exports],
        9: list(elements),
        10: [code for _, code in defined],
        11: [b"\0" + i32(address) + END + blob(content) for address, content in data],
    }
    return b"\0asm\1\0\0\0" + b"".join(bytes([kind]) + blob(vector(items)) for kind, items in sections.items() if items)
