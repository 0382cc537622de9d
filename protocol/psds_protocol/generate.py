"""Writes the protocol's offsets and codes into the firmware's layout.py, since `construct` cannot run on a board.

python -m psds_protocol.generate firmware/psds_node/layout.py
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from construct import SizeofError, Struct

from psds_protocol import air, fields, framing, management, messages, session

_HEAD = '''"""Offsets and codes of the protocol. Generated from psds_protocol by `make layouts`: do not edit."""

from micropython import const

'''


def _layout(prefix: str, struct: Any, offset: int = 0) -> Iterator[tuple[str, int]]:
    """Each field's offset, then the size up to the first field whose length varies."""
    for field in struct.subcons:
        if field.name is None:
            continue
        yield f"{prefix}_{field.name.upper()}_AT", offset
        try:
            offset += field.sizeof()
        except (SizeofError, KeyError, AttributeError):
            break
    yield f"{prefix}_BYTES", offset


def _codes(prefix: str, enum: Any) -> Iterator[tuple[str, int]]:
    return ((f"{prefix}_{name.upper()}", code) for name, code in enum.encmapping.items())


def constants() -> dict[str, int]:
    """Every name that firmware may use."""
    found: dict[str, int] = {"STAMP_BYTES": fields.Stamp.sizeof(), "CHIP_ID_BYTES": fields.ChipId.sizeof()}
    for module in (fields, air, messages, framing, session, management):
        found |= {name: value for name, value in vars(module).items() if name[0].isupper() and type(value) is int}
    for prefix, enum in {
        "KIND": air.Kind,
        "CHIP": fields.Chip,
        "STANDING": air.Beacon.standing.subcon,
        "OUTCOME": fields.Outcome,
        "COMMAND": messages.Command,
        "REPLY": messages.Reply,
        "ACTIVITY": messages.Activity,
        "FAULT": messages.Fault,
        "WIFI": messages.WifiState,
        "STEP": management.Step,
        "ANSWER": management.Answer,
    }.items():
        found.update(_codes(prefix, enum))
    found |= {f"WARNING_{name.upper()}": bit for name, bit in messages.Warnings.flags.items()}
    # Bodies that the firmware reads in place count from the start of their frame or command.
    air_body, command_body = air.Header.sizeof(), messages.CommandHeader.sizeof()
    layouts: dict[str, tuple[Struct, int]] = {
        "HEADER": (air.Header, 0),
        "SIGNAL": (air.Signal, air_body),
        "PING": (air.Ping, air_body),
        "PONG": (air.Pong, air_body),
        "ADDRESS_CHECK": (air.AddressCheck, air_body),
        "ANCHOR_CALL": (air.AnchorCall, air_body),
        "ORDER": (air.Order, air_body),
        "ROUND_REQUEST": (air.RoundRequest, air_body),
        "ROUND_ANSWER": (air.RoundAnswer, air_body),
        "ROUND_ORDER": (air.RoundOrder, air_body),
        "ROUND_RELAY": (air.RoundRelay, air_body),
        "BEACON": (air.Beacon, air_body),
        "PAYLOAD": (air.Payload, air_body),
        "COMMAND": (messages.CommandHeader, 0),
        "START_ROUNDS": (messages.StartRounds, command_body),
        "START_EXTENDED_ROUNDS": (messages.StartExtendedRounds, command_body),
        "LOOK": (messages.Look, command_body),
        "INQUIRE": (messages.Inquire, command_body),
        "LOAD": (messages.Load, command_body),
        "START": (messages.Start, command_body),
        "SCAN": (messages.Scan, command_body),
        "BAUD": (messages.Baud, command_body),
        "MANAGE": (messages.Manage, command_body),
        "PEEK": (messages.Peek, command_body),
        "REPLY": (messages.ReplyHeader, 0),
        "RECORD": (fields.Record, 0),
        "ROUND_RECORD": (fields.RoundRecord, 0),
        "ROUND": (fields.Round, 0),
        "EXTENSION": (fields.Extension, 0),
        "SHARE": (fields.Share, 0),
        "POSITION": (fields.Position, 0),
        "REPORTED_RANGE": (fields.ReportedRange, 0),
        "PROFILE": (fields.Profile, 0),
        "DIAGNOSTICS": (fields.Diagnostics, 0),
        "PLAN": (messages.Plan, 0),
        "NODE": (messages.PlanNode, 0),
        "LINK": (messages.PlanLink, 0),
        "INFO": (messages.Info, 0),
        "PINS": (messages.Pins, 0),
        "COUNTERS": (messages.Counters, 0),
        "STATE": (messages.State, 0),
        "RESULT": (messages.Result, 0),
        "ROUND_RESULT": (messages.RoundResult, 0),
        "NODE_PROFILE": (messages.NodeProfile, 0),
        "NEIGHBOUR": (messages.Neighbour, 0),
        "SNIFFED": (messages.Sniffed, 0),
        "SELF_TEST": (messages.SelfTest, 0),
    }
    for prefix, (struct, offset) in layouts.items():
        found.update(_layout(prefix, struct, offset))
    return found


def layout_source() -> str:
    return _HEAD + "".join(f"{name} = const({value})\n" for name, value in constants().items())


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(layout_source(), encoding="utf-8")
