"""How long this node needs from the end of one frame to the start of its next: measured, never assumed.

There are two cases. A lone request (n = 1) must be answered by a node that has only just learnt of the exchange.
In a burst that work is done while the next request is on the air.
"""

from micropython import const

from .status import count

# Generated from psds_protocol by `make layouts`.
_MAX_TURNAROUND_US = const(20000)
_COUNTERS_LATE_SENDS_AT = const(4)
# End of generated layouts.

_POWER_UP_US = const(8)  # the transmitter's own start

turnarounds_us = [0, 0]  # in a burst, and for a lone request
peaks_us = [0, 0]  # the worst seen lately
_penalty = 0  # for late sends, in 1/256 us


def update(lone: int, needed_us: int, late: int, airtime_us: int) -> None:
    """Learn from one exchange. `needed_us` is 0 if it taught nothing."""
    global _penalty
    peak_us = peaks_us[lone]
    if needed_us > peak_us:  # one long pause must not set the pace
        peak_us = needed_us if needed_us < 2 * peak_us else 2 * peak_us
    elif needed_us:
        peak_us -= (peak_us - needed_us + 3) >> 3  # it stops just short, since no two turns are quite alike
    if late:
        count(_COUNTERS_LATE_SENDS_AT)
        _penalty += peak_us << 4  # a sixteenth more, wearing off over some hundred exchanges
    _penalty -= (_penalty + 127) >> 7
    if peak_us + (_penalty >> 8) > _MAX_TURNAROUND_US - _POWER_UP_US:
        peak_us, _penalty = _MAX_TURNAROUND_US - _POWER_UP_US, 0
    peaks_us[lone] = peak_us
    # Joining an exchange and taking in its second request must fit into two slots, or the third would be missed.
    floor_us = (peaks_us[1] - airtime_us) >> 1
    extra_us = (_penalty >> 8) + _POWER_UP_US
    turnarounds_us[0] = (peaks_us[0] if peaks_us[0] > floor_us else floor_us) + extra_us
    turnarounds_us[1] = peaks_us[1] + extra_us
