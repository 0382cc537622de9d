"""The nodes that one or more gateways reach. This is the live half of the Python API."""

import contextlib
import functools
import logging
import math
import operator
import os
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, SupportsIndex

import serial

from psds.calibration import Calibration, load_calibration
from psds.connection.loop import Loop
from psds.connection.plan import MAX_ROUND_N, check_request
from psds.connection.ports import refuse_repeats
from psds.connection.reports import Neighbour
from psds.core.addresses import Name
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError, python_warning
from psds.core.events import Event, GatewayEvent
from psds.core.exchange import Exchange
from psds.core.left_out import LeftOut
from psds.core.ranges import Range, RangeRecord, as_range
from psds.core.transceiver import Transceiver
from psds.estimators import DEFAULT_METHOD, require_round_method
from psds.live.backlog import newest_rows, too_old
from psds.live.discovery import search
from psds.live.locating import Record, located
from psds.live.nodes import NodeTable
from psds.live.opening import open_run
from psds.live.request import Request
from psds.live.run import Item, Run
from psds.live.stages import Recording, Stages
from psds.positioning import locator
from psds.positioning.position import TagState
from psds.positioning.site import Side
from psds.positioning.zone_file import load_zones

Port = str | os.PathLike[str] | serial.SerialBase
CalibrationOrPath = Calibration | str | os.PathLike[str]
DEFAULT_N = 4
DEFAULT_TAG_N = 1  # in rounds, where more requests gain little: a responder sends two frames whatever n is
DEFAULT_RATE_HZ = 10.0
_LATE_GATEWAY_S = 0.3  # one that answers so long after the first joins during the run
_log = logging.getLogger("psds")


def _integer(value: SupportsIndex) -> int:
    """Python's own integer for any kind, such as numpy's."""
    try:
        return operator.index(value)
    except TypeError:
        raise PsdsError(f"{value!r} is not an integer", "Give addresses and n as integers") from None


def _addresses(values: Iterable[SupportsIndex]) -> list[int]:
    return list(dict.fromkeys(map(_integer, values)))


def link_request(
    peers: Iterable[SupportsIndex],
    links: Iterable[tuple[SupportsIndex, SupportsIndex]],
    n: SupportsIndex = DEFAULT_N,
    rate_hz: float = 0.0,
    broadcast: bool = False,
) -> Request:
    pairs = list(dict.fromkeys((_integer(a), _integer(b)) for a, b in links))
    request = Request(_integer(n), float(rate_hz), broadcast, _addresses(peers), pairs)
    check_request(request.peers, pairs, request.n, request.rate_hz, broadcast)
    return request


def tag_request(
    anchors: Iterable[SupportsIndex],
    tags: Iterable[SupportsIndex],
    n: SupportsIndex | None,
    rate_hz: float,
    listen: bool = False,
) -> Request:
    n, n_for_pairs = (DEFAULT_TAG_N, DEFAULT_N) if n is None else (_integer(n), None)
    anchors, tags = list(anchors), list(tags)
    if name := next((node for node in (*anchors, *tags) if isinstance(node, Name)), None):
        raise PsdsError(f"{name} is a name, but boards have addresses", "Use the numbers that 'psds scan' lists")
    request = Request(
        n, float(rate_hz), n <= MAX_ROUND_N, (), (), _addresses(anchors), _addresses(tags), n_for_pairs, listen
    )
    if not request.anchors:
        raise PsdsError("No anchor is named", "Give the anchors' addresses, or use ranges()")
    if both := set(request.anchors) & set(request.tags):
        raise PsdsError(f"Node {min(both)} is named both as an anchor and as a tag", "Name it only once")
    check_request(request.named, (), n, request.rate_hz)
    return request


def connect(
    port: Port | Sequence[Port] | None = None,
    *,
    warn: Callable[[str], None] = python_warning,
    note: Callable[[str], None] = _log.info,
    on_event: Callable[[Event], object] | None = None,
) -> "Network":
    """Open a device, a pyserial URL or an open pyserial port, or several. None means $PSDS_PORT or the one board.

    Of several, one must answer. The others are a warning, and join when they do.
    While a loop runs, `on_event` is told when a node or a gateway joins, is lost or comes back. `note` gets the text.
    """
    named = [port] if isinstance(port, str | os.PathLike | serial.SerialBase) else list(port or ())
    ports: Sequence[str | serial.SerialBase | None] = [
        os.fspath(each) if isinstance(each, os.PathLike) else each for each in named
    ]
    refuse_repeats(each for each in ports if isinstance(each, str))
    with contextlib.ExitStack() as opened:
        network = Network(opened.enter_context(Loop(ports or [os.environ.get("PSDS_PORT")])), warn, note, on_event)
        opened.pop_all()
    return network


