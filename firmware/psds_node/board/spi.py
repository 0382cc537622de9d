"""The SPI port, which the user's program may share with a display or a memory card.

MicroPython has one object for each port, so whoever sets a speed or a mode sets it for everyone.
"""

import machine
from machine import SPI, Pin

from .processor import is_rp2, is_rp2350

_SETTINGS = ("baudrate", "polarity", "phase", "bits", "firstbit")
_RP2040_CLK_PERI_CTRL = 0x40008048

claimed = False  # the port is set up for the radio
shared = False  # another device's settings have been found on it
_hz = 0
_port: "SPI | None" = None
_ours = _theirs = ""  # as the port prints them, which is the only way to ask any port for its settings
_their_settings: "dict[str, int]" = {}
_borrowed = False
_registers = (0, 0)  # the addresses of an RP2040's SSPCR0 and SSPCPSR
_left_as = 0  # the fingerprint of our own settings, or 0


def open_port(pins: "dict[str, int]", speed_mhz: int) -> SPI:
    """Claim the port, on these pins and at this speed."""
    global claimed, _hz, _port, _ours, _registers, _left_as
    number, sck = pins["spi"], Pin(pins["sck"])
    if _port and not claimed:
        _note_settings(_port)
    elif not _port and is_rp2 and "SPI" in repr(sck):  # an ESP32 cannot be asked without losing its settings
        _note_settings(SPI(number))
    mosi, miso = Pin(pins["mosi"]), Pin(pins["miso"])
    _port = SPI(number, baudrate=speed_mhz * 1_000_000, polarity=0, phase=0, sck=sck, mosi=mosi, miso=miso)
    claimed, _hz, _left_as = True, speed_mhz * 1_000_000, 0
    if _ours != repr(_port):  # a radio's reset opens the port again as it was
        _ours = ""
    if is_rp2 and not is_rp2350:
        _registers = (0x40040000, 0x40040010) if number else (0x4003C000, 0x4003C010)
    if _borrowed:
        _settle_clock(_port)
    return _port


def claim() -> None:
    """Set the port up for the radio, unless it is claimed already."""
    global claimed, _left_as
    if claimed or not _port:
        return
    claimed = True
    if _left_as and _left_as == _fingerprint():
        return
    _left_as = 0
    _note_settings(_port)
    # Even if nobody has touched it: on a Pico, lightsleep and freq change the clock that its speed is derived from.
    _port.init(baudrate=_hz, polarity=0, phase=0, bits=8, firstbit=SPI.MSB)
    if _borrowed:
        _settle_clock(_port)


def release() -> None:
    """Give the port back with the settings that it had."""
    global claimed, shared, _ours, _theirs, _borrowed, _left_as
    if not (claimed and _port):
        return
    claimed = False
    if not _ours:
        _ours = repr(_port)
        if _ours == _theirs:  # they were ours after all, from another clock or from before a soft reset
            _borrowed, _theirs = False, ""
    if _borrowed:
        shared = True
        _port.init(**_their_settings)  # type: ignore[call-overload, arg-type, unused-ignore]
        _settle_clock(_port)
    elif not _left_as:
        _left_as = _fingerprint()


def is_untouched() -> bool:
    """Whether the port is still as the radio left it. This only looks, so an interrupt may call it."""
    return _left_as == _fingerprint() if _left_as else repr(_port) == _ours


def _note_settings(port: SPI) -> None:
    global _borrowed, _ours, _theirs, _their_settings
    text = repr(port)
    _borrowed = text != _ours
    if _borrowed and text != _theirs:
        pairs = (each.split("=") for each in text[:-1].split(", "))
        _ours, _theirs, _their_settings = "", text, {pair[0]: int(pair[1]) for pair in pairs if pair[0] in _SETTINGS}


def _fingerprint() -> int:
    """A number that changes with an RP2040's SPI mode, dividers and clock, and takes a fifth of the time of printing.

    It is 0 on other processors.
    """
    if not _registers[0]:
        return 0
    words = machine.mem32
    divider: int = words[_registers[1]]
    clock: int = words[_RP2040_CLK_PERI_CTRL] << 18 ^ machine.freq()
    return divider and (divider << 16 | words[_registers[0]]) ^ clock


def _settle_clock(port: SPI) -> None:
    """The clock line may take up a new idle level only with the next byte, which a selected chip would misread."""
    port.write(b"\x00")
