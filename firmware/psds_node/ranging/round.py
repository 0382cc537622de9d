"""A round: one initiator A ranges with several responders at once. Its two halves are alike.

    A -- n requests --> all                     a step apart
    A <--- answer ----- B1, B2, ...             a step after the last request, and then a slot apart
    A -- n requests --> all                     a step after the last answer
    A <--- report ----- B1, B2, ...             with that responder's timestamps

So each responder has two frames in each direction or more, and the clocks' error cancels as in a pair's exchange.
`round_initiator` and `round_responder` are the two ends. This module holds the Round that comes of it.
"""

import micropython

from ..buffers import copy, put16
from ..layout import (
    MAX_RESPONDERS,
    MAX_ROUND_N,
    OUTCOME_NO_REPLY,
    ROUND_ANSWER_BYTES,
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
from .frames import tails_us


@micropython.viper
def record_bytes(n: int) -> int:
    return ROUND_RECORD_BYTES + 2 * n * STAMP_BYTES


@micropython.viper
def share_at(n: int, index: int) -> int:
    """Where `result` has this responder's Share. The one after the last is where the Round ends."""
    return ROUND_BYTES + index * (SHARE_BYTES + ROUND_RECORD_BYTES + 2 * n * STAMP_BYTES)


responders = bytearray(1 + 2 * MAX_RESPONDERS)  # of the next round, as frames list them: how many, and their addresses
result = bytearray(share_at(MAX_ROUND_N, MAX_RESPONDERS))


def forget_responders() -> None:
    responders[0] = 0


@micropython.viper
def add_responder(address: int) -> int:
    listed = ptr8(responders)
    count = listed[0]
    listed[1 + 2 * count] = address & 0xFF
    listed[2 + 2 * count] = address >> 8
    listed[0] = count + 1
    return 0


def list_responders(frame: object, at: int) -> int:
    """Write them into a frame, and give where they end."""
    size = 1 + 2 * responders[0]
    copy(frame, at, responders, 0, size)
    return at + size


@micropython.viper
def place_in(frame: object, list_at: int, address: int) -> int:
    """Which of the responders listed there has this address, or -1."""
    listed = ptr8(frame)  # type: ignore[arg-type]
    for index in range(listed[list_at]):
        if listed[list_at + 1 + 2 * index] | (listed[list_at + 2 + 2 * index] << 8) == address:
            return index
    return -1


@micropython.viper
def half_uus(n: int, count: int, step_uus: int, slot_uus: int) -> int:
    return (n + 1) * step_uus + (count - 1) * slot_uus


@micropython.viper
def slot_uus_for(length: int, answer_slot_uus: int) -> int:
    """Frames name the slot of an answer. That of a report is longer by the airtime of its extra bytes."""
    tails = ptr16(tails_us)
    return answer_slot_uus + tails[length] - tails[ROUND_ANSWER_BYTES]


@micropython.viper
def start_result(initiator: int, n: int, outcome: int) -> int:
    """Make `result` a Round in which none of the responders has answered."""
    listed = ptr8(responders)
    whole = ptr8(result)
    put16(result, ROUND_INITIATOR_AT, initiator)
    whole[ROUND_OUTCOME_AT] = outcome
    whole[ROUND_N_AT] = n
    whole[ROUND_COUNT_AT] = listed[0]
    for index in range(listed[0]):
        at = int(share_at(n, index))
        whole[at + SHARE_RESPONDER_AT] = listed[1 + 2 * index]
        whole[at + SHARE_RESPONDER_AT + 1] = listed[2 + 2 * index]
        whole[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPLY
        for byte in range(STAMP_BYTES):
            whole[at + SHARE_RX_AT + byte] = 0
    return 0
