"""Ranging for the user's own program: from addresses to distances, one conversation at a time.

A new node is first pinged, to learn its pace and that it is alone on its address. A failed conversation is repeated a
few times. A node that stays silent gets one short ping in each call, and a longer search ever more rarely.
"""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..board import identity
from ..buffers import copy, get16
from ..layout import (
    CHIP_ID_BYTES,
    DIAGNOSTICS_BYTES,
    HEADER_BYTES,
    MAX_NODES,
    MAX_RESPONDERS,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    OUTCOME_RADIO_FAULT,
    PONG_CHIP_ID_AT,
    PROFILE_ROUNDS_AT,
    RECORD_DIAGNOSTICS_AT,
    RECORD_EPOCH_AT,
    RECORD_TURNAROUND_US_AT,
    ROUND_RECORD_DIAGNOSTICS_AT,
    SHARE_RECORD_AT,
)
from ..loading import tidy_imports
from ..radio import recovery
from ..radio.frame_buffers import incoming
from . import access, discovery, exchange, frames, peers, round
from .bursts import LATE, own, state
from .distance import FINE, Scatter, flight_in_round, flight_of_pair, to_mm
from .pace import LONE, first_round_us, turnarounds_us
from .peers import CALLS_FOR_A_STRANGER, Peer

if False:  # for the type checker
    from collections.abc import Sequence
    from typing import Any

    from .access import Steps
    from .result import Range

_TRIES = const(4)
_MORE_TRIES_IN_A_CROWD = const(2)
_MORE_TRIES_WHEN_LATE = const(6)  # each can double the turnaround, as it must once another thread takes turns with ours
_PINGS_FOR_A_CHECK = const(2)  # so a new node is checked twice, in case a frame is lost
_FIRST_REST_MS = const(125)  # between searches for a silent node. It doubles each time.
_LONGEST_REST_MS = const(32_000)
_STATUSES = {
    OUTCOME_NO_REPLY: "no_reply",
    OUTCOME_LATE_SEND: "late_send",
    OUTCOME_NO_REPORT: "no_report",
    OUTCOME_DUPLICATE_ADDRESS: "duplicate_address",
    OUTCOME_RADIO_FAULT: "radio_fault",
}


class _Link(Peer):
    def __init__(self, address: int) -> None:
        super().__init__(address, turnarounds_us[LONE], CALLS_FOR_A_STRANGER)
        self.burst_us = 0  # its turnaround when n > 1, once that is known
        self.does_rounds = False
        self.chip_id = b""  # while its address is being checked
        self.scatter = Scatter()
        self.diagnostics = bytearray(DIAGNOSTICS_BYTES)  # of the last exchange that worked
        self.measured_ms: Any = 0
        self.delay = FINE * (identity.settings.delay_ticks(identity.address) + identity.settings.delay_ticks(address))
        self.rest_ms = 0  # while it is silent
        self.search_ms = ticks_ms()

    def note_details(self, source: bytearray, diagnostics_at: int, measured_ms: "Any") -> None:
        copy(self.diagnostics, 0, source, diagnostics_at, DIAGNOSTICS_BYTES)
        self.measured_ms = measured_ms

    def begin_call(self, result: "Range", in_rounds: bool, tries: int) -> None:
        self.result = result
        self.tries = tries
        self.open = True
        self.failures = 0
        self.pinged = self.searched = self.restarted = False
        self.resting = 0 < ticks_diff(self.search_ms, ticks_ms()) <= self.rest_ms
        self.may_inquire = in_rounds


_links: "dict[int, _Link]" = {}
_run_round: "Any" = None


def forget_links() -> None:
    """The settings have changed, and with them the delays."""
    _links.clear()


def load_rounds() -> None:
    """Call it before measuring in rounds. A program that never does that saves 12 kB."""
    global _run_round
    if not _run_round:
        with tidy_imports:
            from .round_initiator import run
        _run_round = run


