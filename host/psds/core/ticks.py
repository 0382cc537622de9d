"""Radio time: its unit and its wrap. No other host module masks a timestamp."""

TICKS_PER_S = 128 * 499_200_000
LIGHT_M_PER_S = 299_702_547.0  # in air
M_PER_TICK = LIGHT_M_PER_S / TICKS_PER_S
COUNTER_BITS = 40


def wrap(ticks: int, bits: int = COUNTER_BITS) -> int:
    """What a counter of this width shows at `ticks`."""
    return ticks & ((1 << bits) - 1)


def elapsed(later: int, earlier: int, bits: int = COUNTER_BITS) -> int:
    """Ticks from one stamp to a later one on the same counter, less than one wrap apart."""
    return (later - earlier) & ((1 << bits) - 1)


def nearest(ticks: int, bits: int = COUNTER_BITS) -> int:
    """The value closest to zero that a counter of this width cannot tell from `ticks`."""
    half = 1 << (bits - 1)
    return ((ticks + half) & (2 * half - 1)) - half
