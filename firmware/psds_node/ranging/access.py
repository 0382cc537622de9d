"""Sharing the air: a program's node listens before it talks, and backs off at random.

UWB has no carrier sense, so the air counts as busy when the receiver has reported a frame, whole or not. Time is
counted in slots: one short frame and one turnaround, which is also how long a node that has decided to send stays
unheard. A node that has met nobody for a while talks at once, which saves a battery the cost of listening.
"""

from random import getrandbits
from time import ticks_add, ticks_diff, ticks_us

from micropython import const

from ..radio import bus, recovery
from ..radio.interface import radio
from ..radio.operations import LISTENING, state
from . import frames
from .pace import LONE, turnarounds_us

if False:  # for the type checker
    from collections.abc import Callable, Generator
    from typing import Any

    # Work that pauses. Each value is how many microseconds its driver should serve the air for, at most.
    Steps = Generator[int, None, None]

_GAP_SLOTS = const(3)  # an exchange has no silence this long
_USUAL_BITS = const(3)  # of the random backoff in slots
_MOST_BITS = const(4)  # after a failure in a crowd
_LONGEST_SLOTS = const(_GAP_SLOTS + (1 << _MOST_BITS))
_CROWDED_TURNS = const(32)  # of our own, until others count as gone
_LONGEST_WAIT_US = const(100_000)  # then it talks anyway: interference, or a busy gateway, must not silence it

heard = bytearray(1)  # whoever takes a frame that we did not ask for sets this
crowded = 0

_bits = _USUAL_BITS
_free_us: "Any" = None  # when we may talk


def turn() -> "Steps":
    """Wait until we may talk, and until a radio that is being restarted is back."""
    global crowded, _free_us
    while not recovery.tend(True):
        yield 0
    slot_us = _slot_us()
    last_us = ticks_add(ticks_us(), _LONGEST_WAIT_US + _LONGEST_SLOTS * slot_us)
    if _free_us is None:  # boards that are switched on together must fall out of step
        _back_off(ticks_us())
    while recovery.working and ticks_diff(last_us, ticks_us()) > 0:
        if heard[0]:
            heard[0], crowded = 0, _CROWDED_TURNS
            _back_off(bus.event_us[0])
        left_us = ticks_diff(_free_us, ticks_us())
        if left_us > _LONGEST_SLOTS * slot_us:  # so long ago that the time has wrapped
            left_us = 0
        if crowded and not state[LISTENING]:
            left_us = max(left_us, _GAP_SLOTS * slot_us)
            _free_us = ticks_add(ticks_us(), left_us)
        if left_us <= 0 and not frame_waits():
            return
        yield max(left_us, 1)


def end_turn() -> None:
    """After our conversation. The receiver goes off, since no answer is due."""
    global crowded, _bits, _free_us
    if not recovery.working:
        return
    if state[LISTENING]:
        radio.idle()
    heard[0] = 0
    if radio.heard_others():
        crowded = _CROWDED_TURNS
        recovery.note_call()
    elif crowded:
        crowded -= 1
    _bits, _free_us = _USUAL_BITS, ticks_us()
    if crowded:
        _back_off(_free_us)


def note_failure() -> None:
    """After `end_turn`. Another node may have talked at the same time, and will try again too."""
    global _bits
    _bits = _MOST_BITS if crowded else _USUAL_BITS
    _back_off(ticks_us())


def pause(duration_us: int, done: "Callable[[], object]") -> "Steps":
    """Listen until an answer that may take long has come, or the time is over."""
    end_us = ticks_add(ticks_us(), duration_us)
    while not done() and (left_us := ticks_diff(end_us, ticks_us())) > 0:
        yield left_us
    if not done() and frame_waits():
        yield 1  # it has come while another task ran


def frame_waits() -> bool:
    """While the receiver is off, the IRQ line may still show the last frame."""
    return bool(recovery.working and state[LISTENING] and bus.pending())


def _slot_us() -> int:
    return frames.signal_us + turnarounds_us[LONE]


def _back_off(since_us: "Any") -> None:
    global _free_us
    _free_us = ticks_add(since_us, (_GAP_SLOTS + getrandbits(_bits)) * _slot_us())