def measure(results: "Sequence[Range]", n: int, in_rounds: bool, tries: int = _TRIES) -> "Steps":
    """Fill in these results."""
    links = []
    for result in results:
        links.append(_link_to(result.responder))
        links[-1].begin_call(result, in_rounds, tries)
    while link := _next(links):
        yield from access.turn()
        if not recovery.working:
            _fail(link, OUTCOME_RADIO_FAULT)
        elif link.pings_due and link.failures == _TRIES - 2 and link.result.status == "no_reply" and not link.searched:
            yield from _search(link)
        elif link.pings_due and link.chip_id:
            _check_address(link)
        elif link.pings_due:
            _ping(link)
        elif link.may_inquire and not link.does_rounds:
            _inquire(link)
        elif in_rounds and link.does_rounds:
            _round(links, n)
        else:
            _pair(link, n)
        yield 0
    for link in links:  # a result that is kept alive splits the free heap wherever it happens to lie
        link.result = None  # type: ignore[assignment]


def details_of(result: "Range") -> "tuple[Any, int, bytearray]":
    """Of its last distance: ticks_ms at its end, the millimetres before any calibration, and the Diagnostics."""
    link = _link_to(result.responder)
    return link.measured_ms, (result.distance_mm or 0) + link.delay * 4690 // (1000 * FINE), link.diagnostics


def epoch_of(address: int) -> int:
    return _link_to(address).epoch


def _link_to(address: int) -> _Link:
    if address not in _links:
        if len(_links) >= MAX_NODES:
            _links.popitem()
        _links[address] = _Link(address)
    return _links[address]


def _next(links: "list[_Link]") -> "_Link | None":
    """Pings and inquiries come first, so that one round can serve all."""
    ready = None
    for link in links:
        if link.open and (link.pings_due or (link.may_inquire and not link.does_rounds)):
            return link
        if link.open and not ready:
            ready = link
    return ready


def _ping(link: _Link) -> None:
    """A first ping is brief. Twins' answers to it may collide, so a second is not."""
    first = not (link.failures or link.pinged)
    outcome = peers.call(link, (first or link.resting) and not peers.has_twin(link), False)
    access.end_turn()
    if outcome:
        _fail(link, outcome)
        return
    if first and link.epoch < 0 and not peers.has_twin(link):
        link.chip_id = bytes(incoming[PONG_CHIP_ID_AT : PONG_CHIP_ID_AT + CHIP_ID_BYTES])
    link.pinged = True
    _note_found(link)


def _check_address(link: _Link) -> None:
    """Quicker than pings, for a node that we have never ranged with. If it gives no answer, pings follow."""
    outcome = discovery.check_address(link.address, link.chip_id, link.turnaround_us)
    access.end_turn()
    if not outcome:
        link.pings_due = max(link.pings_due - _PINGS_FOR_A_CHECK, 0)
        link.does_rounds = bool(discovery.checked_profile[PROFILE_ROUNDS_AT])
    if outcome or not link.pings_due:
        link.chip_id = b""
    if outcome == OUTCOME_DUPLICATE_ADDRESS:
        peers.note_twin(link)
        _fail(link, outcome)


def _search(link: _Link) -> "Steps":
    """Wait as long as the slowest node would need, without holding the processor."""
    yield from access.pause(discovery.probe(link.address), discovery.probed_turnaround_us)
    turnaround_us = discovery.probed_turnaround_us()
    access.end_turn()
    link.failures += 1
    link.searched = True
    if turnaround_us:
        link.turnaround_us, link.failures, link.pinged = turnaround_us, 0, True
        _note_found(link)


def _note_found(link: _Link) -> None:
    """It may have been flashed anew, or be slower than it was."""
    link.resting = link.does_rounds = False
    link.rest_ms = link.burst_us = 0
    link.round_us = first_round_us(link.turnaround_us)


def _inquire(link: _Link) -> None:
    """A node with the first firmware does not answer, and is ranged by itself."""
    if discovery.inquire(link.address, link.turnaround_us):
        link.does_rounds = bool(incoming[HEADER_BYTES + PROFILE_ROUNDS_AT])
    link.may_inquire = False
    access.end_turn()


