"""Starting the radio, sleep, and keeping it alive by steps: receiver reset, radio reset, and last the watchdog."""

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
from . import bus, health, operations, silence
from .interface import radio
from .search import Finding, find
from .silence import note_call as note_call
from .silence import note_exchange as note_exchange

if False:  # for the type checker
    from collections.abc import Callable, Iterator

    from ..board.settings import Settings
    from .interface import Chip

_CHECK_MS = const(100)
_RETRY_MS = const(1000)  # for a radio that has never worked
_MOST_DEAF_WAKES = const(3)
_WAKE_AGAIN_AFTER = const(32)  # resets, since a lossy link can look like a deaf chip

found: Finding  # at the last start
working = has_worked = asleep = restarting = False
has_slept = False  # so the program runs on a battery, and the receiver should be on no longer than it must

_on_start: "Callable[[], None]"
_steps: "Iterator[None]"  # of the restart under way
_filtering = True
_woken = False  # the radio's last start was a wake-up, not a reset
_suspect = False  # and it was followed by silence
_deaf_wakes = 0  # how often in a row a reset has ended such a silence, and then the resets since
_check_ms = ticks_ms()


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
    global found, _check_ms
    settings = identity.settings
    found = yield from find(settings)
    yield
    chip = found.chip
    if chip and found.board:
        settings.keep_wiring(found.board.name)
        identity.use_chip_id(chip.chip_id)
        found.fault = chip.configure(settings, identity.address)
    if chip and not found.fault:
        radio.use(chip.driver)
        _resume(chip)
    else:
        _check_ms = ticks_add(ticks_ms(), _CHECK_MS if has_worked else _RETRY_MS)


def _resume(chip: "Chip") -> None:
    global working, has_worked, _check_ms
    operations.begin()
    if not _filtering:
        chip.filter_frames(False)
    _on_start()
    working = has_worked = True
    _check_ms = ticks_add(ticks_ms(), _CHECK_MS)
    silence.begin()


def sleep() -> None:
    """Put the radio into deep sleep, until `wake` or `restart`."""
    global working, asleep, has_slept, _suspect, _deaf_wakes
    _finish_restart()
    if not (working and found.chip):
        return
    heard = operations.state[operations.HEARD]
    if heard and _woken:
        _deaf_wakes = 0
        health.warn(WARNING_WAKE_FAILED, False)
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
    followed by a reset next time, and if resets keep helping, waking is given up for a while.
    """
    global asleep, _woken, _deaf_wakes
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
        if _deaf_wakes >= _MOST_DEAF_WAKES:
            _deaf_wakes = _deaf_wakes + 1 if _deaf_wakes < _WAKE_AGAIN_AFTER else _MOST_DEAF_WAKES - 1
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


def tend(in_steps: bool = False) -> int:
    """Do what is due. Gives the milliseconds until something will be.

    With `in_steps`, a silent radio is restarted over several calls, and `restarting` is True meanwhile.
    """
    global _check_ms
    if asleep:
        wake()
    if restarting:
        _take_step()
        if not in_steps:
            _finish_restart()
        return 0
    left_ms = ticks_diff(_check_ms, ticks_ms())
    next_ms = _CHECK_MS
    if silence.exchanged:
        silence.learn_rhythm()
        next_ms += 12 + getrandbits(4)  # out of step with the usual 10 Hz, even before that is learnt
    elif 0 < left_ms <= _RETRY_MS:  # more is a time that has wrapped while the user's program was busy
        return left_ms
    elif not working:
        restart()
        return 0
    elif verify():
        operations.examine_flags()
        finding = silence.check(radio.heard_others())
        if finding == silence.SUSPECT:
            count(COUNTERS_RECEIVER_RESETS_AT)
            radio.idle()
        elif finding == silence.TOO_LONG:
            count(COUNTERS_RADIO_RESETS_AT)
            _begin_restart()
            return 0 if in_steps else tend()
    next_ms = silence.next_check_ms(next_ms)
    _check_ms = ticks_add(ticks_ms(), next_ms)
    return next_ms
