"""The frame to be sent and the frame last received, with the transactions that carry them to and from any chip."""

from micropython import const

from .bus import reply_buffer

NOTHING = const(0)  # in place of a frame's length: none came before the deadline
DAMAGED = const(-1)  # and one came that was damaged, or for another node

_BUFFER_BYTES = const(128)  # a header of one byte, and the longest frame with its FCS

_tx = bytearray(_BUFFER_BYTES)
_rx_request = bytearray(_BUFFER_BYTES)
_rx = reply_buffer(_BUFFER_BYTES)
outgoing = memoryview(_tx)[1:]
incoming = _rx[1:]  # followed by its FCS

# Slicing allocates, so there are ready-made transactions for a few sizes, and a transfer may run a little over. For a
# length take the one at `(length + SIZE_ROUNDING) >> SIZE_SHIFT`. The sizes are whole words, and 20 fits a request.
SIZE_ROUNDING = const(12)
SIZE_SHIFT = const(4)
_SIZES = [min(4 + (index << SIZE_SHIFT), _BUFFER_BYTES) for index in range(9)]
frame_writes = [(memoryview(_tx)[:size], None) for size in _SIZES]
frame_reads = [(memoryview(_rx_request)[:size], _rx[:size]) for size in _SIZES]


def use_headers(write_header: int, read_header: int) -> None:
    """How this chip names its two buffers."""
    _tx[0], _rx_request[0] = write_header, read_header
