"""Rounds among the anchors, for tags that listen. One anchor leads, and the others are ready to take over.

leader -- a round --> up to eight anchors      if there are more, they take turns
leader -- beacon ---> all                      names one anchor, the speaker
speaker - position -> all                      and then it may range, to correct its antenna delay
"""

from random import getrandbits
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

from micropython import const

from ..board import identity
from ..buffers import copy, get16, put16
from ..counters import counters
from ..layout import (
    BEACON_BYTES,
    BEACON_ORIGIN_AT,
    BEACON_PERIOD_MS_AT,
    BEACON_SPEAKER_AT,
    BEACON_STANDING_AT,
    BEACON_TURNAROUND_US_AT,
    BROADCAST,
    COUNTERS_RECEIVE_ERRORS_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_BEACON,
    KIND_POSITION,
    MAX_RESPONDERS,
    MAX_TURNAROUND_US,
    POSITION_BYTES,
    STANDING_FLASHED,
    STANDING_MISPLACED,
    STANDING_STAND_IN,
)
from ..radio import bus, recovery
from ..radio.frame_buffers import incoming, outgoing
from ..radio.interface import radio
from ..ranging import discovery, frames, round, round_initiator
from ..ranging.pace import COLLECT, LONE, ROUND, turnarounds_us
from ..ranging.peers import Peer, learn_from_share
from . import anchors, antenna_delay
from .anchors import known

if False:  # for the type checker
    from typing import Any

_SHORTEST_PERIOD_MS = const(20)
_PATIENCE_MS = const(250)  # with a silent leader, beyond its period
_RANK_MS = const(60)  # more for each anchor that should take over before us
_MOST_RANKS = const(10)
_SEARCH_SLOTS = const(14)
_SEARCH_MS = const(2000)
_QUIET_SLOTS = const(3)  # another's conversation has no silence this long
_MOST_MISSES = const(5)
_FIRST_ABSENCE_MS = const(500)  # of an anchor that has been dropped. It doubles each time.
_LONGEST_ABSENCE_MS = const(60_000)
_MOST_DROPPED = const(16)
_IDLE_US = const(1_000_000)

_flashed_period_ms = int(1000 / identity.settings.beacon_hz) if identity.settings.beacon_hz else 0
_period_ms = _flashed_period_ms
_leading = bool(_flashed_period_ms)
_due_ms = _search_ms = ticks_ms()  # of our next round, which for a follower is when it takes over
_peers: "dict[int, Peer]" = {}
_led_ms = ticks_ms()  # when we last heard a leader that we had no reason to replace
_origin = BROADCAST
_dropped: "dict[int, tuple[Any, int]]" = {}  # by address: when, and for how long no search calls it
_rest_ms = 0  # between searches
_first = _speaker = 0  # whose turns it is, counted among the known anchors


def work() -> int:
    """Lead a round if one is due. Gives how many microseconds there are to spare."""
    global _leading, _due_ms
    if not (_period_ms and recovery.working):
        return _IDLE_US
    left_ms = ticks_diff(_due_ms, ticks_ms())
    if 0 < left_ms <= _follower_patience_ms(_MOST_RANKS):  # more is a time that has wrapped
        return 1000 * left_ms
    quiet_us = _QUIET_SLOTS * (frames.signal_us + turnarounds_us[LONE])
    busy = bus.pending() or 0 <= ticks_diff(ticks_us(), bus.event_us[0]) < quiet_us  # type: ignore[call-overload, unused-ignore]
    if busy and -_period_ms // 2 < left_ms <= 0:
        return quiet_us
    _leading = True
    # After a hold-up we start afresh, and out of step with a second leader whose rounds have met ours.
    _due_ms = ticks_add(_due_ms, _period_ms + (0 if -_period_ms < left_ms <= 0 else getrandbits(3) - left_ms))
    if not 0 < ticks_diff(_search_ms, ticks_ms()) <= _SEARCH_MS:
        _search()
    _lead()
    return 1


def take_frame(kind: int, length: int) -> None:
    """A beacon or a position that has just been received."""
    global _leading, _period_ms
    radio.listen()
    if kind == KIND_POSITION and length == HEADER_BYTES + POSITION_BYTES:
        anchors.take_position()
    elif kind != KIND_BEACON or length != BEACON_BYTES:
        return
    elif not get16(incoming, BEACON_PERIOD_MS_AT):
        if not _flashed_period_ms:
            _leading, _period_ms = False, 0
    elif get16(incoming, BEACON_ORIGIN_AT) == identity.address and not _flashed_period_ms:
        _period_ms = 0  # we have been flashed anew without a beacon, so those who stand in for us are to stop
        _send_beacon(BROADCAST, 6 * turnarounds_us[LONE])  # after the speaker
    elif not _leading or (incoming[BEACON_STANDING_AT], get16(incoming, HEADER_SOURCE_AT)) < (
        _standing(),
        identity.address,
    ):
        _follow()


def _standing() -> int:
    """A listener cannot tell that its leader's stored position is wrong, so such an anchor leads last of all."""
    return (
        STANDING_MISPLACED if antenna_delay.misplaced else STANDING_FLASHED if _flashed_period_ms else STANDING_STAND_IN
    )


