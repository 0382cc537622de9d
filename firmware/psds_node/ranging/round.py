"""A round: an initiator A ranges with several responders at once. It has two halves that are alike.

    A -- n requests --> all                     a step apart
    A <--- answer ----- B1, B2, ...             a step after the last request, and then a slot apart

    A -- n requests --> all                     a step after the last answer
    A <--- report ----- B1, B2, ...             with that responder's timestamps of both halves

So each responder has two frames in each direction or more, and the clocks' error cancels as in a pair's exchange.

A round that follows another closely is *chained*: it takes that round's second half as its first, and sends only one.

    | requests, answers | requests, reports | requests, reports | requests, reports |
    |<------------- round 1 --------------->|
                        |<------------- round 2 --------------->|
                                            |<------------- round 3 --------------->|

Several initiators can *share* a round. They send their requests in turn, and each responder replies once to all.

    | A1, A2, A3, answers | A1, A2, A3, reports |

`round_timing` is the timetable, and `round_initiator` and `round_responder` are the two ends. This module holds the
list of responders, and the Round that comes of it.
"""

import micropython

from ..buffers import clear, copy, put16
from ..layout import (
    EXTENSION_BYTES,
    EXTENSION_INITIATORS_AT,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    OUTCOME_NO_REPLY,
    ROUND_BYTES,
    ROUND_COUNT_AT,
    ROUND_INITIATOR_AT,
    ROUND_N_AT,
    ROUND_OUTCOME_AT,
    ROUND_RECORD_BYTES,
    SHARE_BYTES,
    SHARE_OUTCOME_AT,
    SHARE_RESPONDER_AT,
    SHARE_RX_AT,
    STAMP_BYTES,
)


@micropython.viper
def record_bytes(n: int) -> int:
    return ROUND_RECORD_BYTES + 2 * n * STAMP_BYTES


@micropython.viper
def share_at(n: int, index: int) -> int:
    """Where a Round has this responder's Share. The one after the last is where its Extension starts."""
    return ROUND_BYTES + index * (SHARE_BYTES + ROUND_RECORD_BYTES + 2 * n * STAMP_BYTES)


# Lists of addresses are kept as frames carry them: how many, and then two bytes for each.
responders = bytearray(1 + 2 * MAX_RESPONDERS)  # of the next round
result = bytearray(share_at(MAX_ROUND_N, MAX_RESPONDERS) + EXTENSION_BYTES)  # of our own last round


def forget_responders() -> None:
    responders[0] = 0


def add_responder(address: int) -> None:
    append_to(responders, address)


def outcome_of(n: int, index: int) -> int:
    """For this responder, in `result`."""
    return result[ROUND_OUTCOME_AT] or result[share_at(n, index) + SHARE_OUTCOME_AT]


@micropython.viper
def append_to(addresses: object, address: int) -> int:
    listed = ptr8(addresses)  # type: ignore[arg-type]
    count = listed[0]
    listed[1 + 2 * count] = address & 0xFF
    listed[2 + 2 * count] = address >> 8
    listed[0] = count + 1
    return 0


def write_list(frame: object, at: int, addresses: bytearray) -> int:
    """Gives where it ends."""
    size = 1 + 2 * addresses[0]
    copy(frame, at, addresses, 0, size)
    return at + size


@micropython.viper
def place_in(buffer: object, list_at: int, frame: object, address_at: int) -> int:
    """Where that list has the address which is found in this frame, or -1."""
    listed = ptr8(buffer)  # type: ignore[arg-type]
    wanted = ptr8(frame)  # type: ignore[arg-type]
    low = wanted[address_at]
    high = wanted[address_at + 1]
    for index in range(listed[list_at]):
        if listed[list_at + 1 + 2 * index] == low and listed[list_at + 2 + 2 * index] == high:
            return index
    return -1


@micropython.viper
def half_uus(n: int, count: int, step_uus: int, slot_uus: int) -> int:
    """From the first request of a round to the first of its second half, unless it is chained."""
    return (n + 1) * step_uus + (count - 1) * slot_uus


@micropython.viper
def start_result(target: object, initiator: int, n: int, outcome: int) -> int:
    """Make this buffer a Round in which none of `responders` has answered."""
    listed = ptr8(responders)
    whole = ptr8(target)  # type: ignore[arg-type]
    put16(target, ROUND_INITIATOR_AT, initiator)
    whole[ROUND_OUTCOME_AT] = outcome
    whole[ROUND_N_AT] = n
    whole[ROUND_COUNT_AT] = listed[0]
    at = ROUND_BYTES
    share_bytes = SHARE_BYTES + int(record_bytes(n))
    for index in range(listed[0]):
        whole[at + SHARE_RESPONDER_AT] = listed[1 + 2 * index]
        whole[at + SHARE_RESPONDER_AT + 1] = listed[2 + 2 * index]
        whole[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPLY
        for byte in range(STAMP_BYTES):
            whole[at + SHARE_RX_AT + byte] = 0
        at += share_bytes
    clear(target, at, EXTENSION_BYTES)
    whole[at + EXTENSION_INITIATORS_AT] = 1
    return 0
