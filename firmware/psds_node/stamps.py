"""40-bit radio time and its wrap. A stamp is five bytes in a buffer: as an integer it would need the heap."""

import micropython


@micropython.viper
def advance(target: object, at: int, stamp: object, steps: int) -> int:
    """Write the upper four bytes of `stamp`, rounded down to a possible send time, plus steps of 256 ticks."""
    old = ptr8(stamp)  # type: ignore[arg-type]
    new = ptr8(target)  # type: ignore[arg-type]
    upper = ((old[1] & 0xFE) | (old[2] << 8) | (old[3] << 16) | (old[4] << 24)) + steps
    new[at + 1] = upper & 0xFF
    new[at + 2] = (upper >> 8) & 0xFF
    new[at + 3] = (upper >> 16) & 0xFF
    new[at + 4] = (upper >> 24) & 0xFF
    return 0


@micropython.viper
def elapsed_uus(later: object, earlier: object) -> int:
    """From one stamp to a later one, to within one UWB microsecond (65,536 ticks)."""
    end = ptr8(later)  # type: ignore[arg-type]
    start = ptr8(earlier)  # type: ignore[arg-type]
    return ((end[2] - start[2]) + ((end[3] - start[3]) << 8) + ((end[4] - start[4]) << 16)) & 0xFFFFFF


@micropython.viper
def to_uus(microseconds: int) -> int:
    return (microseconds * 39 + 39) // 40


@micropython.viper
def to_us(uus: int) -> int:
    return uus * 40 // 39
