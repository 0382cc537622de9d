"""A result waits in `cable.body` until there is time to send it. Flat out, that is while the next one is measured."""

from time import ticks_diff, ticks_us

from ..buffers import copy, put16, put32
from ..layout import (
    REPLY_RESULT,
    REPLY_ROUND,
    RESULT_AGE_US_AT,
    RESULT_BYTES,
    RESULT_INITIATOR_AT,
    RESULT_OUTCOME_AT,
    RESULT_RESPONDER_AT,
    RESULT_SLOT_UUS_AT,
    ROUND_RESULT_AGE_US_AT,
    ROUND_RESULT_ROUND_AT,
)
from ..ranging.round import result
from . import cable
from .cable import body

if False:  # for the type checker
    from typing import Any

    from .plan import Link

_kind = _size = _age_at = 0  # of the result that waits, if its size is not 0
_began_us: "Any" = 0


def open_pair(link: "Link", slot_uus: int, began_us: "Any") -> None:
    """Begin a pair's result, once the one before has gone."""
    global _began_us
    deliver()
    put16(body, RESULT_INITIATOR_AT, link.initiator.address)
    put16(body, RESULT_RESPONDER_AT, link.responder.address)
    put16(body, RESULT_SLOT_UUS_AT, slot_uus)
    _began_us = began_us


def close_pair(outcome: int, records_bytes: int) -> None:
    """The two Records, if there are any, are in `body` already."""
    global _kind, _size, _age_at
    body[RESULT_OUTCOME_AT] = outcome
    _kind, _size, _age_at = REPLY_RESULT, RESULT_BYTES + records_bytes, RESULT_AGE_US_AT


def hold_round(size: int, began_us: "Any") -> None:
    global _kind, _size, _age_at, _began_us
    deliver()
    copy(body, ROUND_RESULT_ROUND_AT, result, 0, size)
    _kind, _size, _age_at = REPLY_ROUND, ROUND_RESULT_ROUND_AT + size, ROUND_RESULT_AGE_US_AT
    _began_us = began_us


def deliver() -> None:
    """Send all that waits. This must come before any other use of `body`."""
    if _size:
        _begin()
    cable.flush()


def prepare() -> None:
    """The part of `deliver` that takes a known time, for a wait in our own ranging. `deliver` must follow."""
    if _size:
        _begin()
        cable.encode_ahead()


def deliver_some(spare_us: int) -> bool:
    """As much of `deliver` as fits this time, as a chore for the quiet moments of a relayed round."""
    if not _size:
        return cable.write_piece(spare_us)
    _begin()
    return True


def _begin() -> None:
    global _size
    put32(body, _age_at, ticks_diff(ticks_us(), _began_us))
    cable.begin(_kind, _size)
    _size = 0