class Network:
    """Made by `connect`. Use it in a `with` block."""

    def __init__(
        self,
        loop: Loop,
        warn: Callable[[str], None],
        note: Callable[[str], None],
        on_event: Callable[[Event], object] | None,
    ) -> None:
        self.loop, self.nodes = loop, NodeTable(warn)
        self._warn, self._note, self._on_event = warn, note, on_event
        self._last_s = -math.inf
        self._closed = False
        self._running: Run | None = None  # of the loop that started last
        self._add_gateways(_LATE_GATEWAY_S)
        if not self.nodes.gateways:
            raise next(each.error for each in loop.connections if each.error)
        self.radio, self.started_s = self.nodes.gateways[0].info.radio, loop.started_s
        self.chip_ids = self.nodes.chip_ids

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._closed:
            self._closed, self._running = True, None
            self.loop.close()

    @property
    def address(self) -> int:
        """That of the gateway on the first port, or on the next if that port has failed."""
        for gateway in self.loop.connections:
            while not (gateway.has_answered or gateway.error or self._closed):
                self.loop.poll()
            if gateway.has_answered:
                break
        return gateway.info.address

    @property
    def chips(self) -> dict[int, str]:
        """By address, like the next two, for the nodes that have been found so far."""
        return dict(self.nodes.column(lambda node: node.chip))

    @property
    def tx_power_db(self) -> dict[int, float]:
        return dict(self.nodes.column(lambda node: node.profile.tx_power_db if node.profile else None))

    @property
    def transceivers(self) -> dict[int, Transceiver]:
        return dict(self.nodes.column(lambda node: node.transceiver))

    @property
    def lost_messages(self) -> int:
        """How many serial messages have been lost or damaged so far."""
        return sum([gateway.link.lost_messages for gateway in self.nodes.gateways])

    def require_every_gateway(self) -> None:
        """For work that is done once, and would be incomplete without one of them."""
        self._add_gateways(math.inf)
        for gateway in self.loop.connections:
            if gateway.error:
                raise gateway.error

    def scan(self) -> list[Neighbour]:
        """The nodes in reach, by address. Two that share an address are both listed."""
        self._require_open()
        self._add_gateways(math.inf)
        gateways = [each for each in self.nodes.gateways if each.online] or self.nodes.gateways
        for absent in (each for each in self.loop.connections if each not in gateways):
            self._warn(f"{absent.error} The scan goes on without it.")
        found: dict[tuple[int, str], Neighbour] = {}
        for gateway in reversed(gateways):
            found |= {each[:2]: each for each in self.loop.run(gateway, functools.partial(search, self.nodes, None))}
        return [found[key] for key in sorted(found)]

    def ranges(
        self,
        peers: Iterable[SupportsIndex] = (),
        links: Iterable[tuple[SupportsIndex, SupportsIndex]] = (),
        n: SupportsIndex = DEFAULT_N,
        rate_hz: float = DEFAULT_RATE_HZ,
        count: int | None = None,
        duration_s: float | None = None,
        method: str = DEFAULT_METHOD,
        calibration: CalibrationOrPath | None = None,
        *,
        newest: bool = False,
        broadcast: bool = False,
        record: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> Generator[Range, None, None]:
        """One Range for each attempt. `record` names a file for the raw exchanges. See `exchanges` for the rest."""
        request = link_request(peers, links, n, rate_hz, broadcast)
        records = self.records(request, count, duration_s, method, calibration, newest, record, overwrite)
        return _only(RangeRecord, records, as_range)

    def tag_ranges(
        self,
        anchors: Iterable[SupportsIndex],
        tags: Iterable[SupportsIndex] = (),
        *,
        n: SupportsIndex | None = None,
        rate_hz: float = DEFAULT_RATE_HZ,
        duration_s: float | None = None,
        calibration: CalibrationOrPath | None = None,
    ) -> Generator[Range, None, None]:
        """Ranges between tags and anchors, in broadcast rounds where the nodes have them.

        Without `tags`, every other node is a tag, whenever it is switched on. Failed attempts between a working tag
        and an anchor that is out of its reach are left out.
        """
        records = self.records(tag_request(anchors, tags, n, rate_hz), None, duration_s, calibration=calibration)
        return _only(RangeRecord, records, as_range)

    def positions(
        self,
        anchors: Mapping[int, Sequence[float]],
        tags: Iterable[SupportsIndex] = (),
        *,
        height_m: float | None = None,
        side: Side | None = None,
        bodies: Iterable[Sequence[int]] = (),
        every_s: float | None = None,
        listen: bool = False,
        zones: str | os.PathLike[str] | None = None,
        n: SupportsIndex | None = None,
        rate_hz: float = DEFAULT_RATE_HZ,
        duration_s: float | None = None,
        calibration: CalibrationOrPath | None = None,
    ) -> Generator[TagState, None, None]:
        """The rows of a live `psds locate`. While a tag's gateway is lost, its rows have the cause as their status."""
        table = anchors if isinstance(anchors, Anchors) else Anchors(anchors)  # type: ignore[arg-type]
        wanted = locator.Request("track", height_m, side, _addresses(tags), list(bodies), every_s=every_s)
        wanted = wanted._replace(zones=load_zones(zones)) if zones else wanted
        tracker = locator.Locator(table, wanted, LeftOut(), self._warn)
        records = self.records(
            tag_request(table, tracker.tags, n, rate_hz, listen), None, duration_s, calibration=calibration
        )

        def states() -> Generator[TagState, None, None]:
            with contextlib.closing(records):  # the network has told of its own events already
                for item in located((each for each in records if not isinstance(each, Event)), tracker):
                    if isinstance(item, Event):
                        self._tell(item)
                    elif isinstance(item, TagState):
                        yield item

        return states()

    def exchanges(
        self,
        peers: Iterable[SupportsIndex] = (),
        links: Iterable[tuple[SupportsIndex, SupportsIndex]] = (),
        n: SupportsIndex = DEFAULT_N,
        rate_hz: float = DEFAULT_RATE_HZ,
        count: int | None = None,
        duration_s: float | None = None,
        *,
        newest: bool = False,
        broadcast: bool = False,
    ) -> Generator[Exchange, None, None]:
        """The raw timestamps of each attempt, in order of time.

        `peers` are ranged from the gateway, and `links` between any two nodes. With neither, every node is a peer,
        whenever it is switched on. `rate_hz` is for each link, and 0 is as fast as they go. `count` counts rows over
        all links. With `broadcast`, one round serves up to 8 links that have the same initiator.
        With `newest`, a loop that is slower than the nodes gets each link's newest row in turn, and skips the rest.
        Starting a second loop ends the first.
        """
        run = self._open_run(link_request(peers, links, n, rate_hz, broadcast))
        return _only(Exchange, self._items(run, count, duration_s, newest))

    def records(
        self,
        request: Request,
        count: int | None = None,
        duration_s: float | None = None,
        method: str = DEFAULT_METHOD,
        calibration: CalibrationOrPath | None = None,
        newest: bool = False,
        record: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        append: bool = False,
    ) -> Generator[Record, None, None]:
        """The stream behind the public loops and the commands: ranges, events, outages and ticks."""
        if request.broadcast:
            require_round_method(method)
        if isinstance(calibration, str | os.PathLike):
            calibration = load_calibration(calibration)
        stages = Stages(self.nodes, request, method, calibration, self._warn)
        items = self._items(self._open_run(request), count, duration_s, newest)
        return stages.records(items, None if record is None else Recording(Path(record), overwrite, append))

    def gateway_of(self, row: RangeRecord) -> int | None:
        """The address of the gateway that this row of the present loop came through."""
        return self._running.gateway_of.get((row.initiator, row.responder), row.initiator) if self._running else None

    def _require_open(self) -> None:
        if self._closed:
            raise PsdsError("The network is closed", "Take its rows inside the 'with psds.connect(...)' block")

    def _add_gateways(self, patience_s: float) -> None:
        self.loop.settle(patience_s)
        for gateway in self.loop.connections:
            if gateway.has_answered and gateway not in self.nodes.gateways:
                self.nodes.add_gateway(gateway)
                gateway.events.clear()

    def _open_run(self, request: Request) -> Run:
        self._require_open()
        self.loop.settle(
            _LATE_GATEWAY_S if any(each.has_answered and not each.online for each in self.loop.connections) else 0
        )
        return open_run(self.loop, self.nodes, request, self._warn, self._note)

    def _items(
        self, run: Run, count: int | None, duration_s: float | None, newest: bool
    ) -> Generator[Item, None, None]:
        self._require_open()
        self._stop()
        self._running = run
        items = run.items(math.inf if duration_s is None else float(duration_s), self._last_s)
        items = newest_rows(items, run.on_time_s) if newest else items
        left, watches_age = math.inf if count is None else count, not newest
        try:
            while left > 0 and (item := next(items, None)) is not None:
                if isinstance(item, Exchange):
                    left, self._last_s = left - 1, max(self._last_s, item.time_s or 0.0)
                    if watches_age and (warning := too_old(item, run.on_time_s)):
                        watches_age = False
                        self._warn(warning)
                elif isinstance(item, Event):
                    self._tell(item)
                yield item
                if self._running is not run and left > 0:
                    self._require_open()
                    raise PsdsError(
                        "This loop was ended by a newer one, since the nodes serve one at a time",
                        "Name all peers and links in one call, and tell the rows apart by initiator and responder",
                    )
        finally:
            if self._running is run:
                self._stop()

    def _tell(self, event: Event) -> None:
        never_answered = isinstance(event, GatewayEvent) and event.node is None  # no row shows that
        (self._warn if never_answered else self._note)(event.text)
        if self._on_event:
            self._on_event(event)

    def _stop(self) -> None:
        if self._running:
            self._running = None
            self.loop.rest()
            for gateway in self.nodes.gateways:
                gateway.events.clear()


def _only(
    kind: type[Any],
    records: Generator[Any, None, None],
    convert: Callable[[Any], Any] = lambda record: record,
) -> Generator[Any, None, None]:
    """The public edge: one kind of record. Closing it stops the nodes."""
    with contextlib.closing(records):
        yield from (convert(record) for record in records if isinstance(record, kind))
