"""The last resort. MicroPython cannot stop a watchdog, so `disarm` does it port by port: flashing needs the REPL."""

import sys

import machine
from micropython import const

if False:  # for the type checker
    from collections.abc import Callable

_TIMEOUT_MS = const(2000)
_ESP32_DISARMED_MS = const(7 * 24 * 3600 * 1000)
_RP2_SCRATCH0 = const(0x0C)
# A word that outlasts a reset holds a signature, whether the watchdog was armed, and how often it has fired.
_SIGNATURE = const(0x2B5 << 17)
_ARMED = const(1 << 16)


def _rp2_watchdog() -> int:
    return 0x400D8000 if "RP2350" in getattr(sys.implementation, "_machine", "") else 0x40058000


def _recall() -> int:
    if sys.platform == "rp2":
        word = machine.mem32[_rp2_watchdog() + _RP2_SCRATCH0]
    else:
        word = int.from_bytes(machine.RTC().memory()[:4], "little")  # type: ignore[attr-defined, unused-ignore]
    return word if word >> 17 == _SIGNATURE >> 17 else _SIGNATURE


def _remember(word: int) -> None:
    if sys.platform == "rp2":
        machine.mem32[_rp2_watchdog() + _RP2_SCRATCH0] = word
    else:
        machine.RTC().memory(word.to_bytes(4, "little"))  # type: ignore[attr-defined, unused-ignore]


def arm() -> "tuple[Callable[[], object], int]":
    """Start the watchdog, on the ports where it can be disarmed. Gives its feed, and how often it has fired."""
    if sys.platform not in ("rp2", "esp32"):
        return machine.idle, 0
    word = _recall()
    fired = word & 0xFFFF
    if word & _ARMED and machine.reset_cause() == machine.WDT_RESET:
        fired = min(fired + 1, 0xFFFF)
    _remember(_SIGNATURE | _ARMED | fired)
    return machine.WDT(timeout=_TIMEOUT_MS).feed, fired


def disarm() -> None:
    if sys.platform == "rp2":
        machine.mem32[_rp2_watchdog()] = 0  # CTRL
    elif sys.platform == "esp32":
        machine.WDT(timeout=_ESP32_DISARMED_MS).feed()
    else:
        return
    _remember(_recall() & ~_ARMED)
