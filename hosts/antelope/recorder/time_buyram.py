"""Prints the median time that each of Leap's runtimes reports for a warm `buyram` transaction."""

import statistics

from leap import KEY, Leap
from system import buy_ram, join, start_system, transfer

PER_BLOCK, WARM_BLOCKS, TIMED_BLOCKS = 50, 5, 30


def median_us(runtime: str) -> float:
    """Only the actions count, since the rest of Leap's time includes work that Tierce leaves to the node."""
    leap = Leap(runtime)
    start_system(leap)
    leap.play(*join("alice"), transfer("eosio", "alice", 1_000_000))
    traces = []
    for _ in range(WARM_BLOCKS + TIMED_BLOCKS):
        packed = [leap.pack(leap.header(), [buy_ram("alice", "alice", 1 + n / 10_000)]) for n in range(PER_BLOCK)]
        signed = [leap.signed(each, [KEY]) for each in packed]
        traces += [leap.chain.push_transaction(each, 0, 100, True) for each in signed]
        leap.next_block()
    leap.free()
    timed = traces[WARM_BLOCKS * PER_BLOCK :]
    return float(statistics.median(sum(action["elapsed"] for action in trace["action_traces"]) for trace in timed))


if __name__ == "__main__":
    print("Leap's times are those that it reports for the actions.\n")
    for each in ("eos-vm", "eos-vm-jit", "eos-vm-oc"):
        print(f"{each} = {median_us(each)}", flush=True)
