"""A scene: the nodes, the air between them and what goes wrong. From a sim:// URL, a TOML file, or both."""

import dataclasses
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from psds.connection.plan import MAX_N
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, changed
from psds.files.toml_file import read_toml
from psds.sim.faults import FRAME_NAMES, KINDS, LASTING_FAULTS, Fault
from psds.sim.nodes import CHIP_DEPARTURES, CHIP_SWITCHES, Node
from psds.sim.processor import Costs
from psds.sim.program import compile_program
from psds.sim.scene_values import MAX_NODES, checked, from_text, refuse_unknown
from psds.sim.transceiver import Wiring

VERSION = 1
_SHIPPED = Path(__file__).parent / "scenes"
_WHOLE_SCENE = ("seed", "noise", "loss", "bias", "realtime")
_RADIO = {"channel": "channel", "prf": "prf_mhz", "rate": "data_rate_kbps", "preamble": "preamble_symbols"}
# URL parameters with a value for each node, gateway first.
_EACH_NODE = {
    "ppm": "ppm",
    "ramp": "ramp_ppm_per_s",
    "delay": "delay_ticks",
    "turn": "slowness",
    "counter": "counter_start",
    "chip": "chip",
    "board": "board",
    "power": "tx_power_db",
    **{name: name for name in (*CHIP_SWITCHES, *CHIP_DEPARTURES, "spi_mhz")},
    "speed": "speed_m_per_s",
}
_PARAMETERS = ("distance", *_WHOLE_SCENE, *_EACH_NODE, *_RADIO, "traffic", "scene", "node", "truth", "key")
_FAR_M = 10_000.0
_MOST_AMOUNT = {"foreign": 10_000, "serial_damage": 1, "serial_loss": 1}


@dataclass(frozen=True)
class Scene:
    nodes: tuple[Node, ...]
    radio: RadioSettings = field(default_factory=RadioSettings)
    faults: tuple[Fault, ...] = ()
    seed: int = 1
    noise: float = 1.0
    loss: float = 0.0
    bias: float = 0.0
    realtime: bool = True
    truth: Path | None = None  # where to write the true positions
    key: Path | None = None  # as from psds flash --key, for every node


def url_parameters(url: str) -> dict[str, str]:
    before, _, query = url.partition("?")
    if before.partition("://")[2].strip("/"):
        raise PsdsError(f"Cannot read {url!r}", "Put parameters after a question mark, as in 'sim://?distance=7.5'")
    # Not parse_qsl: it would turn the plus of "+40" or of a file name into a space.
    given: dict[str, str] = {}
    for name, _, value in (map(unquote, pair.partition("=")) for pair in query.split("&") if pair):
        if name in given:
            raise PsdsError(f"sim:// has {name!r} twice", "Give it once; values for several nodes go between commas")
        given[name] = value
    refuse_unknown(given, _PARAMETERS, "sim://")
    return given


def scene_from_url(url: str) -> Scene:
    given = url_parameters(url)
    if "scene" in given and "distance" in given:
        raise PsdsError("A scene file already places the nodes", "Leave out distance= or scene=")
    if "scene" in given:
        scene = load_scene(given["scene"])
    else:
        distances_m = [from_text("distance", word) for word in given.get("distance", "5").split(",")]
        scene = Scene((Node(1), *(Node(2 + i, (far_m, 0.0, 0.0)) for i, far_m in enumerate(distances_m))))
    _check_size(scene.nodes)
    nodes = list(scene.nodes)
    for parameter, name in _EACH_NODE.items():
        words = given[parameter].split(",") if parameter in given else []
        if len(words) > len(nodes):
            cause = f"{parameter}= has {len(words)} values for {len(nodes)} nodes"
            raise PsdsError(cause, "Give at most one for each node, the gateway's first")
        for i, word in enumerate(words):
            nodes[i] = replace(nodes[i], **{name: from_text(name, word, parameter)})
            if parameter == "speed" and not nodes[i].path:
                x_m, y_m, z_m = nodes[i].position
                nodes[i] = replace(nodes[i], path=((x_m + _FAR_M, y_m, z_m),))
    if "traffic" in given:
        nodes = _with_traffic(nodes, given["traffic"])
    radio = {
        name: from_text(name, given[parameter], parameter) for parameter, name in _RADIO.items() if parameter in given
    }
    whole = {name: from_text(name, given[name]) for name in _WHOLE_SCENE if name in given}
    if "key" in given:
        whole["key"] = Path(given["key"])
    if "truth" in given:
        whole["truth"] = checked("truth", given["truth"])
    return replace(scene, nodes=tuple(nodes), radio=changed(scene.radio, **radio), **whole)


