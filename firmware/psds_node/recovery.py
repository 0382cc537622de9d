"""Keeping the radio alive, by steps: receiver reset, radio reset, and last the watchdog.

A deaf receiver raises no flag, so silence itself is the symptom.
"""

import gc
import sys
from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from .buffers import get16
from .dw1000 import has_address, heard_others, idle
from .status import count, info

if False:  # for the type checker
    from collections.abc import Callable

# Generated from psds_protocol by `make layouts`.
_INFO_ADDRESS_AT = const(2)
_INFO_PAN_AT = const(4)
_COUNTERS_RECEIVER_RESETS_AT = const(20)
_COUNTERS_RADIO_RESETS_AT = const(24)
_COUNTERS_RADIO_FAULTS_AT = const(28)
# End of generated layouts.

_CHECK_MS = const(100)
_RETRY_MS = const(1000)  # for a radio that has never worked
_SAME_ATTEMPT_MS = const(40)
_SHORTEST_SILENCE_MS = const(240)
_LONGEST_SILENCE_MS = const(10_000)

working = False
has_worked = False
hearing = False  # set after each exchange
called = False  # set by a scan or a roll call, which an exchange is likely to follow
sniffing = False
sensor_zeros = (0, 0)
feed_watchdog: "Callable[[], object]"
_check_ms = _reset_ms = ticks_ms()
_heard_ms = ticks_add(_check_ms, -_LONGEST_SILENCE_MS)
_gap_ms = _period_ms = 0  # between frames: the last time, and as a rule
_silence_ms = _LONGEST_SILENCE_MS  # that calls for a radio reset


def drop_modules() -> None:
    """Free the heap of the modules that are imported on demand."""
    if sys.platform != "esp32":  # which has room, and takes up to 0.3 s over a collection
        _unload()
        gc.collect()


def _unload() -> None:
    package = sys.modules["psds_node"]
    names = "boards bring_up commands dw1000_registers dw1000_setup dw1000_tuning settings sniffer watchdog"
    for name in names.split():  # one string takes less heap than nine
        module = sys.modules.pop("psds_node." + name, None)
        if module:
            delattr(package, name)
            module.__dict__.clear()  # the collector takes any stale word on the stack for a reference


def _bring_up() -> None:
    from . import bring_up

    bring_up.start()


def restart() -> None:
    global _check_ms, _reset_ms
    _bring_up()
    if has_worked and "psds_node.commands" not in sys.modules:  # which may hold half a plan
        drop_modules()
    _check_ms = ticks_add(ticks_ms(), _CHECK_MS if has_worked else _RETRY_MS)
    _reset_ms = ticks_add(ticks_ms(), _silence_ms)


def verify() -> bool:
    """Whether the radio was still configured. If it has lost its registers, it is started again."""
    if working and not has_address(get16(info, _INFO_PAN_AT), get16(info, _INFO_ADDRESS_AT)):
        count(_COUNTERS_RADIO_FAULTS_AT)
        restart()
        return False
    return working


def tend() -> int:
    """Take the next step if one is due. Gives the milliseconds until one will be."""
    global hearing, called, _check_ms, _heard_ms, _gap_ms, _period_ms, _reset_ms, _silence_ms
    now_ms = ticks_ms()
    if hearing:
        hearing = False
        gap_ms = ticks_diff(now_ms, _heard_ms)
        _heard_ms = now_ms
        if 0 <= gap_ms < _SAME_ATTEMPT_MS:
            _period_ms -= _period_ms >> 4
            _gap_ms -= _gap_ms >> 4
        elif not 0 < gap_ms < _LONGEST_SILENCE_MS // 2:  # a fresh start, at a rate not yet known
            _gap_ms, _period_ms = _LONGEST_SILENCE_MS // 2, 2 * _CHECK_MS
        else:  # one long gap is a fault; two in a row are a slow rate, at which silence says little
            _period_ms = min(gap_ms, min(_gap_ms, 2 * _period_ms + 50))
            _gap_ms = gap_ms
        _silence_ms = _SHORTEST_SILENCE_MS + _period_ms + (_period_ms >> 1)
        _reset_ms = ticks_add(now_ms, _silence_ms)
    elif ticks_diff(_check_ms, now_ms) > 0:
        return ticks_diff(_check_ms, now_ms)
    elif not working:
        restart()
        return 0
    elif verify():
        if heard_others() or called:
            called = False
            _reset_ms = ticks_add(now_ms, _silence_ms)
        elif ticks_diff(_reset_ms, now_ms) > 0:
            count(_COUNTERS_RECEIVER_RESETS_AT)
            idle()
        else:
            count(_COUNTERS_RADIO_RESETS_AT)
            _silence_ms = min(4 * _silence_ms, _LONGEST_SILENCE_MS)
            restart()
    _check_ms = ticks_add(ticks_ms(), _CHECK_MS)
    return _CHECK_MS
