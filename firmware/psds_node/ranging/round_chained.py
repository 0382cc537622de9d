"""An initiator's end of rounds that are chained whenever they can be. `round` has the diagram."""

from array import array
from time import ticks_us

import micropython
from micropython import const

from ..buffers import copy
from ..layout import (
    EXTENSION_CHAINED_AT,
    EXTENSION_FIRST_STEP_UUS_AT,
    EXTENSION_SECOND_TX_AT,
    HEADER_SEQUENCE_AT,
    MAX_HALF_US,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    ROUND_BYTES,
    ROUND_COUNT_AT,
    ROUND_EPOCH_AT,
    ROUND_FIRST_TX_AT,
    ROUND_N_AT,
    ROUND_OUTCOME_AT,
    ROUND_STEP_UUS_AT,
    SHARE_OUTCOME_AT,
    SHARE_RESPONDER_AT,
    SHARE_RX_AT,
    STAMP_BYTES,
)
from ..radio.frame_buffers import outgoing
from . import frames, round_initiator
from .frames import TICKS_MASK
from .pace import COLLECT, LONE, turnarounds_us
from .round import responders, result
from .round_initiator import BEGAN_US, HEARD, SHARE_SIZE, announce, begin, collect, finish, request, state
from .round_timing import START_US, next_half, timetable

# The last round that we ran
_SEQUENCE = const(0)
_BEGAN_US = const(1)
_SECOND_HALF_US = const(2)
_last = array("i", (0, -1, 0))


@micropython.viper
def run(n: int, turnaround_us: int, meanwhile: object) -> int:
    """Like `round_initiator.run`, for responders that all have extended rounds."""
    frames.leave_gap(turnaround_us)
    if _follows_closely(n):
        ours_us = ptr32(turnarounds_us)  # without a turn from an answer to a request, which is our slowest
        begin(n, 0, 1)
        announce(turnaround_us if turnaround_us > ours_us[LONE] else ours_us[LONE], ours_us[COLLECT])
        next_half()
        request(_carry_over)
        collect(meanwhile, None)
        finish()
    else:
        round_initiator.run(n, turnaround_us, meanwhile)  # type: ignore[arg-type]
    last = ptr32(_last)
    last[_SEQUENCE] = ptr8(outgoing)[HEADER_SEQUENCE_AT]
    last[_BEGAN_US] = ptr32(state)[BEGAN_US]
    last[_SECOND_HALF_US] = ptr32(timetable)[START_US]
    return 0


@micropython.viper
def _follows_closely(n: int) -> bool:
    """Whether the last conversation was a sound round like this one, and so recent that little has moved since."""
    last = ptr32(_last)
    whole = ptr8(result)
    listed = ptr8(responders)
    if (int(ticks_us()) - last[_SECOND_HALF_US]) & TICKS_MASK > MAX_HALF_US:  # type: ignore[call-overload]
        return False
    if last[_BEGAN_US] != ptr32(state)[BEGAN_US] or whole[ROUND_OUTCOME_AT]:  # `result` is another's, or was late
        return False
    differs = (ptr8(outgoing)[HEADER_SEQUENCE_AT] - last[_SEQUENCE] - 1) & 0xFF
    differs |= (whole[ROUND_N_AT] ^ n) | (whole[ROUND_COUNT_AT] ^ listed[0])
    differs |= (whole[ROUND_EPOCH_AT] | (whole[ROUND_EPOCH_AT + 1] << 8)) ^ int(frames.epoch)
    at = ROUND_BYTES + SHARE_RESPONDER_AT
    for index in range(listed[0]):
        differs |= (whole[at] ^ listed[1 + 2 * index]) | (whole[at + 1] ^ listed[2 + 2 * index])
        at += ptr32(state)[SHARE_SIZE]
    return differs == 0


@micropython.viper
def _carry_over() -> int:
    """Make the second half in `result` the first half of this round."""
    now = ptr32(state)
    whole = ptr8(result)
    at = ROUND_BYTES
    for place in range(whole[ROUND_COUNT_AT]):
        replied = (now[HEARD] >> place) & 1
        whole[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPORT if replied else OUTCOME_NO_REPLY
        for byte in range(at + SHARE_RX_AT, at + SHARE_RX_AT + STAMP_BYTES):
            whole[byte] = whole[byte + STAMP_BYTES] * replied
        at += now[SHARE_SIZE]
    whole[at + EXTENSION_CHAINED_AT] = 1
    copy(result, ROUND_FIRST_TX_AT, result, at + EXTENSION_SECOND_TX_AT, STAMP_BYTES)
    return int(copy(result, at + EXTENSION_FIRST_STEP_UUS_AT, result, ROUND_STEP_UUS_AT, 2))
