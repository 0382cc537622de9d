"""One run of ranging: a plan for each gateway, and their results and events as one stream in order of time."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

from psds.connection.connection import Connection, Gap
from psds.connection.handshake import Script
from psds.connection.loop import Loop
from psds.connection.plan import Plan
from psds.connection.reports import ChipSeen
from psds.core.errors import PsdsError
from psds.core.events import Event, GatewayEvent, MessageEvent, Outage, Tick
from psds.core.exchange import Exchange
from psds.core.ranges import RangeRecord
from psds.live.discovery import Discovery, search
from psds.live.node_monitor import NodeMonitor
from psds.live.nodes import NodeTable
from psds.live.request import Request, make_plans

_MERGE_DELAY_S = 0.1  # how long a row waits for an earlier one from another gateway
_LATE_S = 0.1
_SAME_REPORT_S = 0.02
_REPORTS_ENDED_S = 300.0  # a tag that answers calls, and has not reported for so long, is ranged with again
_POLL_EVERY_S = 0.2  # while a backlog is handed on, so that the gateways are kept alive
_MOST_WAITING = 2000  # beyond which the gateways are left to pause

Item = Exchange | RangeRecord | Event | Outage | Tick


class Run:
    """Raises PsdsError if a gateway would get too many links."""

    def __init__(self, loop: Loop, nodes: NodeTable, request: Request, warn: Callable[[str], None]) -> None:
        self.plans = make_plans(request, nodes)
        self.gateway_of: dict[tuple[int | None, int | None], int] = {}  # by link
        self._warned_of_late_rows = False
        self._loop, self._nodes, self._request, self._warn = loop, nodes, request, warn
        self._discovery = Discovery(request, nodes, self._found)
        self._refused: set[int] = set()  # nodes that there was no room for
        self._waiting: list[tuple[float, int, Item]] = []
        self._order = itertools.count()
        self._polled_s = self._next_poll_s = -math.inf
        self._slowest_s = max(plan.attempt_s(gateway.info.radio) for gateway, plan in self.plans.items())

    @property
    def _delay_s(self) -> float:
        return _MERGE_DELAY_S + self._slowest_s if len(self.plans) > 1 else 0.0

    def on_time_s(self) -> float:
        """The time that an exchange has if it is handed on now, without having waited for its reader."""
        return self._loop.now_s() - self._slowest_s - self._delay_s

    def items(self, duration_s: float, after_s: float) -> Iterator[Item]:
        """The duration runs from the first attempt, or at once if there is nobody to range with yet.

        Times never run back from `after_s`, except that a tag's range which comes late keeps its own.
        """
        loop, waiting = self._loop, self._waiting
        expected = {node for plan in self.plans.values() for node in plan.nodes}
        monitor = NodeMonitor(self._nodes, expected, self._request.anchors, self._warn)
        end_s = math.inf if any(plan.links for plan in self.plans.values()) else loop.now_s() + duration_s
        for gateway, plan in self.plans.items():
            self._start(gateway, plan)
        while True:
            self._poll(wait=True)
            while waiting and waiting[0][0] <= self._polled_s - self._delay_s:
                item = heapq.heappop(waiting)[2]
                if isinstance(item, Exchange):
                    time_s = round(item.time_s or 0.0, 6)
                    after_s = max(after_s, time_s)
                    keeps_time = after_s - time_s > _LATE_S and self._keeps_late_time(after_s - time_s)
                    end_s = min(end_s, after_s + duration_s)
                    if after_s >= end_s:
                        return
                    yield from monitor.see(item := item._replace(time_s=time_s if keeps_time else after_s))
                elif isinstance(item, RangeRecord):  # a tag that reports may leave the plans empty
                    end_s = min(end_s, self._polled_s + duration_s)
                yield item
                if loop.now_s() > self._next_poll_s and len(waiting) < _MOST_WAITING:
                    self._poll(wait=False)
            if not waiting and self._polled_s > end_s + _MERGE_DELAY_S + self._slowest_s:
                return
            yield Tick(self._polled_s)

    def _start(self, gateway: Connection, plan: Plan) -> None:
        self.plans[gateway] = plan
        self.gateway_of |= dict.fromkeys(plan.links, plan.gateway)
        self._slowest_s = max(self._slowest_s, plan.attempt_s(gateway.info.radio))
        gateway.set_work(plan)

    def _keeps_late_time(self, late_s: float) -> bool:
        """A tracker needs the true time. A log of ranges promises order instead."""
        if not (self._request.anchors or self._warned_of_late_rows):
            self._warned_of_late_rows = True
            self._warn(f"A row has come {late_s:.1f} s late. Such rows get the time of the row before them.")
        return bool(self._request.anchors)

    def _poll(self, wait: bool) -> None:
        self._loop.poll(wait)
        for gateway in self._loop.connections:
            after_result = bool(gateway.events)
            while gateway.events:
                self._take(gateway, gateway.events.popleft())
            self._discovery.step(gateway, after_result)
        self._polled_s = min([gateway.link.now_s for gateway in self.plans])
        self._next_poll_s = self._loop.now_s() + _POLL_EVERY_S

    def _take(self, gateway: Connection, event: object) -> None:
        if isinstance(event, Exchange | MessageEvent):
            self._queue(event)
        elif isinstance(event, RangeRecord):
            self._take_report(event)
        elif isinstance(event, ChipSeen):
            self._nodes[event.address].chip = self._nodes[event.address].chip or event.chip
        elif isinstance(event, Gap):
            self._mark_gap(gateway, event)
        elif isinstance(event, GatewayEvent) and (event.kind != "gateway_joined" or self._admit(gateway)):
            self._queue(event)
            if event.kind == "gateway_back":
                self._plan_again()

    def _take_report(self, row: RangeRecord) -> None:
        """A range that a tag has made by itself. Several gateways may pass on the same one."""
        if not self._request.anchors or row.initiator is None:
            return
        reported = self._nodes[row.initiator].reported
        is_first, last = not reported, reported.get(row.responder)
        if (
            last
            and last.distance_m == row.distance_m
            and abs((row.time_s or 0.0) - (last.time_s or 0.0)) < _SAME_REPORT_S
        ):
            return
        reported[row.responder] = row
        self._queue(row)
        if is_first:
            self._plan_again()

    def _queue(self, item: Item) -> None:
        time_s = (item.time_s or 0.0) if len(self.plans) > 1 else 0.0  # one gateway's items keep their order
        heapq.heappush(self._waiting, (time_s, next(self._order), item))

    def _mark_gap(self, gateway: Connection, gap: Gap) -> None:
        plan = self.plans[gateway]
        if gap.cause == "disconnected" and len(self.plans) > 1:
            self._plan_again()  # the other gateways take over what they can reach
        if gap.cause != "serial_loss":
            served = {
                link
                for each, other in self.plans.items()
                if each is not gateway and each.online
                for link in other.links
            }
            nodes = frozenset(itertools.chain(*plan.links)).difference(*served)
            if not any(each.online for each in self.plans):
                nodes |= {address for address, node in self._nodes.items() if node.reported}
            self._queue(Outage(gap.time_s, gap.cause, nodes, frozenset(plan.links) - served))
        initiator, responder = plan.links[0] if len(plan.links) == 1 else (plan.gateway, None)
        self._queue(Exchange(gap.time_s, initiator, responder, gap.cause, plan.n))

    def _admit(self, gateway: Connection) -> bool:
        """Take in a gateway that did not answer at the start."""

        def join() -> Script[None]:
            try:
                yield from search(self._nodes, None if self._request.is_open else self._request.named, gateway)
            finally:
                self._plan_again(gateway.info.address)

        try:
            self._nodes.add_gateway(gateway)
        except PsdsError as error:
            self._warn(f"Gateway {gateway.info.address} cannot join. {error}")
            return False
        if gateway not in self.plans:
            gateway.submit(join())
        return True

    def _found(self, address: int, is_news: bool) -> None:
        reported = self._nodes[address].reported
        if reported:
            if any((row.time_s or 0.0) > self._polled_s - _REPORTS_ENDED_S for row in reported.values()):
                return
            reported.clear()
        # A node can come back just as new plans are made without it.
        left_out = self._request.is_open and not any(address in plan.nodes for plan in self.plans.values())
        if is_news or (left_out and address not in self._refused):
            self._plan_again(address)

    def _plan_again(self, newcomer: int | None = None) -> None:
        if not any(gateway.work is plan for gateway, plan in self.plans.items()):
            return  # the run has ended, and a call was still under way
        try:
            plans = make_plans(self._request, self._nodes)
        except PsdsError as error:
            if newcomer is not None:
                self._refused.add(newcomer)
                self._warn(f"Node {newcomer} cannot join. {error}")
            return
        for gateway, plan in plans.items():
            if gateway not in self.plans or plan.differs_from(self.plans[gateway]):
                self._start(gateway, plan)
