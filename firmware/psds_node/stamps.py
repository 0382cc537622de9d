"""40-bit radio time and its wrap. A stamp is five bytes in a buffer: as an integer it would need the heap."""

import micropython

from .buffers import get16


@micropython.viper
def advance(target: object, at: int, stamp: object, steps: int) -> int:
    """Write the upper four bytes of `stamp`, rounded down to a possible send time, plus steps of 256 ticks."""
    old = ptr8(stamp)  # type: ignore[arg-type]
    new = ptr8(target)  # type: ignore[arg-type]
    steps -= old[1] & 1
    for i in range(1, 5):
        steps += old[i]
        new[at + i] = steps & 0xFF
        steps >>= 8
    return 0


def elapsed_uus(later: memoryview, earlier: memoryview) -> int:
    """From one stamp to a later one, to within one UWB microsecond (65,536 ticks)."""
    return (get16(later, 2) - get16(earlier, 2) + ((later[4] - earlier[4]) << 16)) & 0xFFFFFF
