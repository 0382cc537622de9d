"""The SPI port, which the user's program may share with a display or a memory card.

MicroPython has one object for each port, so whoever sets a speed or a mode sets it for everyone.
"""

from machine import SPI, Pin

from .processor import is_rp2

_SETTINGS = ("baudrate", "polarity", "phase", "bits", "firstbit")

claimed = False  # the port is set up for the radio
shared = False  # another device's settings have been found on it
_hz = 0
_port: "SPI | None" = None
_ours = _theirs = ""  # as the port prints them, which is the only way to ask for its settings
_their_settings: "dict[str, int]" = {}
_borrowed = False


def open_port(pins: "dict[str, int]", speed_mhz: int) -> SPI:
    """Claim the port, on these pins and at this speed."""
    global claimed, shared, _hz, _port, _ours
    sck = Pin(pins["sck"])
    if _port and not claimed:
        _note_settings(_port)
    elif not _port and is_rp2 and "SPI" in repr(sck):  # an ESP32 cannot be asked without losing its settings
        _note_settings(SPI(pins["spi"]))
    mosi, miso = Pin(pins["mosi"]), Pin(pins["miso"])
    _port = SPI(pins["spi"], baudrate=speed_mhz * 1_000_000, polarity=0, phase=0, sck=sck, mosi=mosi, miso=miso)
    claimed, _hz, _ours = True, speed_mhz * 1_000_000, ""
    if _borrowed:
        shared = True
        _settle_clock(_port)
    return _port


def claim() -> None:
    """Set the port up for the radio, unless it is claimed already."""
    global claimed, shared, _ours, _borrowed
    if claimed or not _port:
        return
    claimed = True
    news = _note_settings(_port)
    # Even if nobody has touched it: on a Pico, lightsleep and freq change the clock that its speed is derived from.
    _port.init(baudrate=_hz, polarity=0, phase=0, bits=8, firstbit=SPI.MSB)
    if news:  # which may be our own, since the speed that it prints changes with that clock
        _ours = repr(_port)
        _borrowed = _ours != _theirs
    if _borrowed:
        shared = True
        _settle_clock(_port)


def release() -> None:
    """Give the port back with the settings that it had."""
    global claimed, _ours
    if not (claimed and _port):
        return
    claimed = False
    _ours = _ours or repr(_port)
    if _borrowed:
        _port.init(**_their_settings)  # type: ignore[call-overload, arg-type, unused-ignore]
        _settle_clock(_port)


def _note_settings(port: SPI) -> bool:
    """Gives whether they are new."""
    global _borrowed, _theirs, _their_settings
    text = repr(port)
    _borrowed = text != _ours
    if not _borrowed or text == _theirs:
        return False
    pairs = (each.split("=") for each in text[:-1].split(", "))
    _theirs, _their_settings = text, {pair[0]: int(pair[1]) for pair in pairs if pair[0] in _SETTINGS}
    return True


def _settle_clock(port: SPI) -> None:
    """The clock line may take up a new idle level only with the next byte, which a selected chip would misread."""
    port.write(b"\x00")
