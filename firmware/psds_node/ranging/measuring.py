"""Ranging for the user's own program: from addresses to distances."""

from time import ticks_diff, ticks_ms

from micropython import const

from ..layout import (
    HEADER_BYTES,
    MAX_NODES,
    MAX_RESPONDERS,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    PROFILE_ROUNDS_AT,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming
from . import discovery, exchange, frames, peers, round, round_initiator
from .bursts import own
from .distance import FINE, DoubtError, flight_in_round, flight_of_pair, to_mm
from .pace import LONE, turnarounds_us
from .peers import CALLS_FOR_A_STRANGER, Peer

if False:  # for the type checker
    from collections.abc import Callable, Sequence
    from typing import Any

_PATIENCE_MS = const(5000)  # how often a silent node gets the time that the slowest would need
_STATUSES = {
    OUTCOME_NO_REPLY: "no_reply",
    OUTCOME_LATE_SEND: "late_send",
    OUTCOME_NO_REPORT: "no_report",
    OUTCOME_DUPLICATE_ADDRESS: "duplicate_address",
    OUTCOME_RADIO_FAULT: "radio_fault",
}


class Range:
    """One attempt. `status` is "ok" or the cause of the failure, and `distance_mm` is None unless it is "ok"."""

    def __init__(self, responder: int, status: str, distance_mm: "int | None" = None) -> None:
        self.responder = responder
        self.status = status
        self.distance_mm = distance_mm

    def __repr__(self) -> str:
        return f"Range(responder={self.responder}, status='{self.status}', distance_mm={self.distance_mm})"


class _Known(Peer):
    def __init__(self, address: int) -> None:
        super().__init__(address, turnarounds_us[LONE], CALLS_FOR_A_STRANGER)
        self.does_rounds = False
        self.patient_ms: Any = None


_known: "dict[int, _Known]" = {}


def range_one(address: int, n: int) -> Range:
    recovery.tend()
    peer = _peer(address)
    outcome = _check(peer)
    if outcome:
        return _failure(peer, outcome)
    slot_uus = exchange.slot_uus_for(peer.turnaround_us, 0)
    frames.call(address)
    exchange.initiate(n, slot_uus, None)
    outcome = exchange.await_report()
    if outcome:
        return _failure(peer, outcome)
    peers.learn_from_record(peer, incoming, HEADER_BYTES)
    return _success(peer, flight_of_pair, own, incoming[HEADER_BYTES:], slot_uus)


def range_all(addresses: "Sequence[int]", n: int) -> "list[Range]":
    recovery.tend()
    found = {}
    ready = []
    for address in addresses:
        peer = _peer(address)
        outcome = _check(peer)
        if outcome:
            found[address] = _failure(peer, outcome)
        elif _does_rounds(peer):
            ready.append(peer)
        else:
            found[address] = range_one(address, n)
    for first in range(0, len(ready), MAX_RESPONDERS):
        for each in _round(ready[first : first + MAX_RESPONDERS], n):
            found[each.responder] = each
    return [found[address] for address in addresses]


def _round(members: "list[_Known]", n: int) -> "list[Range]":
    if not recovery.working:
        return [_failure(peer, OUTCOME_RADIO_FAULT) for peer in members]
    round.forget_responders()
    for peer in members:
        round.add_responder(peer.address)
    frames.call(members[0].address)
    round_initiator.run(n, max(peer.round_us for peer in members), None)
    found = []
    for index, peer in enumerate(members):
        outcome = peers.learn_from_share(peer, round.share_at(n, index))
        found.append(_failure(peer, outcome) if outcome else _success(peer, flight_in_round, round.result, index))
    return found


def _peer(address: int) -> _Known:
    if address not in _known:
        if len(_known) >= MAX_NODES:
            _known.popitem()
        _known[address] = _Known(address)
    return _known[address]


def _check(peer: _Known) -> int:
    """Make the roll calls that are due. Gives an Outcome."""
    if not recovery.working:
        return OUTCOME_RADIO_FAULT
    if not peer.doubt:
        return OUTCOME_OK
    peer.does_rounds = False  # it may have been flashed anew
    stranger = peer.patient_ms is None
    patient = stranger or not 0 <= ticks_diff(ticks_ms(), peer.patient_ms) < _PATIENCE_MS
    if patient:
        peer.patient_ms = ticks_ms()
    outcome = peers.roll_call(peer, not patient, patient)
    if stranger and outcome == OUTCOME_NO_REPLY:  # boards that are switched on together start a moment apart
        return peers.roll_call(peer, False, True)
    return outcome


def _does_rounds(peer: _Known) -> bool:
    if not peer.does_rounds and discovery.inquire(peer.address, peer.turnaround_us):
        peer.does_rounds = bool(incoming[HEADER_BYTES + PROFILE_ROUNDS_AT])
    return peer.does_rounds


def _failure(peer: Peer, outcome: int) -> Range:
    peers.suspect(peer)
    return Range(peer.address, _STATUSES[outcome if recovery.verify() else OUTCOME_RADIO_FAULT])


def _success(peer: Peer, flight_of: "Callable[..., int]", *stamps: object) -> Range:
    recovery.note_exchange()
    delay_ticks = recovery.settings.delay_ticks(recovery.address) + recovery.settings.delay_ticks(peer.address)
    try:
        return Range(peer.address, "ok", to_mm(flight_of(*stamps) - FINE * delay_ticks))
    except DoubtError as doubt:
        return Range(peer.address, doubt.args[0])
