"""Telling the user when a node joins, goes, comes back or is too weak, as the attempts show it."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from psds.core.exchange import OK, Exchange
from psds.live.reach import is_weak, more_reach
from psds.live.roster import Roster

SILENCES = ("no_reply", "no_report", "no_relay")
GONE_S = 2.0
_GONE_FAILURES = 3
_START_S = 1.0  # a node of the first plan that answers so soon was there all along
_WEAK_ATTEMPTS = 40
_WEAK_FAILURES = 10


@dataclass
class _Node:
    present: bool = False
    has_gone: bool = False
    level_dbm: float | None = None  # in its last exchange
    reached_by: set[int] = field(default_factory=set)  # the initiators whose last attempt with it worked
    silences: int = 0  # in a row
    silent_from_s: float = 0.0
    attempts: int = 0  # these two count up to _WEAK_ATTEMPTS
    failures: int = 0
    told_weak: bool = False


class Presence:
    """`expected` are the nodes of the first plans. It is normal for one of `anchors` to be out of a tag's reach."""

    def __init__(
        self,
        roster: Roster,
        expected: Collection[int],
        anchors: Collection[int],
        warn: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        self._roster = roster
        self._radio = roster.gateways[0].info.radio
        self._gateways = {gateway.info.address for gateway in roster.gateways}
        self._expected = expected
        self._anchors = set(anchors)
        self._unused = set(anchors)  # no tag is within their reach, so they cannot go
        self._signs_of_weakness = ("no_relay",) if anchors else SILENCES
        self._warn = warn
        self._note = note
        self._nodes = defaultdict(_Node, {each: _Node(present=True) for each in expected if roster.is_heard(each)})
        self._first_s: float | None = None
        self._advised = False

    def see(self, exchange: Exchange) -> None:
        time_s, initiator, responder, status = exchange[:4]
        if time_s is None or initiator is None or responder is None:
            return
        if self._first_s is None:
            self._first_s = time_s
        if status == OK:
            self._nodes[responder].reached_by.add(initiator)
            for address in (initiator, responder):
                self._answered(address, time_s - self._first_s, exchange.rx_dbm)
        elif status == "no_relay":
            self._silent(initiator, time_s, status)
        elif status in SILENCES:
            self._nodes[initiator].silences = 0
            self._nodes[responder].reached_by.discard(initiator)
            self._silent(responder, time_s, status)

    def _answered(self, address: int, since_start_s: float, level_dbm: float | None) -> None:
        node = self._nodes[address]
        self._unused.discard(address)
        node.silences = 0
        node.level_dbm = level_dbm or node.level_dbm
        if not node.present:
            node.present, node.attempts, node.failures = True, 0, 0
            self._roster.lost.discard(address)
            if node.has_gone:
                self._note(f"Node {address} is back.")
            elif address not in self._expected or since_start_s > _START_S:
                self._note(f"Node {address} has joined.")
        node.attempts += 1
        if node.attempts >= _WEAK_ATTEMPTS:
            if node.failures >= _WEAK_FAILURES and not node.told_weak:
                self._judge_strength(address, node)
            node.attempts = node.failures = 0

    def _judge_strength(self, address: int, node: _Node) -> None:
        levels_dbm = filter(None, (node.level_dbm, self._roster.levels_dbm().get(address)))
        if is_weak(level_dbm := min(levels_dbm, default=None), self._radio):
            node.told_weak = True
            self._warn(
                f"Node {address} is weak: its signal is {level_dbm:.0f} dBm, and it missed {node.failures} of "
                f"{node.attempts} attempts.{self._advice()}"
            )

    def _silent(self, address: int, time_s: float, status: str) -> None:
        node = self._nodes[address]
        if address in self._gateways or address in self._unused or not node.present:
            return
        if status in self._signs_of_weakness:
            node.attempts += 1
            node.failures += 1
        if not node.silences:
            node.silent_from_s = time_s
        node.silences += 1
        if node.silences < _GONE_FAILURES or time_s - node.silent_from_s < GONE_S:
            return
        if node.reached_by - self._roster.lost:
            return
        at_gateway_dbm = self._roster.levels_dbm().get(address)
        level_dbm = at_gateway_dbm if status == "no_relay" else node.level_dbm or at_gateway_dbm
        if address in self._anchors and status != "no_relay" and is_weak(level_dbm, self._radio):
            self._unused.add(address)  # the last tag has walked away from it
            return
        node.present, node.has_gone = False, True
        self._roster.lost.add(address)
        self._note(f"Node {address} has gone.{self._why_gone(level_dbm)}")

    def _why_gone(self, level_dbm: float | None) -> str:
        if level_dbm is None:
            return ""
        if is_weak(level_dbm, self._radio):
            return f" Its last signal was weak ({level_dbm:.0f} dBm), so it may be out of reach.{self._advice()}"
        return f" Its last signal was good ({level_dbm:.0f} dBm), so it may have been switched off."

    def _advice(self) -> str:
        advised, self._advised = self._advised, True
        return "" if advised else f" {more_reach(self._radio)}."
