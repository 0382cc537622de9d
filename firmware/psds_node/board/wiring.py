"""How the radio is wired to this board.

Waits for a chip use `sleep_us`: on a Pico, `sleep_ms` can end up to a millisecond early.
"""

from time import sleep_us

from machine import SPI, Pin
from micropython import const

from .processor import is_classic_esp32, is_esp32, is_rp2
from .spi import open_port

SLOW_MHZ = const(2)  # every chip takes this in every state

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
    if is_rp2:
        return [("pico", _PROFILES["pico"])]
    if is_classic_esp32:  # on the S and C chips these pins belong to the flash memory
        # A Pro cannot be told from a plain board, and its amplifier settings do the plain one no harm.
        return [(each, _PROFILES[each]) for each in ("makerfabs-pro", "makerfabs-display")]
    return []


class Board:
    """The radio's bus and pins. Pins that this processor lacks raise ValueError."""

    def __init__(self, name: str, pins: "dict[str, int]", fastest_mhz: int) -> None:
        self.name = name
        self.fastest_mhz = fastest_mhz
        self.pins = pins
        self.amplifier = name in ("makerfabs-pro", "makerfabs-display")
        self.cs = Pin(pins["cs"], Pin.OUT, value=1)
        irq, rst = pins.get("irq"), pins.get("rst")
        # The line floats while the radio is in reset. An ESP32's pins from 34 up have no pulls.
        pull = _NO_PULL if is_esp32 and (irq or 0) >= 34 else Pin.PULL_DOWN
        self.irq = None if irq is None else Pin(irq, Pin.IN, pull)
        self._rst = None if rst is None else Pin(rst, Pin.IN, _NO_PULL)
        self.open_spi(SLOW_MHZ)

    def open_spi(self, mhz: int) -> SPI:
        self.spi_mhz = min(mhz, self.fastest_mhz)
        self.spi = open_port(self.pins, self.spi_mhz)
        return self.spi

    def pulse_select(self) -> None:
        """This wakes a chip that is asleep, if it lasts for 500 us."""
        self.cs(0)
        sleep_us(700)
        self.cs(1)

    def pulse_reset(self) -> None:
        """RSTn is open drain: it is pulled low and let go, never driven high."""
        self.pulse_select()
        if self._rst is not None:
            self._rst.init(Pin.OUT, value=0)
            sleep_us(2000)
            self._rst.init(Pin.IN, _NO_PULL)
        sleep_us(6000)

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
        # RP2350 erratum E9: its pull-down cannot bring down a floating input that is high. So the line is driven low
        # while the chip has let go of it, and the pull-down is tried first.
        miso.init(Pin.OUT, value=0)
        miso.init(Pin.IN, Pin.PULL_DOWN)
        self.cs(0)
        floats = not _level(miso, Pin.PULL_DOWN) and _level(miso, Pin.PULL_UP)
        self.cs(1)
        miso.init(Pin.IN, _NO_PULL)
        return floats


def _level(pin: Pin, pull: int) -> bool:
    pin.init(Pin.IN, pull)
    sleep_us(1000)
    return bool(pin())
