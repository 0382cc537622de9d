"""What has happened since the firmware started, for `psds doctor`."""

from array import array

from .layout import COUNTERS_BYTES

counters = array("I", bytes(COUNTERS_BYTES))


def count(at: int, amount: int = 1) -> None:
    """Add to the counter at this offset. It wraps short of where an integer would need the heap."""
    counters[at >> 2] = (counters[at >> 2] + amount) & 0x1FFFFFFF
