"""Modules on each side of Leap's limits, with the default ones and with the high ones."""

from caller import do
from leap import Leap, make_privileged, run, set_code
from packing import Action, blob, length, u32
from privileged import WASM_LIMITS
from wasm import END, I32, I64, body, call, i32, i64, module

HIGH = [8192, 8192, 8192, 1 << 20, 8192, 1024, 8192, 20 << 20, 20 << 20, 528, 1024]
DROP, BLOCK = b"\x1a", b"\x02\x40"


def mutable(count: int) -> list[bytes]:
    return [I64 + b"\1" + i64(0) + END] * count


def nearly_full(code: bytes) -> bytes:
    """Its locals leave 8 bytes for operands."""
    return module(body(code, [(1023, I64)]))


def recursing(depth: int) -> bytes:
    again = b"\x20\0\x04\x40\x20\0" + i32(-1) + b"\x6a" + call(1) + END
    return module(body(i32(depth) + call(1)), functions=[("i:", body(again, [(2000, I32)]))])


def growing(pages: int) -> bytes:
    return module(body(i32(pages) + b"\x40\0\xac" + call(0)), imports=[("printi", "l:")])


def at_the_limits(limits: list[int]) -> dict[str, bytes]:
    cases: dict[str, bytes] = {}
    for past in (0, 1):
        cases |= {
            f"mutable globals + {past}": module(global_values=mutable(limits[0] // 8 + past)),
            f"table + {past}": module(table=limits[1] + past),
            f"data + {past}": module(pages=17, data=[(limits[3] - 1 + past, b"x")]),
            f"pages + {past}": module(pages=limits[9] + past),
            f"growth + {past}": growing(limits[9] - 1 + past),
        }
    return cases


def shapes() -> dict[str, bytes]:
    cases: dict[str, bytes] = {}
    for past in (0, 1):
        cases |= {
            f"functions + {past}": module(functions=[(":", body())] * (8191 + past)),
            f"globals + {past}": module(global_values=[I32 + b"\0" + i32(0) + END] * (8192 + past)),
            f"data segments + {past}": module(data=[(0, b"")] * (8192 + past)),
            f"element segments + {past}": module(table=1, elements=[b"\0" + i32(0) + END + b"\0"] * (8192 + past)),
            f"imports + {past}": module(imports=[("abort", ":")] * (8192 + past)),
            f"nesting + {past}": module(body(BLOCK * (1023 + past) + END * (1023 + past))),
            f"name + {past}": module(exports=[blob(b"n" * (8192 + past)) + b"\0\0"]),
            f"locals + {past}": module(body(b"", [(1023, I64), (2 + past, I32)])),
            f"operands + {past}": module(body(i32(0) * (2048 + past) + DROP * (2048 + past))),
        }
    return cases | {
        "a sum": nearly_full(i32(1) + i32(1) + b"\x6a\xac" + DROP),
        "a widened operand": nearly_full(i32(1) + i32(1) + b"\xac" + DROP * 2),
        "a loaded operand": nearly_full(i32(1) + i32(1) + b"\x29\0\0" + DROP * 2),
        "a block's result": nearly_full(i32(1) + b"\x02\x7e\0" + END + DROP * 2),
        "dead operands": nearly_full(b"\x0f" + i64(1) * 3 + DROP * 3),
        "dead operands in a block": nearly_full(b"\x0f" + BLOCK + i64(1) * 3 + DROP * 3 + END),
        "operands after dead code": nearly_full(BLOCK + i64(1) + b"\x0c\0" + END + i64(1) + DROP),
        "operands after two returns": nearly_full(BLOCK + b"\x0f\x0f" + END + i64(1) * 3 + DROP * 3),
        "operands after a branch": nearly_full(b"\x02\x7f" + i32(1) + b"\x0c\0" + END + i32(1) + DROP * 2),
        "a select": nearly_full(b"\x0f" + b"\x1b" + DROP),
        "operands in an else": nearly_full(i32(1) + b"\x04\x40\x0f\x05" + i64(1) * 2 + DROP * 2 + END),
        "a wide parameter": nearly_full(i32(1) + b"\x20\0" + DROP * 2),
        "an exported mutable global": module(global_values=mutable(1), exports=[blob(b"g") + b"\3\0"]),
        "1,001 parameters": module(body(i32(1) * 1001 + call(1)), functions=[("i" * 1001 + ":", body())]),
        "2,048 parameters": module(body(i32(1) * 2048 + call(1)), functions=[("i" * 2048 + ":", body())]),
        "250 large frames": recursing(249),
        "an unknown import": module(imports=[("nothing", ":")]),
        "a wrong signature": module(imports=[("expiration", "i:i")]),
        "no apply": module(entry=("main", "lll:")),
        "a wrong apply": module(entry=("apply", "ll:")),
        "no memory": module(pages=None),
        "nothing printed from no memory": module(body(i32(0) * 2 + call(0)), imports=[("prints_l", "ii:")], pages=None),
        "nothing printed from no pages": module(body(i32(0) * 2 + call(0)), imports=[("prints_l", "ii:")], pages=0),
        "data past the memory": module(pages=0, data=[(0, b"x")]),
        "data at a negative address": module(data=[(-1, b"")]),
        "elements past the table": module(table=0, elements=[b"\0" + i32(0) + END + length(1) + b"\0"]),
        "sign extension": module(body(i32(0) + b"\xc0" + DROP)),
        "a large offset": module(body(b"\x0f" + i32(0) + b"\x28\0" + length(2**32 - 1) + DROP)),
        "text": b'(module (func (export "apply") (param i64 i64 i64)))',
    }


def record(leap: Leap) -> None:
    def deploy(cases: dict[str, bytes]) -> None:
        for note, code in cases.items():
            leap.play(set_code("app", code), note=note)
            if leap.steps[-1]["expect"]["ok"]:
                leap.play(Action("app", "go", "app"))

    def set_limits(limits: list[int]) -> None:
        leap.play(run("boss", do("set_wasm_parameters_packed", u32(0, *limits))))

    leap.create("app")
    leap.deploy_callers("boss")
    make_privileged(leap, "boss")
    deploy(shapes() | at_the_limits(WASM_LIMITS))
    set_limits(HIGH)
    deploy(at_the_limits(HIGH) | {"1,000 large frames": recursing(1000), "three pages": module(pages=3)})
    set_limits([*HIGH[:7], 256, 32, 2, 1024])
    leap.play(Action("app", "go", "app"), note="a memory that is now too large")
    for past in (0, 1):
        padding = 256 - len(module(data=[(0, bytes(200))])) + 200 + past
        deploy({f"code + {past}": module(body(b"\1" * (30 + past))), f"growth + {past}": growing(1 + past)})
        deploy({f"module + {past}": module(data=[(0, bytes(padding))])})