def _follow() -> None:
    global _leading, _period_ms, _origin, _due_ms, _led_ms
    leader, is_worse = get16(incoming, HEADER_SOURCE_AT), incoming[BEACON_STANDING_AT] > _standing()
    waiting = _period_ms and not _leading
    _leading, _period_ms = False, max(get16(incoming, BEACON_PERIOD_MS_AT), _SHORTEST_PERIOD_MS)
    _origin = get16(incoming, BEACON_ORIGIN_AT)
    if get16(incoming, BEACON_SPEAKER_AT) == identity.address:
        _speak(min(get16(incoming, BEACON_TURNAROUND_US_AT), MAX_TURNAROUND_US))
    if not (is_worse and waiting):  # else our turn to take over comes as if the leader were silent
        _led_ms = ticks_ms()
    rank = sum(address < identity.address and address != leader for address in known)
    _due_ms = ticks_add(_led_ms, _follower_patience_ms(min(rank, _MOST_RANKS)))


def _follower_patience_ms(rank: int) -> int:
    return _period_ms + _PATIENCE_MS + rank * _RANK_MS


def _lead() -> None:
    global _first, _speaker
    addresses = sorted(known)
    members = [_peer(addresses[(_first + at) % len(addresses)]) for at in range(min(len(addresses), MAX_RESPONDERS))]
    _first = (_first + MAX_RESPONDERS) % len(addresses) if len(addresses) > MAX_RESPONDERS else 0
    _speaker = (_speaker + 1) % (len(addresses) + 1) if antenna_delay.is_checked() else 0
    speaker = addresses[_speaker - 1] if _speaker else identity.address
    slowest_us = min(max([turnarounds_us[ROUND]] + [peer.round_us for peer in members]), MAX_TURNAROUND_US)
    if members:
        _run_round(members, slowest_us)
    _send_beacon(speaker, slowest_us)
    _learn(members)
    if not _speaker and not antenna_delay.is_checked():
        antenna_delay.take_turn(slowest_us)  # listeners must not use our position before that
    elif not _speaker:
        _speak(slowest_us)
    elif frames.await_frame(KIND_POSITION, HEADER_BYTES + POSITION_BYTES, _after_slots(4, slowest_us), frames.ANYONE):
        anchors.take_position()


def _after_slots(count: int, turnaround_us: int) -> object:
    return ticks_add(ticks_us(), count * (frames.signal_us + turnaround_us))


def _peer(address: int) -> Peer:
    if address not in _peers:
        _peers[address] = Peer(address, turnarounds_us[LONE], 0)
    return _peers[address]


def _run_round(members: "list[Peer]", slowest_us: int) -> None:
    round.forget_responders()
    for peer in members:
        round.add_responder(peer.address)
    frames.call(BROADCAST)
    frames.leave_gap(slowest_us)
    round_initiator.begin(1, 0, 1)
    round_initiator.announce(slowest_us, turnarounds_us[COLLECT] * 5 // 4)  # a listener may be slower than we are
    round_initiator.run_both_halves(None, None)


def _send_beacon(speaker: int, slowest_us: int) -> None:
    put16(outgoing, BEACON_PERIOD_MS_AT, _period_ms)
    put16(outgoing, BEACON_ORIGIN_AT, identity.address if _flashed_period_ms else _origin)
    outgoing[BEACON_STANDING_AT] = _standing()
    put16(outgoing, BEACON_SPEAKER_AT, speaker)
    put16(outgoing, BEACON_TURNAROUND_US_AT, slowest_us)
    frames.turn_to(BROADCAST)
    frames.leave_gap(slowest_us)
    frames.send(KIND_BEACON, BEACON_BYTES)


def _learn(members: "list[Peer]") -> None:
    """An anchor that fails gets more time, in case it was late, and in the end is dropped."""
    for index, peer in enumerate(members):
        anchor = known[peer.address]
        if not learn_from_share(peer, round.result, round.share_at(1, index)):
            anchor.misses = 0
            _dropped.pop(peer.address, None)
            recovery.note_exchange()
        elif anchor.misses < _MOST_MISSES:
            anchor.misses += 1
            peer.round_us += peer.round_us >> 2
        else:
            _drop(peer.address)


def _drop(address: int) -> None:
    """It may tell its position and yet never take part, and must not keep slowing the others."""
    del known[address], _peers[address]
    absence_ms = min(2 * _dropped.pop(address, (0, _FIRST_ABSENCE_MS // 2))[1], _LONGEST_ABSENCE_MS)
    if len(_dropped) < _MOST_DROPPED:
        _dropped[address] = ticks_ms(), absence_ms


def _speak(slowest_us: int) -> None:
    copy(outgoing, HEADER_BYTES, discovery.position, 0, POSITION_BYTES)
    frames.turn_to(BROADCAST)
    frames.leave_gap(slowest_us)
    frames.send(KIND_POSITION, HEADER_BYTES + POSITION_BYTES)
    antenna_delay.take_turn(slowest_us)


def _search() -> None:
    """Call for anchors that we do not know. Answers may collide, so calls become rare only once none is heard."""
    global _search_ms, _rest_ms
    before = len(known), counters[COUNTERS_RECEIVE_ERRORS_AT >> 2]
    absent = [address for address, (at_ms, for_ms) in _dropped.items() if 0 <= ticks_diff(ticks_ms(), at_ms) < for_ms]
    discovery.call_anchors(_SEARCH_SLOTS, list(known) + absent)
    while discovery.next_answer(KIND_POSITION, HEADER_BYTES + POSITION_BYTES):
        radio.listen()
        anchors.take_position()
    if before != (len(known), counters[COUNTERS_RECEIVE_ERRORS_AT >> 2]):
        _rest_ms = 0
    else:
        _rest_ms = min(2 * _rest_ms + _SHORTEST_PERIOD_MS, _SEARCH_MS)
    _search_ms = ticks_add(ticks_ms(), _rest_ms)
