"""The plain value that a live port, a recording and a table of timestamps all become."""

from typing import NamedTuple

from psds.core.ticks import COUNTER_BITS

OK = "ok"


class Frame(NamedTuple):
    """One frame on the air. Each stamp is on the counter of the node that took it."""

    from_initiator: bool
    tx_ticks: int | None  # None: never sent
    rx_ticks: int | None  # None: never received


class Exchange(NamedTuple):
    """One attempt to range.

    Frames are in the order sent. Our nodes give all 2n + 2, lost ones included: n requests from the initiator, the
    responder's acknowledgement, n requests from the responder, the initiator's acknowledgement. An attempt that
    brought no stamps has no frames, and its status names the cause.
    """

    time_s: float | None
    initiator: int | None
    responder: int | None
    status: str
    n: int
    frames: tuple[Frame, ...] = ()
    rx_dbm: float | None = None
    first_path_dbm: float | None = None
    carrier_offset_ppm: float | None = None  # the receivers' own reading; positive when the responder runs fast
    epoch: int = 0  # changes when either node's radio restarts, and its counter with it
    bits: int = COUNTER_BITS
