"""Starting the radio, and keeping it alive by steps: receiver reset, radio reset, and last the watchdog.

A deaf receiver raises no flag, so silence itself is the symptom.
"""

from random import getrandbits
from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..board import identity
from ..counters import count
from ..layout import (
    COUNTERS_RADIO_FAULTS_AT,
    COUNTERS_RADIO_RESETS_AT,
    COUNTERS_RECEIVER_RESETS_AT,
)
from .interface import radio
from .search import Finding, find

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any

    from ..board.settings import Settings

_CHECK_MS = const(100)
_RETRY_MS = const(1000)  # for a radio that has never worked
_SAME_ATTEMPT_MS = const(40)
_MARGIN_MS = const(24)  # for an exchange that a roll call has shifted
_SHORTEST_SILENCE_MS = const(240)
_LONGEST_SILENCE_MS = const(10_000)

found: Finding  # at the last start
working = has_worked = False

settings: "Settings"
address = 0
_on_start: "Callable[[], None]"
_filtering = True
_hearing = _called = False
_check_ms = _reset_ms = ticks_ms()
_heard_ms = ticks_add(_check_ms, -_LONGEST_SILENCE_MS)
_gap_ms = _period_ms = 0  # between frames: the last time, and as a rule
_silence_ms = _LONGEST_SILENCE_MS  # that calls for a radio reset


def start(stored: "Settings", on_start: "Callable[[], None]") -> None:
    """`on_start` is called each time that the radio has been set up afresh."""
    global _on_start
    _on_start = on_start
    identity.use_settings(stored)
    restart()


def restart() -> None:
    """From any state, deep sleep included. Nothing that the chip held before is relied on."""
    global found, working, has_worked, _check_ms, _reset_ms, settings, address
    working = False
    settings = identity.settings
    found = find(settings)
    chip = found.chip
    if chip and found.board:
        settings.keep_wiring(found.board.name)
        identity.use_chip_id(chip.chip_id)
        address = identity.address
        found.fault = chip.configure(settings, identity.address)
    if chip and not found.fault:
        radio.use(chip.driver)
        if not _filtering:
            chip.filter_frames(False)
        _on_start()
        working = has_worked = True
    _check_ms = ticks_add(ticks_ms(), _CHECK_MS if has_worked else _RETRY_MS)
    _reset_ms = ticks_add(ticks_ms(), _silence_ms)


def sleep() -> None:
    """Put the radio into deep sleep, until `restart`."""
    global working
    if working and found.chip:
        working = False
        found.chip.sleep()


def filter_frames(on: bool) -> None:
    """The choice outlasts a restart."""
    global _filtering
    if on != _filtering and working and found.chip:
        found.chip.filter_frames(on)
    _filtering = on


def verify() -> bool:
    """Whether the radio was still configured. If it has lost its registers, it is started again."""
    if working and not radio.has_address(identity.settings.pan, identity.address):
        count(COUNTERS_RADIO_FAULTS_AT)
        restart()
        return False
    return working


def note_exchange() -> None:
    """The receiver works, and more exchanges are likely to follow."""
    global _hearing
    _hearing = True


def note_call() -> None:
    """The receiver works, and a reset just now might spoil an exchange."""
    global _called
    _called = True


def tend() -> int:
    """Take the next step if one is due. Gives the milliseconds until one will be."""
    global _hearing, _check_ms
    left_ms = ticks_diff(_check_ms, ticks_ms())
    next_ms = _CHECK_MS
    if _hearing:
        _hearing = False
        _learn_rhythm(ticks_ms())
        next_ms += 12 + getrandbits(4)  # out of step with the usual 10 Hz, even before that is learnt
    elif 0 < left_ms <= _RETRY_MS:  # more is a time that has wrapped while the user's program was busy
        return left_ms
    elif not working:
        restart()
        return 0
    elif verify():
        _treat_silence(ticks_ms())
    # A check makes us deaf for a moment, so one that would fall on the next exchange comes just after it.
    early_ms = _gap_ms - ticks_diff(ticks_ms(), _heard_ms) - next_ms + _MARGIN_MS
    if 0 < early_ms < 3 * _MARGIN_MS:
        next_ms += early_ms
    _check_ms = ticks_add(ticks_ms(), next_ms)
    return next_ms


def _learn_rhythm(now_ms: "Any") -> None:
    """How long a silence is suspect depends on how often exchanges come."""
    global _heard_ms, _gap_ms, _period_ms, _reset_ms, _silence_ms
    gap_ms = ticks_diff(now_ms, _heard_ms)
    _heard_ms = now_ms
    if 0 <= gap_ms < _SAME_ATTEMPT_MS:
        _period_ms -= _period_ms >> 4
        _gap_ms -= _gap_ms >> 4
    elif not 0 < gap_ms < _LONGEST_SILENCE_MS // 2:  # a fresh start, at a rate not yet known
        _gap_ms, _period_ms = _LONGEST_SILENCE_MS // 2, 2 * _CHECK_MS
    else:  # one long gap is a fault; two in a row are a slow rate, at which silence says little
        _period_ms = min(gap_ms, _gap_ms, 2 * _period_ms + 50)
        _gap_ms = gap_ms
    _silence_ms = _SHORTEST_SILENCE_MS + _period_ms + (_period_ms >> 1)
    _reset_ms = ticks_add(now_ms, _silence_ms)


def _treat_silence(now_ms: "Any") -> None:
    global _called, _reset_ms, _silence_ms
    if radio.heard_others() or _called:
        _called = False
        _reset_ms = ticks_add(now_ms, _silence_ms)
    elif 0 < ticks_diff(_reset_ms, now_ms) <= _LONGEST_SILENCE_MS:
        count(COUNTERS_RECEIVER_RESETS_AT)
        radio.idle()
    else:
        count(COUNTERS_RADIO_RESETS_AT)
        _silence_ms = min(4 * _silence_ms, _LONGEST_SILENCE_MS)
        restart()
