"""The JSON of a message."""

import contextlib
import dataclasses
import json
from typing import Any

from psds.core.addresses import MAX_ADDRESS, parse_node
from psds.core.errors import PsdsError
from psds.core.events import Event
from psds.core.exchange import OK
from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, RangeRecord
from psds.files.output import json_formatter
from psds.files.tables.ranges import judged
from psds.positioning.position import POSITION_COLUMNS, POSITION_DECIMALS, TagState, position_values

VERSION = 1
MAX_MESSAGE_BYTES = 4096
_MAX_NUMBER = 1e11  # Unix time in seconds stays below it; in milliseconds it does not

_range_json = json_formatter(("version", "gateway", *RANGE_COLUMNS), RANGE_DECIMALS)
_position_json = json_formatter(("version", *POSITION_COLUMNS), POSITION_DECIMALS)
_zoned_json = json_formatter(("version", *POSITION_COLUMNS, "zone"), POSITION_DECIMALS)


def encode_position(state: TagState, with_zone: bool = False) -> str:
    if with_zone:
        return _zoned_json((VERSION, *position_values(state), state.zone))
    return _position_json((VERSION, *position_values(state)))


def encode_event(event: Event) -> str:
    fields = {field.name: getattr(event, field.name) for field in dataclasses.fields(event)}
    values = (value.hex() if isinstance(value, bytes) else value for value in fields.values())
    return json_formatter(("version", *fields), {"time_s": 6})((VERSION, *values))


def encode_range(row: RangeRecord, gateway: int | None) -> str:
    return _range_json((VERSION, gateway, *row))


def decode_range(payload: bytes) -> RangeRecord:
    """A ValueError says what is wrong, without quoting the message."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ValueError(f"it is longer than {MAX_MESSAGE_BYTES} bytes")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    if fields.get("version", VERSION) != VERSION:
        raise ValueError(f"its version is not {VERSION}; upgrade psds-twr")
    status = fields.get("status", OK)
    if not isinstance(status, str):
        raise ValueError("status is not text")
    row = RangeRecord(
        _number(fields, "time_s", required=True),
        _address(fields, "initiator"),
        None if status != OK and fields.get("responder") is None else _address(fields, "responder"),
        status,
        str(fields.get("method", "")),
        int(_number(fields, "n") or 1),
        _number(fields, "distance_m", required=True) if status == OK else None,
        _number(fields, "std_m") if status == OK else None,
        _number(fields, "clock_offset_ppm"),
        _number(fields, "rx_dbm"),
        _number(fields, "first_path_dbm"),
        _number(fields, "nlos"),
        _calibrated(fields),
    )
    return judged(row)


def _calibrated(fields: dict[str, Any]) -> bool | None:
    """None for a gateway with an earlier psds, which calibrated its ranges without marking them."""
    mark = fields.get("calibrated", None if "gateway" in fields and "method" in fields else False)
    if mark not in (None, False, True):
        raise ValueError("calibrated is neither true nor false")
    return None if mark is None else bool(mark)


def _number(fields: dict[str, Any], name: str, *, required: bool = False) -> float | None:
    value = fields.get(name)
    if value is None and not required:
        return None
    if type(value) not in (int, float) or value is None or not abs(value) < _MAX_NUMBER:
        raise ValueError(f"{name} is missing, not a number or too large")
    return float(value)


def _address(fields: dict[str, Any], name: str) -> int:
    value = fields.get(name)
    if isinstance(value, str):
        with contextlib.suppress(PsdsError):
            return parse_node(value)
    if type(value) is not int or not 0 <= value <= MAX_ADDRESS:
        raise ValueError(f"{name} is not a node's address or name")
    return value
