"""A result waits in `cable.body` until there is time to send it. Flat out, that is while the next one is measured."""

from time import ticks_diff, ticks_us

import micropython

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
from . import cable
from .cable import body

if False:  # for the type checker
    from typing import Any

    from .plan import Link

_kind = _size = _age_at = 0  # of the result that waits, if its size is not 0
_began_us: "Any" = 0


@micropython.native
def hold_pair(link: "Link", outcome: int, slot_uus: int, records_bytes: int, began_us: "Any") -> None:
    """`deliver` must have made room. The two Records, if there are any, are in `body` already."""
    global _kind, _size, _age_at, _began_us
    put16(body, RESULT_INITIATOR_AT, link.initiator.address)
    put16(body, RESULT_RESPONDER_AT, link.responder.address)
    body[RESULT_OUTCOME_AT] = outcome
    put16(body, RESULT_SLOT_UUS_AT, slot_uus)
    _kind, _size, _age_at, _began_us = REPLY_RESULT, RESULT_BYTES + records_bytes, RESULT_AGE_US_AT, began_us


@micropython.native
def hold_round(whole: bytearray, size: int, began_us: "Any") -> None:
    global _kind, _size, _age_at, _began_us
    deliver()
    copy(body, ROUND_RESULT_ROUND_AT, whole, 0, size)
    _kind, _size, _age_at, _began_us = REPLY_ROUND, ROUND_RESULT_ROUND_AT + size, ROUND_RESULT_AGE_US_AT, began_us


@micropython.native
def deliver() -> None:
    """Send all that waits. This must come before any other use of `body`."""
    if _size:
        _seal()
    cable.flush()


@micropython.native
def deliver_some(spare_us: int) -> bool:
    """A short piece of `deliver`, as a chore for the quiet moments of a round."""
    if _size:
        _seal()
        return True
    return cable.write_piece(spare_us)


@micropython.native
def _seal() -> None:
    global _size
    put32(body, _age_at, ticks_diff(ticks_us(), _began_us))
    cable.begin(_kind, _size)
    _size = 0
