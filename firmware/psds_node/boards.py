"""How the radio is wired to this board."""

import sys
from time import sleep_ms

from machine import SPI, Pin

_NO_PULL: int = None  # type: ignore[assignment]  # the stubs leave out that None is allowed
_ESP32 = {"spi": 2, "sck": 18, "mosi": 23, "miso": 19, "cs": 4, "irq": 34, "rst": 27}
_PROFILES = {
    "pico": {"spi": 0, "sck": 18, "mosi": 19, "miso": 16, "cs": 17, "irq": 20, "rst": 21},
    "makerfabs": _ESP32,
    "makerfabs-pro": _ESP32,
    "makerfabs-display": dict(_ESP32, cs=21),
}


def candidates(name: str, pins: "dict[str, int] | None") -> "list[tuple[str, dict[str, int]]]":
    """The wirings to try, in order."""
    if pins:
        return [(name, pins)]
    if name != "auto":
        return [(name, _PROFILES[name])]
    if sys.platform == "rp2":
        return [("pico", _PROFILES["pico"])]
    # On the S and C chips these pins belong to the flash memory.
    if getattr(sys.implementation, "_machine", "").split(" ")[-1] in ("ESP32", "ESP32-UNICORE", "ESP32-D2WD"):
        # A Pro cannot be told from a plain board, and its amplifier settings do the plain one no harm.
        return [(each, _PROFILES[each]) for each in ("makerfabs-pro", "makerfabs-display")]
    return []


class Board:
    """The radio's bus and pins. Pins that this processor lacks raise ValueError."""

    def __init__(self, name: str, pins: "dict[str, int]") -> None:
        self.pins = pins
        self.amplifier = name in ("makerfabs-pro", "makerfabs-display")
        self.cs = Pin(pins["cs"], Pin.OUT, value=1)
        irq, rst = pins.get("irq"), pins.get("rst")
        # The line floats while the radio is in reset. An ESP32's pins from 34 up have no pulls.
        pull = _NO_PULL if sys.platform == "esp32" and (irq or 0) >= 34 else Pin.PULL_DOWN
        self.irq = None if irq is None else Pin(irq, Pin.IN, pull)
        self._rst = None if rst is None else Pin(rst, Pin.IN, _NO_PULL)
        self.open_spi(2)

    def open_spi(self, mhz: int) -> SPI:
        pins = self.pins
        self.spi = SPI(
            pins["spi"],
            baudrate=mhz * 1_000_000,
            polarity=0,
            phase=0,
            sck=Pin(pins["sck"]),
            mosi=Pin(pins["mosi"]),
            miso=Pin(pins["miso"]),
        )
        return self.spi

    def pulse_reset(self) -> None:
        """RSTn is open drain: it is pulled low and let go, never driven high."""
        self.cs(0)  # wakes a chip that other software left asleep
        sleep_ms(1)
        self.cs(1)
        if self._rst is not None:
            self._rst.init(Pin.OUT, value=0)
            sleep_ms(2)
            self._rst.init(Pin.IN, _NO_PULL)
        sleep_ms(6)

    def reset_is_held(self) -> bool:
        if self._rst is None:
            return False
        held = not _level(self._rst, Pin.PULL_UP)
        self._rst.init(Pin.IN, _NO_PULL)
        return held

    def miso_floats(self) -> bool:
        """A selected chip drives MISO. A line that follows a weak pull has no chip on it."""
        self.spi.deinit()
        miso = Pin(self.pins["miso"])
        self.cs(0)
        floats = _level(miso, Pin.PULL_UP) and not _level(miso, Pin.PULL_DOWN)
        self.cs(1)
        miso.init(Pin.IN, _NO_PULL)
        return floats


def _level(pin: Pin, pull: int) -> bool:
    pin.init(Pin.IN, pull)
    sleep_ms(1)
    return bool(pin())
