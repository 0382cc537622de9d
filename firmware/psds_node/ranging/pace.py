"""How long this node needs from the end of one frame to the start of its next: measured, never assumed.

That time is its turnaround. It differs from one kind of turn to another, so each is learnt apart.
"""

from array import array

import micropython
from micropython import const

from ..counters import count
from ..layout import COUNTERS_LATE_SENDS_AT, MAX_TURNAROUND_US

BURST = const(0)  # within an exchange that is under way
LONE = const(1)  # answering a lone request (n = 1), which is the first that this node hears of the exchange
ROUND = const(2)  # from a round's last request to our answer, or from its last answer to our next request
COLLECT = const(3)  # taking in one answer of a round, until ready for the next

_REMEMBERED = const(8)  # turns vary, so a few quick ones in a row must not set the pace
_POWER_UP_US = const(8)  # the transmitter's own start, which every turnaround allows for
RECEIVER_EXTRA_US = const(16 - _POWER_UP_US)  # the receiver takes this much longer

turnarounds_us = array("i", (0, 0, 0, 0))
_peaks_us = array("i", (0, 0, 0, 0))  # the worst seen lately
_history_us = array("i", bytes(4 * 4 * _REMEMBERED))  # of each kind of turn
_penalty = array("i", (0,))  # for late sends, in 1/256 us
_airtime_us = 0


def start(lone_us: int, airtime_us: int) -> None:
    """From a rehearsal. A real exchange runs colder than that, so the first few get more time."""
    global _airtime_us
    _airtime_us = airtime_us
    lone_us += lone_us >> 2
    for turn in (LONE, BURST, ROUND, COLLECT):
        _peaks_us[turn] = first_round_us(lone_us) if turn == ROUND else lone_us
        update(turn, 0, 0)
    _remember(LONE, lone_us)  # this turn varies most, with where the main loop is when the request comes


def first_round_us(lone_us: int) -> int:
    """A safe guess at a node's turnaround in rounds, until it has taken part in one."""
    return 2 * lone_us


@micropython.viper
def update(turn: int, needed_us: int, late: int) -> int:
    """Learn from one exchange or round. If it measured nothing, `needed_us` is 0."""
    peaks_us = ptr32(_peaks_us)
    peak_us = peaks_us[turn]
    penalty = ptr32(_penalty)[0]
    recent_us = int(_remember(turn, needed_us))
    if needed_us > peak_us:  # one long pause must not set the pace
        peak_us = needed_us if needed_us < 2 * peak_us else 2 * peak_us
    elif needed_us and peak_us > recent_us + (recent_us >> 2):  # far too long, as after a pause or at the start
        peak_us -= (peak_us - recent_us) >> 1
    elif needed_us and peak_us > recent_us:
        peak_us -= (peak_us - recent_us + 3) >> 3  # it stops just short, since no two turns are quite alike
    if late:
        count(COUNTERS_LATE_SENDS_AT)
        penalty += peak_us << 4  # a sixteenth more, wearing off over some hundred exchanges
    penalty -= (penalty + 127) >> 7
    if peak_us + (penalty >> 8) > MAX_TURNAROUND_US - _POWER_UP_US:
        peak_us = MAX_TURNAROUND_US - _POWER_UP_US
        penalty = 0
    peaks_us[turn] = peak_us
    ptr32(_penalty)[0] = penalty
    # Joining an exchange and taking in its second request must fit into two slots, or the third would be missed.
    floor_us = (peaks_us[LONE] - int(_airtime_us)) >> 1 if turn == BURST else 0
    ptr32(turnarounds_us)[turn] = (peak_us if peak_us > floor_us else floor_us) + (penalty >> 8) + _POWER_UP_US
    return 0


@micropython.viper
def _remember(turn: int, needed_us: int) -> int:
    """Gives the longest of the recent turns, this one included."""
    history_us = ptr32(_history_us)
    longest_us = newer_us = needed_us
    for at in range(turn * _REMEMBERED, (turn + 1) * _REMEMBERED):
        older_us = history_us[at]
        history_us[at] = newer_us
        newer_us = older_us
        longest_us = older_us if older_us > longest_us else longest_us
    return longest_us
