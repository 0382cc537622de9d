"""The calibration file: TOML that people can read and edit."""

import dataclasses
import math
import textwrap
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomli_w

from psds.calibration.model import DISTANCE, Calibration, Curve, Node
from psds.core.addresses import MAX_ADDRESS, Name, node_key, parse_node
from psds.core.errors import PsdsError
from psds.core.radio import CHIPS, RadioSettings
from psds.core.ranges import LEVELS
from psds.core.transceiver import Transceiver
from psds.files.saving import check_writable, save
from psds.files.text_input import FilePath
from psds.files.toml_file import read_toml

FORMAT = "psds-calibration"
VERSION = 3  # a file is written as the oldest version that can hold it
_MAX_MAGNITUDE = 1e6
_CURE = "Correct it, or make a new one with 'psds calibrate'"


def calibration_text(calibration: Calibration, remarks: Iterable[str] = ()) -> str:
    """The file's content, with `remarks` as comments at the top."""
    equation = "distance = measured - delay_m of the initiator - delay_m of the responder - bias_m"
    remarks = (equation, "", *remarks)
    lines = [line for remark in remarks for line in textwrap.wrap(remark, 110, subsequent_indent="  ") or [""]]
    comments = "".join(f"# {line}".rstrip() + "\n" for line in lines)
    blocks = [comments, tomli_w.dumps({"format": FORMAT, "version": _version(calibration)})]
    if calibration.radio:
        blocks.append(tomli_w.dumps({"radio": dataclasses.asdict(calibration.radio)}))
    blocks += [_node_text(address, node) for address, node in calibration.nodes.items()]
    if curve := calibration.curve:
        pairs = "".join(f"    [{x!r}, {y:.5f}],\n" for x, y in zip(curve.points, curve.bias_m, strict=True))
        chip = "" if curve.chip == Transceiver().chip else f'chip = "{curve.chip}"\n'
        linear = "linear = true\n" * curve.linear
        blocks.append(f'[curve]\n{chip}{linear}over = "{curve.over}"\npoints = [  # {curve.over}, bias_m\n{pairs}]\n')
    return "\n".join(blocks)


def _version(calibration: Calibration) -> int:
    """Version 2 added name, chip and tx_power_db, and version 3 added linear."""
    curve = calibration.curve
    if curve and curve.linear:
        return 3
    plain_nodes = all(
        node.transceiver == Transceiver() and not isinstance(address, Name)
        for address, node in calibration.nodes.items()
    )
    return 1 if plain_nodes and (curve is None or curve.chip == Transceiver().chip) else 2


def _node_text(address: int | None, node: Node) -> str:
    if address is None:
        heading = "[[node]]  # for rows that name no node\n"
    elif isinstance(address, Name):
        heading = "[[node]]\n" + tomli_w.dumps({"name": node_key(address)})
    else:
        heading = f"[[node]]\naddress = {node_key(address)}\n"
    known = {"chip_id": node.chip_id, "side": node.side or None}
    unusual = node.transceiver._asdict() if node.transceiver != Transceiver() else {}
    return (
        heading
        + tomli_w.dumps({key: value for key, value in known.items() if value is not None} | unusual)
        + f"delay_m = {node.delay_m:.5f}  # {node.delay_ticks:+.1f} ticks per direction\n"
    )


def save_calibration(calibration: Calibration, path: FilePath) -> None:
    """Write a file for --calibration and `load_calibration`, with the report as comments. An old file is replaced."""
    check_writable(Path(path), overwrite=True)
    save(Path(path), calibration_text(calibration, calibration.report.splitlines()).encode())


def load_calibration(path: FilePath) -> Calibration:
    """Read a file written by `psds calibrate`."""
    document = read_toml(Path(path), "Name a file made by 'psds calibrate', or correct this one")
    if document.get("format") != FORMAT:
        raise PsdsError(f'{path} is not a calibration: it lacks format = "{FORMAT}"', "Make one with 'psds calibrate'")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise PsdsError(f"{path} has version {version}, and this psds reads up to {VERSION}", "Upgrade psds-twr")
    try:
        _table(document, "the file", ("format", "version", "node"), ("radio", "curve"))
        if type(version) is not int or version < 1:
            raise ValueError(f"version must be from 1 to {VERSION}, without quotes")
        return Calibration(
            _nodes(document["node"]),
            _curve(document["curve"]) if "curve" in document else None,
            _radio(document["radio"]) if "radio" in document else None,
        )
    except ValueError as error:
        raise PsdsError(f"In the calibration {path}, {error}", _CURE) from None