def _pair(link: _Link, n: int) -> None:
    slot_uus = exchange.slot_uus_for((n > 1 and link.burst_us) or link.turnaround_us, 0)
    frames.call(link.address)
    exchange.initiate(n, slot_uus, None)
    outcome = exchange.await_report()
    access.end_turn()
    if not outcome or (outcome == OUTCOME_LATE_SEND and not state[LATE]):  # its report has come
        turnaround_us = get16(incoming, HEADER_BYTES + RECORD_TURNAROUND_US_AT)
        if n > 1:
            link.burst_us = turnaround_us
        else:
            link.turnaround_us = turnaround_us
        peers.learn_epoch(link, get16(incoming, HEADER_BYTES + RECORD_EPOCH_AT))
    if outcome:
        _fail(link, outcome)
    elif link.pings_due:
        _note_new_start(link)
    else:
        link.note_details(own, RECORD_DIAGNOSTICS_AT, ticks_ms())
        _finish(link, flight_of_pair(own, incoming, HEADER_BYTES, slot_uus, link.scatter))


def _round(links: "list[_Link]", n: int) -> None:
    members: list[_Link] = []
    slowest_us = 0
    round.forget_responders()
    for link in links:
        if link.open and link.does_rounds and len(members) < MAX_RESPONDERS:
            members.append(link)
            round.add_responder(link.address)
            slowest_us = max(slowest_us, link.round_us * (3 if link.failures else 2) // 2)  # it may have been late
    frames.call(members[0].address)
    _run_round(n, min(slowest_us, MAX_TURNAROUND_US), None)
    access.end_turn()
    ended_ms = ticks_ms()
    for index in range(len(members)):
        link = members[index]
        outcome = peers.learn_from_share(link, round.result, round.share_at(n, index))
        if outcome:
            _fail(link, outcome)
        elif link.pings_due:
            _note_new_start(link)
        else:
            link.note_details(
                round.result, round.share_at(n, index) + SHARE_RECORD_AT + ROUND_RECORD_DIAGNOSTICS_AT, ended_ms
            )
            _finish(link, flight_in_round(round.result, index, link.scatter))


def _note_new_start(link: _Link) -> None:
    """Another board may have answered, so this gives no distance, and pings decide. Twice in one call is no restart."""
    if link.restarted:
        _fail(link, OUTCOME_DUPLICATE_ADDRESS)
    else:
        link.restarted, link.failures = True, 0


def _finish(link: _Link, flight: "int | str") -> None:
    recovery.note_exchange()
    result = link.result
    if isinstance(flight, str):
        _retry(link, flight)
    elif (distance_mm := to_mm(flight - link.delay)) is None:
        _retry(link, "implausible")
    else:
        result.status, result.distance_mm, link.open = "ok", distance_mm, False
        result.std_mm = link.scatter.std_mm()


def _fail(link: _Link, outcome: int) -> None:
    _retry(link, _STATUSES[outcome if recovery.verify() else OUTCOME_RADIO_FAULT])
    if not link.resting:
        access.note_failure()
    if link.resting or not recovery.working or (outcome == OUTCOME_DUPLICATE_ADDRESS and peers.has_twin(link)):
        link.open = False
    elif link.pings_due and not link.open:  # not even pings have found it
        link.rest_ms = min(2 * link.rest_ms, _LONGEST_REST_MS) or _FIRST_REST_MS
        link.search_ms = ticks_add(ticks_ms(), link.rest_ms)
    if outcome == OUTCOME_DUPLICATE_ADDRESS or not link.open:
        peers.suspect(link)


def _retry(link: _Link, status: str) -> None:
    link.result.status = status
    link.failures += 1
    more = _MORE_TRIES_WHEN_LATE if status == "late_send" else _MORE_TRIES_IN_A_CROWD if access.crowded else 0
    link.open = link.failures < link.tries + more
