"""Telling when a node joins, leaves, comes back or is too weak, as the attempts show it."""

from collections.abc import Callable, Collection

from psds.core.events import NodeEvent
from psds.core.exchange import OK, Exchange
from psds.live.nodes import Attempts, Node, NodeTable
from psds.live.reach import is_weak, more_reach

SILENCES = ("no_reply", "no_report", "no_relay")
GONE_S = 2.0
_GONE_FAILURES = 3
_START_S = 1.0  # a node of the first plan that answers so soon was there all along
_WEAK_ATTEMPTS = 40
_WEAK_FAILURES = 10


class NodeMonitor:
    """`expected` are the nodes of the first plans. It is normal for one of `anchors` to be out of a tag's reach."""

    def __init__(
        self, nodes: NodeTable, expected: Collection[int], anchors: Collection[int], warn: Callable[[str], None]
    ) -> None:
        self._nodes = nodes
        self._radio = nodes.gateways[0].info.radio
        self._expected = expected
        self._anchors = set(anchors)
        self._signs_of_weakness = ("no_relay",) if anchors else SILENCES
        self._warn = warn
        self._first_s: float | None = None
        self._advised = False
        for address in {*nodes, *expected, *anchors}:
            present = address in expected and nodes.is_heard(address)
            nodes[address].attempts = Attempts(present, unused=address in self._anchors)

    def see(self, exchange: Exchange) -> list[NodeEvent]:
        time_s, initiator, responder, status = exchange[:4]
        if time_s is None or initiator is None or responder is None:
            return []
        if self._first_s is None:
            self._first_s = time_s
        first, second = self._nodes[initiator], self._nodes[responder]
        if status == OK:
            second.attempts.reached_by.add(initiator)
            return self._answered(first, time_s, exchange.rx_dbm) + self._answered(second, time_s, exchange.rx_dbm)
        if status == "no_relay":
            return self._silent(first, time_s, status)
        if status in SILENCES:
            first.attempts.silences = 0
            second.attempts.reached_by.discard(initiator)
            return self._silent(second, time_s, status)
        return []

    def _answered(self, node: Node, time_s: float, level_dbm: float | None) -> list[NodeEvent]:
        seen, address, events = node.attempts, node.address, []
        seen.unused, seen.silences, seen.level_dbm = False, 0, level_dbm or seen.level_dbm
        if not seen.present:
            seen.present, seen.recent, seen.failures, node.lost = True, 0, 0, False
            if seen.has_left:
                events.append(NodeEvent(time_s, "node_back", address, f"Node {address} is back."))
            elif address not in self._expected or time_s - (self._first_s or 0.0) > _START_S:
                events.append(NodeEvent(time_s, "node_joined", address, f"Node {address} has joined."))
        seen.recent += 1
        if seen.recent >= _WEAK_ATTEMPTS:
            if seen.failures >= _WEAK_FAILURES and not seen.told_weak:
                self._warn_if_weak(node)
            seen.recent = seen.failures = 0
        return events

    def _warn_if_weak(self, node: Node) -> None:
        seen = node.attempts
        level_dbm = min(filter(None, (seen.level_dbm, node.gateway_level_dbm)), default=None)
        if is_weak(level_dbm, self._radio):
            seen.told_weak = True
            self._warn(
                f"Node {node.address} is weak: its signal is {level_dbm:.0f} dBm, and it missed {seen.failures} of "
                f"{seen.recent} attempts.{self._advice()}"
            )

    def _silent(self, node: Node, time_s: float, status: str) -> list[NodeEvent]:
        seen, nodes = node.attempts, self._nodes
        if seen.unused or not seen.present or any(node.address == each.info.address for each in nodes.gateways):
            return []
        if status in self._signs_of_weakness:
            seen.recent += 1
            seen.failures += 1
        if not seen.silences:
            seen.silent_from_s = time_s
        seen.silences += 1
        if seen.silences < _GONE_FAILURES or time_s - seen.silent_from_s < GONE_S:
            return []
        if not all(nodes[initiator].lost for initiator in seen.reached_by):
            return []
        level_dbm = node.gateway_level_dbm if status == "no_relay" else seen.level_dbm or node.gateway_level_dbm
        if node.address in self._anchors and status != "no_relay" and is_weak(level_dbm, self._radio):
            seen.unused = True  # the last tag has walked away from it
            return []
        seen.present, seen.has_left, node.lost = False, True, True
        return [NodeEvent(time_s, "node_left", node.address, f"Node {node.address} has gone.{self._why(level_dbm)}")]

    def _why(self, level_dbm: float | None) -> str:
        if level_dbm is None:
            return ""
        if is_weak(level_dbm, self._radio):
            return f" Its last signal was weak ({level_dbm:.0f} dBm), so it may be out of reach.{self._advice()}"
        return f" Its last signal was good ({level_dbm:.0f} dBm), so it may have been switched off."

    def _advice(self) -> str:
        advised, self._advised = self._advised, True
        return "" if advised else f" {more_reach(self._radio)}."
