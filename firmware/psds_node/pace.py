"""How long this node needs from the end of one frame to the start of its next: measured, never assumed."""

import micropython
from micropython import const

from .counters import count

# Generated from psds_protocol by `make layouts`.
_MAX_TURNAROUND_US = const(20000)
_COUNTERS_LATE_SENDS_AT = const(4)
# End of generated layouts.

_POWER_UP_US = const(8)  # the transmitter's own start

_floor_us = 0  # from the rehearsal at start-up
_peak_us = 0  # the worst seen lately
_penalty = 0  # for late sends, in 1/256 us
turnaround_us = 0


def start(rehearsed_us: int) -> None:
    global _floor_us, _peak_us, _penalty, turnaround_us
    _floor_us = rehearsed_us
    _penalty = 0
    # A real exchange runs colder than the rehearsal, so the first few get more time.
    _peak_us = rehearsed_us + rehearsed_us // 2
    turnaround_us = min(_peak_us + _POWER_UP_US, _MAX_TURNAROUND_US)


@micropython.viper
def update(needed_us: int, late: bool) -> int:
    """Learn from one exchange. Gives the new turnaround."""
    global _peak_us, _penalty, turnaround_us
    floor = int(_floor_us)
    peak = int(_peak_us)
    penalty = int(_penalty)
    if needed_us > 2 * peak:  # one long pause must not set the pace
        needed_us = 2 * peak
    if needed_us < floor:
        needed_us = floor
    if needed_us >= peak:
        peak = needed_us
    else:
        peak -= (peak - needed_us + 7) >> 3
    if late:
        count(_COUNTERS_LATE_SENDS_AT)
        penalty += floor << 5  # an eighth more, wearing off over some hundred exchanges
    penalty -= (penalty + 127) >> 7
    total = peak + (penalty >> 8) + _POWER_UP_US
    if total > _MAX_TURNAROUND_US:
        total = _MAX_TURNAROUND_US
        peak = _MAX_TURNAROUND_US
        penalty = 0
    _peak_us = peak
    _penalty = penalty
    turnaround_us = total
    return total
