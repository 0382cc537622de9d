"""What has happened since the firmware started, for `psds doctor`."""

from array import array

import micropython

from .layout import COUNTERS_BYTES

counters = array("i", bytes(COUNTERS_BYTES))


@micropython.viper
def count(at: int) -> int:
    """Add one to the counter at this offset."""
    return int(add(at, 1))


@micropython.viper
def add(at: int, amount: int) -> int:
    words = ptr32(counters)
    words[at >> 2] = (words[at >> 2] + amount) & 0x1FFFFFFF
    return 0
