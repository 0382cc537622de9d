"""What a board remembers between restarts: the file psds.json."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from psds.core.addresses import MAX_ADDRESS
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, checked_tx_power_db

FILE_NAME = "psds.json"
VERSION = 1
DEFAULT_PAN = 0x5053
MAX_PAN = 0xFFFE  # the one above it is the broadcast PAN
BOARDS = ("auto", "pico", "makerfabs", "makerfabs-pro", "makerfabs-display", "custom")
OTHER_NODES = "default"  # the key in `delays_ticks` for nodes that have no entry of their own
MAX_DELAYS = 256
MAX_DELAY_TICKS = 32_767
MAX_NAME_LENGTH = 24
MAX_SPI_MHZ = 20  # a DW1000's limit
MAX_POSITION_M = 100_000  # where the floats of a board are still good to a centimetre
MAX_BEACON_HZ = 50
_MAX_PIN = 255
_PINS_CURE = "Write them as spi=0,sck=18,mosi=19,miso=16,cs=17,irq=20,rst=21; irq and rst may be left out"

PositionMm = tuple[int, int, int]


@dataclass(frozen=True)
class Pins:
    """The SPI bus and the GPIO numbers that the radio is wired to."""

    spi: int
    sck: int
    mosi: int
    miso: int
    cs: int
    irq: int | None = None
    rst: int | None = None

    def __post_init__(self) -> None:
        used: dict[int, str] = {}
        for name, number in asdict(self).items():
            if number is None and name in ("irq", "rst"):
                continue
            if not _whole(number, _MAX_PIN):
                raise PsdsError(f"{name}={number} is not a number from 0 to {_MAX_PIN}", _PINS_CURE)
            if name != "spi" and used.setdefault(number, name) != name:
                raise PsdsError(f"{used[number]} and {name} are both on pin {number}", "Give each signal its own pin")

    def __str__(self) -> str:
        return ",".join(f"{name}={number}" for name, number in asdict(self).items() if number is not None)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read what `str` writes."""
        names = [each.name for each in fields(cls)]
        given: dict[str, Any] = {}
        for part in filter(str.strip, text.lower().split(",")):
            name, _, value = (word.strip() for word in part.partition("="))
            if name not in names or name in given or not (value == "none" or (value.isdecimal() and len(value) < 9)):
                raise PsdsError(f"Cannot read {part.strip()!r} in the pins", _PINS_CURE)
            given[name] = None if value == "none" else int(value)
        if missing := [name for name in names[:5] if name not in given]:
            raise PsdsError(f"The pins lack {', '.join(missing)}", _PINS_CURE)
        return cls(**given)


