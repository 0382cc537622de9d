"""Starting the radio, and keeping it alive by steps: receiver reset, radio reset, and last the watchdog.

A deaf receiver raises no flag, so silence itself is the symptom.
"""

from random import getrandbits
from time import sleep_us, ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..board import identity
from ..counters import count
from ..layout import (
    COUNTERS_RADIO_FAULTS_AT,
    COUNTERS_RADIO_RESETS_AT,
    COUNTERS_RECEIVER_RESETS_AT,
    WARNING_WAKE_FAILED,
)
from . import bus, health, operations
from .interface import radio
from .search import Finding, find

if False:  # for the type checker
    from collections.abc import Callable, Iterator
    from typing import Any

    from ..board.settings import Settings
    from .interface import Chip

_CHECK_MS = const(100)
_RETRY_MS = const(1000)  # for a radio that has never worked
_SAME_ATTEMPT_MS = const(40)
_MARGIN_MS = const(24)  # for an exchange that a roll call has shifted
_SHORTEST_SILENCE_MS = const(340)  # at the usual 10 Hz, two exchanges may be lost in a row
_FIRST_PERIOD_MS = const(360)
_LONGEST_SILENCE_MS = const(10_000)
_MOST_DEAF_WAKES = const(3)

found: Finding  # at the last start
working = has_worked = asleep = restarting = False
has_slept = False  # so the program runs on a battery, and the receiver should be on no longer than it must

settings: "Settings"
address = 0
_on_start: "Callable[[], None]"
_steps: "Iterator[None]"  # of the restart under way
_filtering = True
_hearing = _called = False
_just_heard = False  # there has been no check since the last exchange
_fresh = False  # no gap has been measured yet
_expectant = False  # the next sign of traffic means that exchanges are about to go on
_woken = False  # the radio's last start was a wake-up, not a reset
_suspect = False  # and it was followed by silence
_deaf_wakes = 0  # how often in a row a reset has ended such a silence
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
    _begin_restart()
    _finish_restart()


def _begin_restart() -> None:
    global working, asleep, restarting, _woken, _steps
    working = asleep = _woken = False
    restarting, _steps = True, _restart_in_steps()


def _finish_restart() -> None:
    while restarting:
        _take_step()


def _take_step() -> None:
    global restarting
    bus.claim()
    for _ in _steps:
        return
    restarting = False


def _restart_in_steps() -> "Iterator[None]":
    global found, _check_ms, settings, address
    settings = identity.settings
    found = yield from find(settings)
    yield
    chip = found.chip
    if chip and found.board:
        settings.keep_wiring(found.board.name)
        identity.use_chip_id(chip.chip_id)
        address = identity.address
        found.fault = chip.configure(settings, identity.address)
    if chip and not found.fault:
        radio.use(chip.driver)
        _resume(chip)
    else:
        _check_ms = ticks_add(ticks_ms(), _CHECK_MS if has_worked else _RETRY_MS)


def _resume(chip: "Chip") -> None:
    global working, has_worked, _check_ms, _reset_ms
    operations.begin()
    if not _filtering:
        chip.filter_frames(False)
    _on_start()
    working = has_worked = True
    _check_ms = ticks_add(ticks_ms(), _CHECK_MS)
    _reset_ms = ticks_add(ticks_ms(), _silence_ms)


def sleep() -> None:
    """Put the radio into deep sleep, until `wake` or `restart`."""
    global working, asleep, has_slept, _suspect, _deaf_wakes
    _finish_restart()
    if not (working and found.chip):
        return
    heard = operations.state[operations.HEARD]
    if heard and _woken:
        _deaf_wakes = 0
    elif heard and _suspect:
        _deaf_wakes += 1
    _suspect = _woken and not heard
    working, asleep, has_slept = False, True, True
    bus.claim()
    found.chip.sleep()
    sleep_us(200)  # it takes a moment to save its settings, and the bus must be still meanwhile


