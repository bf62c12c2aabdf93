"""Records scenarios from Leap. docs/antelope.md says how to run this.

Only inputs are written here. Every outcome and every row is read from the chain.
"""

import json
import sys
from pathlib import Path

import crypto
import deployment
import imports
import natives
import privileged
import system
from leap import Json, Leap

SCENARIOS = {
    "natives": natives.record,
    "imports": imports.record,
    "privileged": privileged.record,
    "crypto": crypto.record,
    "deployment": deployment.record,
    "system": system.record_system,
    "governance": system.record_governance,
}


def one_item_a_line(recording: Json) -> str:
    def compact(value: object) -> str:
        return json.dumps(value, separators=(",", ":"))

    def field(value: object) -> str:
        return "[\n" + ",\n".join(map(compact, value)) + "\n]" if isinstance(value, list) and value else compact(value)

    return "{\n" + ",\n".join(f'"{key}": {field(value)}' for key, value in recording.items()) + "\n}\n"


def main(folder: str, *titles: str) -> None:
    for title in titles or SCENARIOS:
        leap = Leap()
        SCENARIOS[title](leap)
        Path(folder, f"{title}.json").write_text(one_item_a_line(leap.recording()))
        print(f"{title}: {len(leap.steps)} steps, of which {sum(step['expect']['ok'] for step in leap.steps)} succeed")
        leap.free()


if __name__ == "__main__":
    main(*sys.argv[1:])
