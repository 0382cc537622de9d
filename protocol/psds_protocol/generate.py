"""Writes the protocol's offsets and codes into the firmware, where `construct` cannot run.

MicroPython folds a `const()` only inside the module that defines it; an imported one costs a dictionary look-up in
the middle of an exchange. So each firmware module has a generated block with just the names that it uses.

    python -m psds_protocol.generate firmware/psds_node
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from construct import SizeofError, Struct

from psds_protocol import air, fields, framing, messages

BEGIN = "# Generated from psds_protocol by `make layouts`.\n"
END = "# End of generated layouts.\n"


def _layout(prefix: str, struct: Any, offset: int = 0) -> Iterator[tuple[str, int]]:
    """Each field's offset, then the size up to the first field whose length varies."""
    for field in struct.subcons:
        if field.name is None:
            continue
        yield f"{prefix}_{field.name.upper()}_AT", offset
        try:
            offset += field.sizeof()
        except (SizeofError, KeyError):
            break
    yield f"{prefix}_BYTES", offset


def _codes(prefix: str, enum: Any) -> Iterator[tuple[str, int]]:
    return ((f"{prefix}_{name.upper()}", code) for name, code in enum.encmapping.items())


def constants() -> dict[str, int]:
    """Every name that firmware may use, without its leading underscore."""
    found: dict[str, int] = {"STAMP_BYTES": fields.Stamp.sizeof(), "CHIP_ID_BYTES": fields.ChipId.sizeof()}
    for module in (fields, air, messages, framing):
        found |= {name: value for name, value in vars(module).items() if name[0].isupper() and type(value) is int}
    for prefix, enum in {
        "KIND": air.Kind,
        "OUTCOME": fields.Outcome,
        "COMMAND": messages.Command,
        "REPLY": messages.Reply,
        "ACTIVITY": messages.Activity,
        "FAULT": messages.Fault,
    }.items():
        found.update(_codes(prefix, enum))
    # Bodies that the firmware reads in place count from the start of their frame or command.
    air_body, command_body = air.Header.sizeof(), messages.CommandHeader.sizeof()
    layouts: dict[str, tuple[Struct, int]] = {
        "HEADER": (air.Header, 0),
        "SIGNAL": (air.Signal, air_body),
        "PING": (air.Ping, air_body),
        "PONG": (air.Pong, air_body),
        "ORDER": (air.Order, air_body),
        "COMMAND": (messages.CommandHeader, 0),
        "LOAD": (messages.Load, command_body),
        "START": (messages.Start, command_body),
        "SCAN": (messages.Scan, command_body),
        "BAUD": (messages.Baud, command_body),
        "REPLY": (messages.ReplyHeader, 0),
        "RECORD": (fields.Record, 0),
        "DIAGNOSTICS": (fields.Diagnostics, 0),
        "PLAN": (messages.Plan, 0),
        "NODE": (messages.PlanNode, 0),
        "LINK": (messages.PlanLink, 0),
        "INFO": (messages.Info, 0),
        "PINS": (messages.Pins, 0),
        "COUNTERS": (messages.Counters, 0),
        "STATE": (messages.State, 0),
        "RESULT": (messages.Result, 0),
        "NEIGHBOUR": (messages.Neighbour, 0),
        "SNIFFED": (messages.Sniffed, 0),
    }
    for prefix, (struct, offset) in layouts.items():
        found.update(_layout(prefix, struct, offset))
    return found


def refreshed(source: str) -> str:
    """A firmware module with its generated block brought up to date."""
    if BEGIN not in source:
        return source
    before, rest = source.split(BEGIN)
    after = rest.split(END)[1]
    used = set(re.findall(r"\b_([A-Z][A-Z0-9_]*)\b", before + after))
    lines = [f"_{name} = const({value})\n" for name, value in constants().items() if name in used]
    return before + BEGIN + "".join(lines) + END + after


def main(folder: str) -> None:
    for path in sorted(Path(folder).glob("*.py")):
        source = path.read_text()
        if (fresh := refreshed(source)) != source:
            path.write_text(fresh)
            print(f"updated {path}")


if __name__ == "__main__":
    main(sys.argv[1])
