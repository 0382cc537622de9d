"""What `psds flash` or `psds set` stored on the board."""

import json

from micropython import const

from ..layout import BROADCAST, DEFAULT_PAN
from .wiring import candidates

if False:  # for the type checker
    from typing import Any

MAX_ADDRESS = const(0xFFFD)
WIFI_FILE = "psds-wifi.json"

_FILE_VERSION = const(1)
_USUAL_SPI_MHZ = const(16)
_FASTEST_SPI_MHZ = const(20)  # a DW1000's limit
_CHANNELS = (1, 2, 3, 4, 5, 7, 9)
_PREAMBLES = (64, 128, 256, 512, 1024, 1536, 2048, 4096)


class Settings:
    """The defaults if there is no file. If it cannot be understood, `valid` is False and the radio stays off."""

    def __init__(self, text: "str | None" = None) -> None:
        self.valid = True
        try:
            text = stored_text("psds.json") if text is None else text
            self._take({"version": _FILE_VERSION} if text is None else json.loads(text))
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            self._take({"version": _FILE_VERSION})
            self.valid = False

    def _take(self, stored: "dict[str, Any]") -> None:
        radio = stored.get("radio", {})
        self.channel: int = radio.get("channel", 5)
        self.prf_mhz: int = radio.get("prf_mhz", 64)
        self.data_rate_kbps: int = radio.get("data_rate_kbps", 6800)
        self.preamble_symbols: int = radio.get("preamble_symbols", 128)
        self.tx_power_half_db: int = round(2.0 * stored.get("tx_power_db", 0))
        self.address: int | None = stored.get("address")
        self.pan: int = stored.get("pan", DEFAULT_PAN)
        self.spi_mhz: int = stored.get("spi_mhz", _USUAL_SPI_MHZ)
        position_mm = stored.get("position_mm")
        self.position_mm: tuple[int, ...] | None = None if position_mm is None else tuple(map(int, position_mm))
        self.name = str(stored.get("name", ""))
        self.beacon_hz: int = stored.get("beacon_hz", 0)
        self.wirings = candidates(stored.get("board", "auto"), stored.get("pins"))
        self._delays_ticks = {name: int(ticks) for name, ticks in stored.get("delays_ticks", {}).items()}
        if not (
            stored["version"] == _FILE_VERSION
            and (self.address is None or _fits(self.address, MAX_ADDRESS))
            and _fits(self.pan, BROADCAST - 1)
            and _fits(self.spi_mhz, _FASTEST_SPI_MHZ)
            and self.spi_mhz
            and (position_mm is None or len(position_mm) == 3)
            and _fits(self.beacon_hz, 255)
            and all(_fits(value, 0xFFFF) for value in radio.values())
            and self.channel in _CHANNELS
            and self.prf_mhz in (16, 64)
            and self.preamble_symbols in _PREAMBLES
            and self.data_rate_kbps in (110, 850, 6800)
        ):
            raise ValueError

    def keep_wiring(self, name: str) -> None:
        """Try no other again. Their pins may have other uses here, such as a display's."""
        self.wirings = [each for each in self.wirings if each[0] == name]

    def delay_ticks(self, address: int) -> int:
        """What that node's antenna adds to a time of flight, by the stored calibration."""
        return self._delays_ticks.get(str(address), self._delays_ticks.get("default", 0))


def stored_text(name: str) -> "str | None":
    """The program may have left the root, and some ports store their files elsewhere."""
    for path in ("/" + name, name):
        try:
            with open(path) as file:
                return str(file.read())
        except OSError:
            pass
    return None


def _fits(value: object, highest: int) -> bool:
    return isinstance(value, int) and 0 <= value <= highest
