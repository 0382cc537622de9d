"""One of the initiators of a shared round. `round` has the diagram."""

import micropython

from ..buffers import copy
from ..layout import (
    HEADER_BYTES,
    ORDER_LEAD_STEPS,
    ROUND_RECORD_DIAGNOSTICS_AT,
    ROUND_RECORD_N_AT,
    ROUND_RECORD_RX_AT,
    SHARE_RECORD_AT,
    STAMP_BYTES,
)
from ..radio.frame_buffers import incoming
from ..radio.interface import radio
from .round import result
from .round_initiator import FIRST, INITIATORS, N, announce, begin, mark, run_both_halves, start_after, state
from .round_timing import STEP_UUS, timetable


def run(n: int, turnaround_us: int, place: int, initiators: int, order_bytes: int) -> None:
    """Like `round_initiator.run`, but timed by the order just received. All frames are one turnaround apart."""
    radio.copy_rx_stamp(mark, 0)
    begin(n, place, initiators)
    announce(turnaround_us, turnaround_us)
    start_after(ORDER_LEAD_STEPS * timetable[STEP_UUS], order_bytes)
    run_both_halves(None, _keep_our_part)


@micropython.viper
def _keep_our_part(share_at: int) -> int:
    """The report just received has the stamps of everyone's requests, and diagnostics of only the last one's."""
    now = ptr32(state)
    record_at = share_at + SHARE_RECORD_AT
    size = now[N] * STAMP_BYTES
    for half in range(2):
        ours_at = HEADER_BYTES + ROUND_RECORD_RX_AT + half * now[INITIATORS] * size + now[FIRST] * STAMP_BYTES
        copy(result, record_at + ROUND_RECORD_RX_AT + half * size, incoming, ours_at, size)
    ptr8(result)[record_at + ROUND_RECORD_N_AT] = now[N]
    radio.copy_diagnostics(result, record_at + ROUND_RECORD_DIAGNOSTICS_AT)
    return 0