@dataclass(frozen=True)
class NodeSettings:
    """With no address the firmware derives one from the chip's id. With "auto" it tries its platform's wirings.

    `delays_ticks` gives, by decimal address, what each node adds to a time of flight that the board computes.
    `spi_mhz` is the fastest SPI clock that the firmware tries, which is otherwise 16 MHz. A node with a
    `position_mm` is an anchor, and with `beacon_hz` it leads that many rounds a second for tags that listen.
    """

    address: int | None = None
    pan: int = DEFAULT_PAN
    board: str = "auto"
    pins: Pins | None = None
    radio: RadioSettings = field(default_factory=RadioSettings)
    tx_power_db: float = 0.0
    delays_ticks: Mapping[str, int] = field(default_factory=dict, hash=False)
    spi_mhz: int | None = None
    position_mm: PositionMm | None = None
    beacon_hz: int = 0
    name: str = ""

    def __post_init__(self) -> None:
        if self.address is not None and not _whole(self.address, MAX_ADDRESS):
            raise PsdsError(f"{self.address!r} is not a node address", f"Use 0 to {MAX_ADDRESS}")
        if not _whole(self.pan, MAX_PAN):
            raise PsdsError(f"{self.pan!r} is not a PAN id", f"Use 0 to {MAX_PAN}")
        if self.board not in BOARDS:
            raise PsdsError(f"{self.board!r} is not a known board", f"Use one of {', '.join(BOARDS)}")
        if self.board == "custom" and self.pins is None:
            raise PsdsError("A custom board needs `pins`", _PINS_CURE)
        if self.spi_mhz is not None and not (_whole(self.spi_mhz, MAX_SPI_MHZ) and self.spi_mhz):
            raise PsdsError(
                f"The SPI clock cannot be {self.spi_mhz!r} MHz", f"Use a whole number from 1 to {MAX_SPI_MHZ}"
            )
        if self.position_mm is not None and position_mm([axis / 1000 for axis in self.position_mm]) != self.position_mm:
            raise PsdsError(f"{self.position_mm} is not a position", "Give three whole numbers of millimetres")
        if not _whole(self.beacon_hz, MAX_BEACON_HZ):
            raise PsdsError(f"A beacon cannot run at {self.beacon_hz!r} Hz", f"Use 1 to {MAX_BEACON_HZ}, or 0 for none")
        if self.beacon_hz and self.position_mm is None:
            raise PsdsError("A beacon needs its position", "Give it one, or set the beacon's rate to 0")
        check_name(self.name)
        checked_tx_power_db(self.tx_power_db)
        check_delays(self.delays_ticks)

    def delay_ticks(self, address: int) -> int:
        return self.delays_ticks.get(str(address), self.delays_ticks.get(OTHER_NODES, 0))

    def to_json(self) -> str:
        optional = ("tx_power_db", "delays_ticks", "spi_mhz", "position_mm", "beacon_hz", "name")
        unused = [name for name in optional if not getattr(self, name)]
        return json.dumps(
            {"version": VERSION} | {key: value for key, value in asdict(self).items() if key not in unused}
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            stored = json.loads(text)
            if stored["version"] <= VERSION:
                pins = stored.get("pins")
                return cls(
                    stored.get("address"),
                    stored.get("pan", DEFAULT_PAN),
                    stored.get("board", "auto"),
                    None if pins is None else Pins(**pins),
                    RadioSettings(**stored.get("radio", {})),
                    stored.get("tx_power_db", 0.0),
                    stored.get("delays_ticks", {}),
                    stored.get("spi_mhz"),
                    tuple(stored["position_mm"]) if "position_mm" in stored else None,
                    stored.get("beacon_hz", 0),
                    stored.get("name", ""),
                )
        except (PsdsError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise PsdsError(f"{FILE_NAME} is damaged", "Write it anew with `reset_settings`") from None
        raise PsdsError(
            f"{FILE_NAME} is version {stored['version']}, and this psds reads version {VERSION}",
            "Upgrade psds-twr, or start afresh with `reset_settings`",
        )


def position_mm(position_m: Sequence[float]) -> PositionMm:
    x_m, y_m, z_m = position_m
    if not all(abs(axis) <= MAX_POSITION_M for axis in position_m):
        raise PsdsError(
            f"A board cannot store the position {x_m:g}, {y_m:g}, {z_m:g}",
            f"Choose an origin within {MAX_POSITION_M // 1000} km of the site",
        )
    return round(1000 * x_m), round(1000 * y_m), round(1000 * z_m)


def check_name(name: str) -> None:
    """A name is also the board's host name on Wi-Fi. An empty one is no name."""
    if name != "" and not re.fullmatch(f"[A-Za-z]([A-Za-z0-9-]{{0,{MAX_NAME_LENGTH - 2}}}[A-Za-z0-9])?", name):
        cure = f"Use up to {MAX_NAME_LENGTH} letters, digits and inner hyphens, starting with a letter, as in hall-2"
        raise PsdsError(f"{name!r} cannot be a node's name", cure)


def check_delays(delays_ticks: object) -> None:
    if not isinstance(delays_ticks, Mapping):
        raise PsdsError("The delays are not a table", f"Write them as {{ 2 = 16, 3 = -4, {OTHER_NODES} = 0 }}")
    if len(delays_ticks.keys() - {OTHER_NODES}) > MAX_DELAYS:
        raise PsdsError(
            f"A board stores the delays of at most {MAX_DELAYS} nodes", "Leave out those that it never meets"
        )
    for key, ticks in delays_ticks.items():
        is_address = re.fullmatch("0|[1-9][0-9]{0,4}", key) and int(key) <= MAX_ADDRESS
        if not is_address and key != OTHER_NODES:
            raise PsdsError(f"A delay is given for {key!r}", f"Use a node's decimal address, or {OTHER_NODES}")
        if type(ticks) is not int or abs(ticks) > MAX_DELAY_TICKS:
            raise PsdsError(f"A delay cannot be {ticks!r} ticks", f"Use a whole number within ±{MAX_DELAY_TICKS}")


def _whole(value: object, highest: int) -> bool:
    return type(value) is int and 0 <= value <= highest
