"""40-bit radio time and its wrap. A stamp is five bytes in a buffer: as an integer it would need the heap."""

import micropython


@micropython.viper
def advance(target: object, stamp: object, at: int, steps: int) -> int:
    """Write the upper four bytes of a stamp, plus steps of 256 ticks.

    The stamp is rounded to the nearest possible send time, since one of our own may read a few ticks early.
    """
    old = ptr8(stamp)  # type: ignore[arg-type]
    new = ptr8(target)  # type: ignore[arg-type]
    steps += old[at + 1] & 1
    for i in range(1, 5):
        steps += old[at + i]
        new[i - 1] = steps & 0xFF
        steps >>= 8
    return 0


@micropython.viper
def elapsed_uus(now: object, earlier: object, at: int) -> int:
    """From a stamp to the upper four bytes of a later one, to within one UWB microsecond (65,536 ticks)."""
    end = ptr8(now)  # type: ignore[arg-type]
    start = ptr8(earlier)  # type: ignore[arg-type]
    uus = 0
    for i in range(4, 1, -1):
        uus = (uus << 8) + end[i - 1] - start[at + i]
    return uus & 0xFFFFFF
