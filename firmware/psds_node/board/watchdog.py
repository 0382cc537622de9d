"""The last resort. MicroPython cannot stop a watchdog, so `disarm` does it port by port: flashing needs the REPL."""

import machine
from micropython import const

from .processor import is_esp32, is_rp2, is_rp2350

_TIMEOUT_MS = const(2000)
_ESP32_DISARMED_MS = const(7 * 24 * 3600 * 1000)
_RP2_SCRATCH0 = const(0x0C)
# A word that outlasts a reset holds a signature, whether the watchdog was armed, and how often it has fired.
_SIGNATURE = const(0x2B5 << 17)
_ARMED = const(1 << 16)

_rp2_base = 0x400D8000 if is_rp2350 else 0x40058000
_timer: "machine.WDT | None" = None  # while it is armed


def _recall() -> int:
    if is_rp2:
        word = machine.mem32[_rp2_base + _RP2_SCRATCH0]
    else:
        word = int.from_bytes(machine.RTC().memory()[:4], "little")  # type: ignore[attr-defined, unused-ignore]
    return word if word >> 17 == _SIGNATURE >> 17 else _SIGNATURE


def _remember(word: int) -> None:
    if is_rp2:
        machine.mem32[_rp2_base + _RP2_SCRATCH0] = word
    else:
        machine.RTC().memory(word.to_bytes(4, "little"))  # type: ignore[attr-defined, unused-ignore]


def arm() -> int:
    """Start the watchdog, on the ports where it can be disarmed. Gives how often it has fired since power-on."""
    global _timer
    if not (is_rp2 or is_esp32):
        return 0
    word = _recall()
    fired = word & 0xFFFF
    if word & _ARMED and machine.reset_cause() == machine.WDT_RESET:
        fired = min(fired + 1, 0xFFFF)
    _remember(_SIGNATURE | _ARMED | fired)
    _timer = machine.WDT(timeout=_TIMEOUT_MS)
    return fired


def feed() -> None:
    if _timer:
        _timer.feed()


def disarm() -> None:
    """A watchdog that the user's program has started is left alone."""
    global _timer
    if not _timer:
        return
    if is_rp2:
        machine.mem32[_rp2_base] = 0  # CTRL
    else:
        machine.WDT(timeout=_ESP32_DISARMED_MS).feed()
    _remember(_recall() & ~_ARMED)
    _timer = None
