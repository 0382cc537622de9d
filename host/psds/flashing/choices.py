"""The settings that a board ends up with: those it had, changed by those the user names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from psds.connection import site_key
from psds.connection.node_settings import NodeSettings, Pins, PositionMm, check_name
from psds.core.errors import PsdsError
from psds.core.radio import changed, checked_tx_power_db
from psds.flashing import wifi
from psds.flashing.board import Board
from psds.flashing.delays import delays_ticks, require_same_radio
from psds.flashing.positions import position_in
from psds.flashing.wifi import WifiNetwork

if TYPE_CHECKING:
    from psds.calibration.model import Calibration

_PINS_EXAMPLE = "`pins` spi=BUS,sck=N,mosi=N,miso=N,cs=N,irq=N,rst=N"
_RP2_SPI_FUNCTION = {"miso": 0, "sck": 2, "mosi": 3}  # the GPIO number modulo 4


@dataclass(frozen=True)
class Choices:
    """None keeps what the board has stored. `radio` holds arguments of `psds.core.radio.changed`."""

    address: int | Literal["auto"] | None = None
    pan: int | None = None
    board: str | None = None
    pins: Pins | None = None
    radio: Mapping[str, int | None] = field(default_factory=dict)
    reset: bool = False
    tx_power_db: float | None = None
    calibration: "Calibration | None" = None
    program: bytes | None = None  # the user's own main.py
    spi_mhz: int | None = None
    position_mm: PositionMm | Literal["none"] | None = None
    anchors: Mapping[int, Sequence[float]] | None = None  # the board takes its position from its own row
    beacon_hz: int | None = None
    name: str | None = None
    key: bytes | None = field(default=None, repr=False)
    wifi: WifiNetwork | Literal["none"] | None = None

    def __post_init__(self) -> None:
        if self.pins is not None and self.board not in (None, "custom"):
            raise PsdsError(f"`board` {self.board} has its own pins", "Give `board` or `pins`, not both")
        checked_tx_power_db(self.tx_power_db or 0)
        check_name(self.name or "")

    def applied_to(self, stored: NodeSettings, running_as: int | None = None) -> NodeSettings:
        """`running_as` is the address that a board has taken from its chip's id, once that is known."""
        address = stored.address if self.address is None else None if self.address == "auto" else self.address
        position_mm = None if self.position_mm == "none" else self.position_mm or stored.position_mm
        beacon_hz = stored.beacon_hz if self.beacon_hz is None else self.beacon_hz
        if self.anchors is not None:
            row = running_as if address is None else address
            position_mm, beacon_hz = (None, 0) if row is None else (position_in(self.anchors, row), beacon_hz)
        board = "custom" if self.pins else self.board or stored.board
        return replace(
            stored,
            address=address,
            pan=stored.pan if self.pan is None else self.pan,
            board=board,
            pins=(self.pins or stored.pins) if board == "custom" else None,
            radio=changed(stored.radio, **self.radio),
            tx_power_db=stored.tx_power_db if self.tx_power_db is None else self.tx_power_db,
            delays_ticks=stored.delays_ticks if self.calibration is None else delays_ticks(self.calibration),
            spi_mhz=self.spi_mhz or stored.spi_mhz,
            position_mm=position_mm,
            beacon_hz=beacon_hz,
            name=stored.name if self.name is None else self.name,
        )


def stored_settings(board: Board, choices: Choices) -> NodeSettings:
    return NodeSettings() if choices.reset or board.settings is None else NodeSettings.from_json(board.settings)


def settings_for(board: Board, choices: Choices) -> NodeSettings:
    settings = choices.applied_to(stored_settings(board, choices))
    if choices.calibration is not None:
        require_same_radio(choices.calibration, settings.radio)
    _check_wiring(board, settings)
    return settings


def secret_files(board: Board, choices: Choices) -> dict[str, bytes | None]:
    """Those that are to be written, or with None removed. The others stay on the board, and are never read back."""
    files: dict[str, bytes | None] = dict.fromkeys((site_key.FILE_NAME, wifi.FILE_NAME)) if choices.reset else {}
    if choices.key:
        files[site_key.FILE_NAME] = site_key.to_text(choices.key).encode()
    if choices.wifi:
        files[wifi.FILE_NAME] = None if choices.wifi == "none" else choices.wifi.to_json().encode()
    has_key = choices.key or (site_key.FILE_NAME in board.files and not choices.reset)
    if files.get(wifi.FILE_NAME) and not has_key:
        raise PsdsError("A gateway on Wi-Fi needs the site's key", "Add `key` site.key; a new file gets a new key")
    return files


def _check_wiring(board: Board, settings: NodeSettings) -> None:
    """Refuse pins that this processor lacks, or needs for its own flash memory or USB."""
    later_esp32 = board.platform == "esp32" and re.search(r"ESP32-?[CHPS]\d", board.machine, re.IGNORECASE)
    if settings.pins is None:
        other_platform = "esp32" if settings.board == "pico" else "rp2" if settings.board != "auto" else None
        if later_esp32:
            raise PsdsError(f"No known wiring fits {board.machine}", f"Give yours: {_PINS_EXAMPLE}")
        if board.platform == other_platform:
            raise PsdsError(f"{board.machine} is not a {settings.board} board", "Use `board` auto, or give `pins`")
    elif board.platform == "rp2":
        bus = settings.pins.spi
        for name, function in _RP2_SPI_FUNCTION.items():
            pin = getattr(settings.pins, name)
            if bus > 1:
                raise PsdsError(f"A Pico has no SPI bus {bus}", "Use spi=0 or spi=1")
            if pin % 4 != function or pin // 8 % 2 != bus:
                able = ", ".join(str(each) for each in range(function, 23, 4) if each // 8 % 2 == bus)
                raise PsdsError(f"GP{pin} cannot be {name} of SPI bus {bus} on a Pico", f"Use one of GP {able}")
    elif board.platform == "esp32" and not later_esp32:
        for name in ("sck", "mosi", "miso", "cs", "irq", "rst"):
            pin = getattr(settings.pins, name)
            if pin in (1, 3, *range(6, 12)):
                raise PsdsError(f"The ESP32 needs GPIO{pin} for its serial port or flash", f"Move {name} elsewhere")
            if pin is not None and pin >= 34 and name not in ("miso", "irq"):
                raise PsdsError(f"GPIO{pin} cannot be an output on the ESP32", f"Move {name} to a pin below 34")
