"""Sharing the air with another gateway. Alone, a gateway listens first only after a loss, and now and then."""

from random import getrandbits
from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..radio.interface import radio

_GAP_SLOTS = const(3)  # an exchange has no silence this long
_CONTENDED_MS = const(1000)

must_listen = False  # whether the next attempt must ask `is_our_turn`: frames went missing, or others are on the air
_listening = False
contended = False
_contended_until_ms = ticks_ms()
_give_up_ms = ticks_ms()
_quiet_slots = 0
_backoff_slots = 0


def listen_first() -> None:
    global must_listen
    must_listen = True


def note_other_traffic() -> None:
    global must_listen, contended, _contended_until_ms, _quiet_slots
    must_listen = contended = True
    _contended_until_ms = ticks_add(ticks_ms(), _CONTENDED_MS)
    _quiet_slots = 0


def is_our_turn(patience_ms: int) -> bool:
    """Call once a slot, listening in between. What is left of a back-off carries over a busy spell, so none starves."""
    global must_listen, _listening, contended, _give_up_ms, _quiet_slots, _backoff_slots
    now_ms = ticks_ms()
    others = radio.heard_others()
    if not _listening:  # what the filter has counted so far may be our own relayed frames
        _listening = True
        _quiet_slots = 0
        _backoff_slots = 1 + getrandbits(3) if contended else 1
        _give_up_ms = ticks_add(now_ms, patience_ms)
        return False
    if others:
        note_other_traffic()
        if _backoff_slots and not getrandbits(3):  # a long wait earns the next gap
            _backoff_slots -= 1
    else:
        _quiet_slots += 1
        if _quiet_slots >= _GAP_SLOTS:
            _backoff_slots -= 1
    if _backoff_slots >= 0 and ticks_diff(_give_up_ms, now_ms) > 0:
        return False
    _listening = False
    must_listen = contended = contended and ticks_diff(_contended_until_ms, now_ms) > 0
    return True
