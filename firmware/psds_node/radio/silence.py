"""Telling a deaf receiver from a quiet channel. It raises no flag, so silence itself is the symptom.

How long a silence is suspect depends on how often exchanges have been coming.
"""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

HARMLESS = const(0)
SUSPECT = const(1)  # the receiver should be reset
TOO_LONG = const(2)  # the whole radio should

_SAME_ATTEMPT_MS = const(40)
_MARGIN_MS = const(24)  # for an exchange that a roll call has shifted
_SHORTEST_MS = const(340)  # at the usual 10 Hz, two exchanges may be lost in a row
_LONGEST_MS = const(10_000)
_FIRST_PERIOD_MS = const(360)

exchanged = False  # since `learn_rhythm`
_called = False
_just_heard = False  # there has been no check since the last exchange
_fresh = False  # no gap has been measured yet
_expectant = True  # the next sign of traffic means that exchanges are about to begin, or to go on
_reset_ms = ticks_ms()
_heard_ms = ticks_add(_reset_ms, -_LONGEST_MS)
_gap_ms, _period_ms = 0, _FIRST_PERIOD_MS  # between exchanges: the last time, and as a rule
_allowed_ms = _LONGEST_MS


def note_exchange() -> None:
    """The receiver works, and more exchanges are likely to follow."""
    global exchanged
    exchanged = True


def note_call() -> None:
    """The receiver works, and a reset just now might spoil an exchange."""
    global _called
    _called = True


def begin() -> None:
    """Count the silence from now."""
    global _reset_ms
    _reset_ms = ticks_add(ticks_ms(), _allowed_ms)


def learn_rhythm() -> None:
    """After an exchange."""
    global exchanged, _heard_ms, _gap_ms, _period_ms, _fresh, _just_heard, _expectant
    now_ms = ticks_ms()
    gap_ms = ticks_diff(now_ms, _heard_ms)
    _heard_ms, exchanged = now_ms, False
    _just_heard = _expectant = True
    if 0 <= gap_ms < _SAME_ATTEMPT_MS:
        _period_ms -= _period_ms >> 4
        _gap_ms -= _gap_ms >> 4
    elif not 0 < gap_ms < _LONGEST_MS // 2:  # a fresh start, at a rate not yet known
        _gap_ms, _period_ms, _fresh = _LONGEST_MS // 2, _FIRST_PERIOD_MS, True
    else:  # one long gap is a fault; two in a row are a slow rate, at which silence says little
        _period_ms = min(gap_ms, _gap_ms, gap_ms if _fresh else 2 * _period_ms + 50)
        _gap_ms, _fresh = gap_ms, False
    _expect_exchange()


def _expect_exchange() -> None:
    global _allowed_ms
    _allowed_ms = max(_period_ms + (_period_ms >> 1), _SHORTEST_MS)
    begin()


def check(heard_others: bool) -> int:
    """What to make of the silence so far. Each TOO_LONG that brings no exchange makes the next four times as long."""
    global _called, _just_heard, _expectant, _allowed_ms
    traffic, stale = heard_others or _called, _just_heard  # what came before the last exchange is no news
    _called = _just_heard = False
    if not traffic:
        if 0 < ticks_diff(_reset_ms, ticks_ms()) <= _LONGEST_MS:
            return SUSPECT
        _allowed_ms = min(4 * _allowed_ms, _LONGEST_MS)
        return TOO_LONG
    if _expectant and _allowed_ms > max(2 * _period_ms, _SHORTEST_MS):
        _expectant = False  # only once, or the rare frames of others would each be followed by a reset
        _expect_exchange()
    elif not stale:
        begin()
    return HARMLESS


def next_check_ms(usual_ms: int) -> int:
    """A check makes us deaf for a moment, so one that would fall on the next exchange comes just after it."""
    now_ms = ticks_ms()
    early_ms = _gap_ms - ticks_diff(now_ms, _heard_ms) - usual_ms + _MARGIN_MS
    if 0 < early_ms < 3 * _MARGIN_MS:
        usual_ms += early_ms
    left_ms = ticks_diff(_reset_ms, now_ms)
    return left_ms if 0 < left_ms < usual_ms else usual_ms
