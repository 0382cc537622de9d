"""An anchor finds its antenna delay from ranges to other anchors, whose true distances it knows.

Each range is too long by the sum of two delays. An anchor takes the others' delays as they tell them, and moves its own
halfway to what the ranges leave. When all do that in turn, the delays settle at their true values.
"""

from struct import pack_into, unpack_from

from micropython import const

from ..board import identity
from ..layout import BROADCAST, POSITION_DELAY_TICKS_AT
from ..ranging import discovery, frames, round, round_initiator
from ..ranging.distance import FINE, Scatter, flight_in_round
from ..ranging.pace import LONE, first_round_us, turnarounds_us
from .anchors import distance_m, known

_N = const(2)  # which also tells listeners that this round is not for them
_PARTNERS = const(3)  # in one turn
_EAGER_TURNS = const(20)
_MOST_CHECKS = const(5)
_LAZY_TURNS = const(8)  # after those, only one in so many is used
_MOST_TICKS = const(220)  # 1 m
_AGREEMENT_TICKS = const(32)  # 15 cm
_TICKS_PER_M = 213.2

misplaced = False  # most ranges disagree with our stored position
_excess_ticks: "dict[int, float]" = {}  # by partner: how much too long its ranges are, on average
_scatter = Scatter()
_turns = 0


def take_turn(turnaround_us: int) -> None:
    """The air is ours for a moment."""
    global _turns
    if len(known) < 2:
        return
    _turns += 1
    if _turns <= _EAGER_TURNS or not _turns % _LAZY_TURNS:
        _measure(max(turnaround_us, first_round_us(turnarounds_us[LONE])))
        _correct()


def is_checked() -> bool:
    """Whether `misplaced` says as much as can be known."""
    return len(_excess_ticks) >= _PARTNERS or len(known) < _PARTNERS or _turns >= _MOST_CHECKS


def _measure(turnaround_us: int) -> None:
    addresses = sorted(known)
    first = _turns if _turns <= _EAGER_TURNS else _turns // _LAZY_TURNS
    partners = [addresses[(first * _PARTNERS + at) % len(addresses)] for at in range(min(len(addresses), _PARTNERS))]
    round.forget_responders()
    for address in partners:
        round.add_responder(address)
    frames.call(BROADCAST)
    frames.leave_gap(2 * turnaround_us)  # they have just had our position to deal with
    round_initiator.run(_N, turnaround_us, None)
    for index, address in enumerate(partners):
        flight = "failed" if round.outcome_of(_N, index) else flight_in_round(round.result, index, _scatter)
        if not isinstance(flight, str) and identity.settings.position_mm:
            excess = flight / FINE - _TICKS_PER_M * distance_m(
                identity.settings.position_mm, known[address].position_mm
            )
            _excess_ticks[address] = (_excess_ticks.get(address, excess) + excess) / 2


def _median(ordered: "list[float] | list[int]") -> float:
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _agree(left: "list[float]", delay_ticks: float, within_ticks: int) -> bool:
    return abs(delay_ticks) < _MOST_TICKS and 2 * sum(abs(each - delay_ticks) < within_ticks for each in left) > len(
        left
    )


def _correct() -> None:
    """Most partners must agree, so that a blocked path or a wrong stored position does not pass for a delay.

    A delay that was stored from a calibration is left as it is.
    """
    global misplaced
    left = sorted(excess - known[address].delay_ticks for address, excess in _excess_ticks.items() if address in known)
    if len(left) < 2:
        return
    median = _median(left)
    stored_ticks = identity.settings.delay_ticks(identity.address)
    # A wrong position can lengthen all ranges alike. It shows as a delay that is far from the others'.
    usual_ticks = _median(sorted(known[address].delay_ticks for address in _excess_ticks if address in known))
    misplaced = len(left) > 2 and not _agree(left, stored_ticks or usual_ticks, 2 * _AGREEMENT_TICKS)
    if not stored_ticks and _agree(left, median, _AGREEMENT_TICKS):
        (ticks,) = unpack_from("<h", discovery.position, POSITION_DELAY_TICKS_AT)
        pack_into("<h", discovery.position, POSITION_DELAY_TICKS_AT, int((ticks + median + 1) // 2))
