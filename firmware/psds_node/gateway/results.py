"""Results on their way to the host. Each waits in a buffer of its own until there is time to send it.

reserve(count)        makes that many buffers free, by sending older results if it must
body(i), round(i)     are where the next results are written
post(...)             puts the first of them into the queue
deliver...            send the queue: all of it, or what fits a pause in the ranging
"""

from struct import pack_into
from time import ticks_diff, ticks_us

from ..buffers import put32
from ..layout import REPLY_BYTES, REPLY_RESULT, RESULT_AGE_US_AT, ROUND_RESULT_AGE_US_AT, ROUND_RESULT_ROUND_AT
from . import cable

if False:  # for the type checker
    from typing import Any


class _Result:
    def __init__(self, body_bytes: int) -> None:
        self.message = cable.new_message(body_bytes)
        self.body = memoryview(self.message)[REPLY_BYTES:]
        self.round = self.body[ROUND_RESULT_ROUND_AT:]
        self.kind = self.size = 0
        self.began_us: Any = 0


_ring: "list[_Result]" = []
_oldest = _waiting = 0
_round_format = ""
_begun = False  # the cable has the oldest


def start(count: int, body_bytes: int) -> None:
    """Keep this many results at most, none longer than this."""
    global _oldest, _round_format
    deliver()
    _ring.clear()
    _ring.extend(_Result(body_bytes) for _ in range(count))
    _oldest, _round_format = 0, f"{body_bytes - ROUND_RESULT_ROUND_AT}s"


def reserve(count: int) -> None:
    while _waiting > len(_ring) - count:
        _begin()
        cable.flush()
        _drop_oldest()


def body(index: int) -> memoryview:
    return _ring[(_oldest + _waiting + index) % len(_ring)].body


def round(index: int) -> memoryview:
    """The part of that body which holds a Round."""
    return _ring[(_oldest + _waiting + index) % len(_ring)].round


def copy_round(source: bytearray) -> memoryview:
    """Make this the Round of the next result, and give the copy. `pack_into` is the fastest that needs no heap."""
    reserve(1)
    target = round(0)
    pack_into(_round_format, target, 0, source)
    return target


def post(kind: int, size: int, began_us: "Any") -> None:
    global _waiting
    result = _ring[(_oldest + _waiting) % len(_ring)]
    result.kind, result.size, result.began_us = kind, size, began_us
    _waiting += 1


def deliver() -> None:
    reserve(len(_ring))


def prepare(until_us: "Any") -> None:
    """Use a short wait in our own ranging for the part of delivering that takes a known time."""
    if _waiting:
        _begin()
        cable.encode_ahead(until_us)


def deliver_some(spare_us: int) -> bool:
    """Deliver what fits this time. It is a Chore, for the longer waits of a round that another node runs."""
    if not _waiting:
        return False
    _begin()
    wrote = cable.write_piece(spare_us)
    if not cable.is_busy():
        _drop_oldest()
    return wrote


def _begin() -> None:
    global _begun
    if not _begun:
        _begun = True
        result = _ring[_oldest]
        age_at = RESULT_AGE_US_AT if result.kind == REPLY_RESULT else ROUND_RESULT_AGE_US_AT
        put32(result.body, age_at, ticks_diff(ticks_us(), result.began_us))
        cable.begin(result.message, result.kind, result.size)


def _drop_oldest() -> None:
    global _oldest, _waiting, _begun
    _oldest, _waiting, _begun = (_oldest + 1) % len(_ring), _waiting - 1, False
