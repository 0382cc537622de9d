"""One PSDS-TWR exchange between an initiator A and a responder B. Frames are one slot apart, by the radio's clock.

    position 0 .. n-1     A -- requests --> B
    position n            A <--- ack ------ B
    position n+1 .. 2n    A <-- requests -- B
    position 2n+1         A ----- ack ----> B
    then, at once         A <-- report ---- B      B's timestamps

A lost or late frame leaves its slot empty and the rest goes on.
"""

from time import ticks_add, ticks_us

import micropython

from ..buffers import copy, get16, put16
from ..layout import (
    HEADER_BYTES,
    HEADER_KIND_AT,
    KIND_REPORT,
    KIND_REQUEST,
    MAX_N,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    OUTCOME_OK,
    RECORD_BYTES,
    RECORD_EPOCH_AT,
    RECORD_OUTCOME_AT,
    SIGNAL_BYTES,
    SIGNAL_N_AT,
    SIGNAL_POSITION_AT,
    SIGNAL_SLOT_UUS_AT,
    STAMP_BYTES,
)
from ..radio.frame_buffers import incoming, outgoing
from ..radio.interface import radio
from . import frames
from .bursts import (
    HEARD,
    LATE,
    NEEDED_UUS,
    PEER_EPOCH,
    SLOT_US,
    N,
    begin,
    finish,
    hear,
    own,
    send,
    send_first,
    state,
    take,
)
from .pace import BURST, LONE, turnarounds_us


@micropython.viper
def initiate(n: int, slot_uus: int, meanwhile: object) -> int:
    """Be A towards the node called, until `own` has our Record. `meanwhile` may use the wait for our last frame."""
    now = ptr32(state)
    begin(n, slot_uus)
    send_first()
    send(1, n - 1, None)
    hear(n, 2 * n)
    if now[HEARD]:
        send(2 * n + 1, 2 * n + 1, meanwhile)
    return int(finish(BURST))


@micropython.viper
def answer() -> bool:
    """Be B up to our last request, if the request just received makes sense. Then `report` must follow."""
    got = ptr8(incoming)
    n = got[SIGNAL_N_AT]
    slot_uus = got[SIGNAL_SLOT_UUS_AT] | (got[SIGNAL_SLOT_UUS_AT + 1] << 8)
    more_requests = n - 1 - got[SIGNAL_POSITION_AT]
    if more_requests > 0:
        radio.listen()
    if more_requests < 0 or n > MAX_N or slot_uus > int(frames.signal_us) + MAX_TURNAROUND_US:
        return False
    begin(n, slot_uus)
    take(0, n - 1)
    if more_requests:
        hear(0, n - 1)
    send(n, 2 * n, None)
    return True


def report() -> None:
    """B's end of the exchange."""
    n = state[N]
    size = record_bytes(n)
    finish(LONE if n == 1 else BURST)
    hear(2 * n + 1, 2 * n + 1)
    copy(outgoing, HEADER_BYTES, own, 0, size)
    frames.send(KIND_REPORT, HEADER_BYTES + size)


@micropython.viper
def await_report() -> int:
    """A's end of the exchange. Gives an Outcome; if ok, `incoming` has the report. The radio keeps it until asked."""
    now = ptr32(state)
    record = ptr8(own)
    deadline_us = ticks_add(ticks_us(), 5 * now[SLOT_US] + int(frames.longest_us))
    if not now[HEARD]:
        outcome = OUTCOME_NO_REPLY
    elif not frames.await_frame(KIND_REPORT, HEADER_BYTES + int(record_bytes(now[N])), deadline_us):
        outcome = OUTCOME_NO_REPORT
    elif int(get16(incoming, HEADER_BYTES + RECORD_EPOCH_AT)) != now[PEER_EPOCH]:
        outcome = OUTCOME_DUPLICATE_ADDRESS  # the frames came from one node, the report from another
    else:
        outcome = OUTCOME_LATE_SEND if ptr8(incoming)[HEADER_BYTES + RECORD_OUTCOME_AT] else OUTCOME_OK
    if not now[LATE]:  # our own lateness explains whatever followed it
        record[RECORD_OUTCOME_AT] = outcome
    return record[RECORD_OUTCOME_AT]


@micropython.viper
def record_bytes(n: int) -> int:
    return RECORD_BYTES + (n + 1) * STAMP_BYTES


@micropython.viper
def slot_uus_for(one_us: int, other_us: int) -> int:
    """The slot that suits these two turnarounds and our own."""
    slowest_us = ptr32(turnarounds_us)[BURST]
    slowest_us = one_us if one_us > slowest_us else slowest_us
    slowest_us = other_us if other_us > slowest_us else slowest_us
    return int(frames.spacing_uus(SIGNAL_BYTES, slowest_us))


def rehearse() -> int:
    """Time the slowest turn, a lone request answered, in microseconds. With a slot of 0 nothing is sent."""
    request = bytearray(outgoing[:SIGNAL_BYTES])
    request[HEADER_KIND_AT], request[SIGNAL_POSITION_AT], request[SIGNAL_N_AT] = KIND_REQUEST, 0, 1
    put16(request, SIGNAL_SLOT_UUS_AT, 0)
    radio.rehearse_receive(SIGNAL_BYTES)
    copy(incoming, 0, request, 0, SIGNAL_BYTES)
    frames.join()
    answer()
    return state[NEEDED_UUS] * 40 // 39