def wake() -> None:
    """End deep sleep, and leave the radio idle.

    A chip may come back with the right registers and yet be deaf. So a wake-up after which nothing was heard is
    followed by a reset next time, and if resets keep helping, waking is given up.
    """
    global asleep, _woken
    chip = found.chip
    if not (asleep and chip):
        return
    asleep = False
    if _suspect:
        restart()
    elif _deaf_wakes < _MOST_DEAF_WAKES and chip.wake():
        _woken = True
        _resume(chip)
    else:
        health.warn(WARNING_WAKE_FAILED)
        restart()


def filter_frames(on: bool) -> None:
    """The choice outlasts a restart."""
    global _filtering
    if on != _filtering and working and found.chip:
        found.chip.filter_frames(on)
    _filtering = on


def verify() -> bool:
    """Whether the radio was still configured. If it has lost its registers, it is started again."""
    _finish_restart()
    wake()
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


def tend(in_steps: bool = False) -> int:
    """Do what is due. Gives the milliseconds until something will be.

    With `in_steps`, a silent radio is restarted over several calls, and `restarting` is True meanwhile.
    """
    global _hearing, _check_ms
    if asleep:
        wake()
    if restarting:
        _take_step()
        if not in_steps:
            _finish_restart()
        return 0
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
        if restarting:
            return 0 if in_steps else tend()
    # A check makes us deaf for a moment, so one that would fall on the next exchange comes just after it.
    early_ms = _gap_ms - ticks_diff(ticks_ms(), _heard_ms) - next_ms + _MARGIN_MS
    if 0 < early_ms < 3 * _MARGIN_MS:
        next_ms += early_ms
    reset_in_ms = ticks_diff(_reset_ms, ticks_ms())
    if 0 < reset_in_ms < next_ms:
        next_ms = reset_in_ms
    _check_ms = ticks_add(ticks_ms(), next_ms)
    return next_ms


def _learn_rhythm(now_ms: "Any") -> None:
    """How long a silence is suspect depends on how often exchanges come."""
    global _heard_ms, _gap_ms, _period_ms, _fresh, _just_heard, _expectant
    gap_ms = ticks_diff(now_ms, _heard_ms)
    _heard_ms, _just_heard, _expectant = now_ms, True, True
    if 0 <= gap_ms < _SAME_ATTEMPT_MS:
        _period_ms -= _period_ms >> 4
        _gap_ms -= _gap_ms >> 4
    elif not 0 < gap_ms < _LONGEST_SILENCE_MS // 2:  # a fresh start, at a rate not yet known
        _gap_ms, _period_ms, _fresh = _LONGEST_SILENCE_MS // 2, _FIRST_PERIOD_MS, True
    else:  # one long gap is a fault; two in a row are a slow rate, at which silence says little
        _period_ms = min(gap_ms, _gap_ms, gap_ms if _fresh else 2 * _period_ms + 50)
        _gap_ms, _fresh = gap_ms, False
    _expect_exchange(now_ms)


def _expect_exchange(now_ms: "Any") -> None:
    global _reset_ms, _silence_ms
    _silence_ms = _period_ms + (_period_ms >> 1)
    if _silence_ms < _SHORTEST_SILENCE_MS:
        _silence_ms = _SHORTEST_SILENCE_MS
    _reset_ms = ticks_add(now_ms, _silence_ms)


def _treat_silence(now_ms: "Any") -> None:
    """Each reset that brings no exchange makes the next wait four times as long."""
    global _called, _just_heard, _expectant, _reset_ms, _silence_ms
    traffic, stale = radio.heard_others() or _called, _just_heard  # what came before the last exchange is no news
    _called = _just_heard = False
    if traffic and _expectant and _silence_ms > max(2 * _period_ms, _SHORTEST_SILENCE_MS):
        _expectant = False  # only once, or the rare frames of others would each be followed by a reset
        _expect_exchange(now_ms)
    elif traffic:
        if not stale:
            _reset_ms = ticks_add(now_ms, _silence_ms)
    elif 0 < ticks_diff(_reset_ms, now_ms) <= _LONGEST_SILENCE_MS:
        count(COUNTERS_RECEIVER_RESETS_AT)
        radio.idle()
    else:
        count(COUNTERS_RADIO_RESETS_AT)
        _silence_ms = min(4 * _silence_ms, _LONGEST_SILENCE_MS)
        _begin_restart()
