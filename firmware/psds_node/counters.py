"""What has happened since the firmware started, laid out as the protocol's Counters."""

from array import array

import micropython
from micropython import const

# Generated from psds_protocol by `make layouts`.
_COUNTERS_BYTES = const(36)
# End of generated layouts.

counters = array("I", bytes(_COUNTERS_BYTES))


@micropython.viper
def count(at: int) -> int:
    """Add one to the counter at this offset. The totals stop short of where an integer would need the heap."""
    values = ptr32(counters)
    if values[at >> 2] < 0x3FFFFFFF:
        values[at >> 2] = values[at >> 2] + 1
    return 0
