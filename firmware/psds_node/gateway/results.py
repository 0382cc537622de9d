"""Results on their way to the host. Each waits in a buffer of its own until there is time to send it.

reserve(count)        makes that many buffers free, by sending older results if it must
body(i), round(i)     are where the next results are written
post(...)             puts the first of them into the queue
deliver...            send the queue: all of it, or what fits a pause in the ranging
"""

from struct import pack_into
from time import ticks_diff, ticks_us

import micropython

from ..buffers import put32
from ..layout import REPLY_BYTES, REPLY_RESULT, RESULT_AGE_US_AT, ROUND_RESULT_AGE_US_AT, ROUND_RESULT_ROUND_AT
from . import cable

if False:  # for the type checker
    from typing import Any


class Result:
    """One buffer of a ring."""

    def __init__(self, body_bytes: int) -> None:
        self.message = cable.new_message(body_bytes)
        self.body = memoryview(self.message)[REPLY_BYTES:]
        self.round = self.body[ROUND_RESULT_ROUND_AT:]  # the part that holds a Round
        self.kind = self.size = 0
        self.began_us: Any = 0
        self.next = self


free: Result
_oldest: Result
_count = _waiting = 0
_begun = False  # the cable has the oldest
_round_format = ""


def start(count: int, body_bytes: int) -> None:
    """Keep this many results at most, none longer than this."""
    global free, _oldest, _count, _round_format
    deliver()
    free = _oldest = Result(body_bytes)
    for _ in range(count - 1):
        added = Result(body_bytes)
        added.next, free.next = free.next, added
    _count, _round_format = count, f"{body_bytes - ROUND_RESULT_ROUND_AT}s"


@micropython.native
def reserve(count: int) -> None:
    global _oldest, _waiting, _begun
    while _waiting > _count - count:
        if not _begun:
            _begin()
        cable.flush()
        _oldest, _waiting, _begun = _oldest.next, _waiting - 1, False


def free_after(count: int) -> Result:
    result = free
    for _ in range(count):
        result = result.next
    return result


def copy_round(source: bytearray) -> None:
    """Make this the Round of the next result. `pack_into` is the fastest copy that needs no heap."""
    reserve(1)
    pack_into(_round_format, free.round, 0, source)


@micropython.native
def post(kind: int, size: int, began_us: "Any") -> None:
    global free, _waiting
    result = free
    result.kind, result.size, result.began_us = kind, size, began_us
    free, _waiting = result.next, _waiting + 1


def deliver() -> None:
    reserve(_count)


@micropython.native
def prepare(until_us: "Any") -> None:
    """Use a short wait in our own ranging for the part of delivering that takes a known time."""
    if _waiting and not _begun:
        _begin()
        cable.encode_ahead(until_us)


def deliver_some(spare_us: int) -> bool:
    """Deliver what fits this time. It is a Chore, for the longer waits of a round that another node runs."""
    if not _waiting:
        return False
    if not _begun:
        _begin()
    wrote = cable.write_piece(spare_us)
    if not cable.is_busy():
        reserve(_count - _waiting + 1)  # the one that has just gone
    return wrote


@micropython.native
def _begin() -> None:
    global _begun
    _begun, result = True, _oldest
    age_at = RESULT_AGE_US_AT if result.kind == REPLY_RESULT else ROUND_RESULT_AGE_US_AT
    put32(result.body, age_at, ticks_diff(ticks_us(), result.began_us))
    cable.begin(result.message, result.kind, result.size)
