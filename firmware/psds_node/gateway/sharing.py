"""Sharing the air with another gateway. Alone, a gateway listens first only after a loss, and now and then."""

from random import getrandbits
from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..radio.interface import radio

_GAP_SLOTS = const(3)  # an exchange has no silence this long
_COMPANY_MS = const(1000)

wary = False  # whether the next attempt must ask `is_our_turn`: frames went missing, or there is company
_listening = False
company = False
_company_until_ms = ticks_ms()
_give_up_ms = ticks_ms()
_quiet_slots = 0
_backoff_slots = 0


def be_wary() -> None:
    global wary
    wary = True


def saw_company() -> None:
    global wary, company, _company_until_ms, _quiet_slots
    wary = company = True
    _company_until_ms = ticks_add(ticks_ms(), _COMPANY_MS)
    _quiet_slots = 0


def is_our_turn(patience_ms: int) -> bool:
    """Call once a slot, listening in between. What is left of a back-off carries over a busy spell, so none starves."""
    global wary, _listening, company, _give_up_ms, _quiet_slots, _backoff_slots
    now_ms = ticks_ms()
    others = radio.heard_others()
    if not _listening:  # what the filter has counted so far may be our own relayed frames
        _listening = True
        _quiet_slots = 0
        _backoff_slots = 1 + getrandbits(3) if company else 1
        _give_up_ms = ticks_add(now_ms, patience_ms)
        return False
    if others:
        saw_company()
        if _backoff_slots and not getrandbits(3):  # a long wait earns the next gap
            _backoff_slots -= 1
    else:
        _quiet_slots += 1
        if _quiet_slots >= _GAP_SLOTS:
            _backoff_slots -= 1
    if _backoff_slots >= 0 and ticks_diff(_give_up_ms, now_ms) > 0:
        return False
    _listening = False
    wary = company = company and ticks_diff(_company_until_ms, now_ms) > 0
    return True