def _nodes(entries: object) -> dict[int | None, Node]:
    if not isinstance(entries, list) or not entries:
        raise ValueError("there is no [[node]]")
    nodes: dict[int | None, Node] = {}
    for number, value in enumerate(entries, 1):
        name = f"[[node]] number {number}"
        entry = _table(value, name, ("delay_m",), ("address", "name", "chip_id", "side", *Transceiver._fields))
        address = _address(entry, name)
        if address in nodes:
            raise ValueError(f"{name} repeats an earlier address or name")
        chip_id = entry.get("chip_id")
        if chip_id is not None and not (isinstance(chip_id, str) and chip_id.isprintable()):
            raise ValueError(f"chip_id of {name} must be plain text in quotes")
        side = _integer(entry.get("side", 0), f"side of {name}", -MAX_ADDRESS, MAX_ADDRESS)
        transceiver = Transceiver(_chip(entry, name), _number(entry.get("tx_power_db", 0), f"tx_power_db of {name}"))
        nodes[address] = Node(_number(entry["delay_m"], f"delay_m of {name}"), chip_id, side, transceiver)
    return nodes


def _address(entry: dict[str, Any], name: str) -> int | None:
    if "name" not in entry:
        return _integer(entry["address"], f"address of {name}", 0, MAX_ADDRESS) if "address" in entry else None
    if "address" in entry or not isinstance(entry["name"], str):
        raise ValueError(f"{name} needs either an address or a name in quotes")
    try:
        return parse_node(entry["name"])
    except PsdsError as error:
        raise ValueError(f"{name} has a wrong name: {error.cause}") from None


def _chip(entry: dict[str, Any], name: str) -> str:
    chip = str(entry.get("chip", Transceiver().chip)).lower()
    if chip not in CHIPS:
        raise ValueError(f"chip of {name} must be {' or '.join(CHIPS)}")
    return chip


def _curve(value: object) -> Curve:
    entry = _table(value, "[curve]", ("over", "points"), ("chip", "linear"))
    over, pairs = entry["over"], entry["points"]
    if over not in (DISTANCE, *LEVELS):
        raise ValueError(f"the curve must be over {', '.join(LEVELS)} or {DISTANCE}")
    if not isinstance(pairs, list) or len(pairs) < 2 or not all(isinstance(p, list) and len(p) == 2 for p in pairs):
        raise ValueError(f"the curve needs two or more points, each [{over}, bias_m]")
    points, bias_m = (tuple(_number(pair[k], "each value of the curve") for pair in pairs) for k in (0, 1))
    if any(low >= high for low, high in pairwise(points)) or (over == DISTANCE and points[0] <= 0):
        raise ValueError(f"the curve's {over} must rise from point to point" + ", above 0" * (over == DISTANCE))
    linear = entry.get("linear", False)
    if type(linear) is not bool or (linear and (over != DISTANCE or len(points) != 2)):
        raise ValueError(f"linear must be true or false, and a linear curve has two points over {DISTANCE}")
    curve = Curve(over, points, bias_m, _chip(entry, "[curve]"), linear)
    if curve.slope <= -1:
        raise ValueError("the linear curve falls so steeply that ranges would shrink with distance")
    return curve


def _radio(value: object) -> RadioSettings:
    entry = _table(value, "[radio]", tuple(field.name for field in dataclasses.fields(RadioSettings)))
    try:
        return RadioSettings(**{key: _integer(number, key, 1, 10_000) for key, number in entry.items()})
    except PsdsError as error:
        raise ValueError(f"[radio] is wrong: {error.cause}") from None


def _table(value: object, name: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table")
    for key in value:
        if key not in required + optional:
            raise ValueError(f"{name} has the unknown key {key!r} (known: {', '.join(required + optional)})")
    for key in required:
        if key not in value:
            raise ValueError(f"{name} lacks {key}")
    return value


def _integer(value: object, name: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}")
    return value


def _number(value: Any, name: str) -> float:
    if type(value) not in (int, float) or abs(value) > _MAX_MAGNITUDE or math.isnan(value):
        raise ValueError(f"{name} must be a number within ±{_MAX_MAGNITUDE:.0f}, without quotes")
    return float(value)