def _with_traffic(nodes: list[Node], link: str) -> list[Node]:
    ends = [from_text("address", word, "An end of traffic=") for word in link.split("-")]
    if len(ends) != 2 or len({*ends} & {node.address for node in nodes}) != 2:
        raise PsdsError(f"traffic={link} does not name two nodes of the scene", "Try 'sim://?distance=3,5&traffic=2-3'")
    return [replace(node, ranges_with=(ends[1],)) if node.address == ends[0] else node for node in nodes]


def load_scene(name: str) -> Scene:
    """Read a TOML file, or the shipped scene of that name."""
    path = Path(name)
    if name.isalnum() and not os.path.isfile(path) and os.path.isfile(_SHIPPED / f"{name}.toml"):
        path = _SHIPPED / f"{name}.toml"
    if "\0" in name or not os.path.exists(path):
        raise PsdsError(f"Cannot read the scene {name!r}: there is no such file", "Name a TOML file, or 'room'")
    table = read_toml(path, "Correct it, or name another scene file")
    try:
        return _scene(table, path.absolute().parent)
    except PsdsError as error:
        raise PsdsError(f"{name}: {error.cause}", error.cure) from None


def _scene(table: dict[str, Any], folder: Path) -> Scene:
    if checked("version", table.pop("version", VERSION)) != VERSION:
        raise PsdsError(f"This psds reads scenes of version {VERSION} only", "Upgrade psds-twr")
    refuse_unknown(table, (*_WHOLE_SCENE, "radio", "node", "fault"), "A scene")
    nodes = tuple(_node(each, folder) for each in _tables(table.pop("node", []), "node"))
    _check_size(nodes)
    faults = tuple(read_fault(each, nodes) for each in _tables(table.pop("fault", []), "fault"))
    radio = changed(RadioSettings(), **_values(RadioSettings, table.pop("radio", {}), "[radio]"))
    return Scene(nodes, radio, faults, **{name: checked(name, value) for name, value in table.items()})


def _tables(value: object, name: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
        raise PsdsError(f"{name} is not a list of tables", f"Start each with a line [[{name}]]")
    return value


def _values(kind: Any, table: object, what: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise PsdsError(f"{what} is not a table", "Write it as name = value pairs")
    refuse_unknown(table, [each.name for each in dataclasses.fields(kind)], what)
    return {name: checked(name, value) for name, value in table.items()}


def _node(table: dict[str, Any], folder: Path) -> Node:
    wiring = Wiring(**_values(Wiring, table.pop("wiring", {}), "wiring"))
    costs = _values(Costs, table.pop("costs", {}), "costs")
    if "address" not in table:
        raise PsdsError("A node has no address", "Give each [[node]] one, such as address = 2")
    values = _values(Node, table, "A node")
    values.update({name: folder / value for name, value in values.items() if isinstance(value, Path)})
    node = Node(**values, wiring=wiring, costs=costs)
    if node.main and node.software != "psds":
        raise PsdsError(f"Node {node.address} has a main, but not the firmware", "Leave out its software key")
    if node.main:
        compile_program(node.main)  # so that a missing file or a syntax error is reported at once
    if node.address in node.ranges_with:
        raise PsdsError(f"Node {node.address} cannot range with itself", "Take it out of its ranges_with")
    return node


def read_fault(table: dict[str, Any], nodes: tuple[Node, ...]) -> Fault:
    frame, kind = table.pop("frame", None), table.pop("kind", None)
    if kind not in KINDS:
        cause = "A fault has no kind" if kind is None else f"There is no fault of kind {kind!r}"
        raise PsdsError(cause, f"Use one of {', '.join(KINDS)}")
    if not (frame is None or (type(frame) is int and 0 <= frame < 2 * MAX_N + 2) or frame in FRAME_NAMES.values()):
        raise PsdsError(f"{frame!r} is no frame", f"Use a position from 0, or one of {', '.join(FRAME_NAMES.values())}")
    fault = Fault(kind, frame=frame, **_values(Fault, table, "A fault"))
    if fault.node is not None and all(node.address != fault.node for node in nodes):
        raise PsdsError(
            f"A fault names node {fault.node}, which is not in the scene", "Use one of the nodes' addresses"
        )
    if kind in _MOST_AMOUNT and fault.size > _MOST_AMOUNT[kind]:
        raise PsdsError(f"The amount of a {kind} fault is at most {_MOST_AMOUNT[kind]}", "Lower it")
    if kind in LASTING_FAULTS and not fault.duration_s:
        raise PsdsError(f"A {kind} fault needs a duration_s", "Give it one, such as duration_s = 0.5")
    if kind == "near_miss" and isinstance(frame, str) and frame not in ("request", "ack"):
        raise PsdsError(f"No send is scheduled after a {frame}", "Start the near_miss at a request or an ack")
    return fault


def _check_size(nodes: tuple[Node, ...]) -> None:
    if not 1 <= len(nodes) <= MAX_NODES:
        raise PsdsError(f"The scene has {len(nodes)} nodes", f"Give it 1 to {MAX_NODES}, each as a [[node]]")
