"""What the node says of itself: the body of its Info message, and the counters that go into it."""

from array import array

from micropython import const

# Generated from psds_protocol by `make layouts`.
_INFO_COUNTERS_AT = const(61)
_COUNTERS_BYTES = const(36)
# End of generated layouts.

info = bytearray(_INFO_COUNTERS_AT)
counters = array("I", bytes(_COUNTERS_BYTES))


def count(at: int) -> None:
    """Add one to the counter at this offset. It wraps short of where an integer would need the heap."""
    counters[at >> 2] = (counters[at >> 2] + 1) & 0x1FFFFFFF
