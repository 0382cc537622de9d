"""The nodes that one or more cables reach. This is the live half of the Python API."""

import contextlib
import functools
import itertools
import logging
import math
import operator
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self, SupportsIndex

import serial

from psds.calibration import Calibration, load_calibration
from psds.calibration.finishing import finisher
from psds.connection.gateway import Gateway
from psds.connection.plan import MAX_ROUND_N, check_request
from psds.connection.ports import refuse_repeats
from psds.connection.reports import Neighbour
from psds.core.errors import PsdsError, python_warning
from psds.core.exchange import Exchange
from psds.core.ranges import Range, RangeRecord, as_range
from psds.estimators import DEFAULT_METHOD, Estimator, require_round_method
from psds.files.recording import Recorder
from psds.live.backlog import every_row, newest_rows
from psds.live.coverage import Coverage
from psds.live.lookout import Lookout
from psds.live.merging import MERGE_DELAY_S, merged
from psds.live.opening import open_run
from psds.live.presence import Presence
from psds.live.request import Request
from psds.live.roster import Roster

Port = str | os.PathLike[str] | serial.SerialBase
CalibrationOrPath = Calibration | str | os.PathLike[str]
DEFAULT_N = 4
DEFAULT_TAG_N = 1  # in rounds, where more requests gain little: a responder sends two frames whatever n is
DEFAULT_RATE_HZ = 10.0
_log = logging.getLogger("psds")


def _integer(value: SupportsIndex) -> int:
    """Python's own integer for any kind, such as numpy's."""
    try:
        return operator.index(value)
    except TypeError:
        raise PsdsError(f"{value!r} is not an integer", "Give addresses and n as integers") from None


def _addresses(values: Iterable[SupportsIndex]) -> list[int]:
    return list(dict.fromkeys(map(_integer, values)))


def connect(
    port: Port | Sequence[Port] | None = None,
    *,
    warn: Callable[[str], None] = python_warning,
    note: Callable[[str], None] = _log.info,
) -> "Network":
    """Open a device, a pyserial URL or an open pyserial port, or several. None means $PSDS_PORT or the one board.

    `note` is told when a node joins, goes or comes back.
    """
    named = [port] if isinstance(port, str | os.PathLike | serial.SerialBase) else list(port or ())
    ports: Sequence[str | serial.SerialBase | None] = [
        os.fspath(each) if isinstance(each, os.PathLike) else each for each in named
    ]
    refuse_repeats(each for each in ports if isinstance(each, str))
    with contextlib.ExitStack() as opened:
        gateways = [opened.enter_context(Gateway.open(each)) for each in ports or [os.environ.get("PSDS_PORT")]]
        for gateway in gateways:
            gateway.require_radio()
            if gateway.info.radio != gateways[0].info.radio:
                cause = f"{gateways[0].name} and {gateway.name} have different radio settings"
                raise PsdsError(cause, "Flash them alike, or give each its own command")
        for first, second in itertools.combinations(gateways, 2):
            if first.info.address == second.info.address:
                cause = f"{first.name} and {second.name} both have the address {first.info.address}"
                warn(f"{cause}, so their rows look alike. Give each its own with 'psds flash --address'.")
        opened.pop_all()
    return Network(gateways, warn, note)


class Network:
    """Made by `connect`. Use it in a `with` block."""

    def __init__(
        self, gateways: Sequence[Gateway], warn: Callable[[str], None], note: Callable[[str], None] = _log.info
    ) -> None:
        self._gateways = gateways
        self._warn = warn
        self._note = note
        self._roster = Roster(gateways, warn)
        self._last_s = -math.inf
        self._closed = False
        self._running: Lookout | None = None  # of the loop that started last
        self.address = gateways[0].info.address
        self.radio = gateways[0].info.radio
        self.started_s = gateways[0].link.started_s
        # By address. They fill in as nodes are found.
        self.chip_ids = self._roster.chip_ids
        self.chips = self._roster.chips
        self.tx_power_db = self._roster.tx_power_db
        self.transceivers = self._roster.transceivers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        for gateway in self._gateways:
            gateway.close()

    def _require_open(self) -> None:
        if self._closed:
            raise PsdsError("The network is closed", "Take its rows inside the 'with psds.connect(...)' block")

    @property
    def lost_messages(self) -> int:
        """How many serial messages have been lost or damaged so far."""
        return sum(gateway.link.lost_messages for gateway in self._gateways)

    def scan(self) -> list[Neighbour]:
        """The nodes in reach, by address. Two that share an address are both listed."""
        self._require_open()
        return self._roster.scan()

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
        if broadcast:
            require_round_method(method)
        measure = self._measurer(method, calibration)
        attempts = self.exchanges(peers, links, n, rate_hz, count, duration_s, newest=newest, broadcast=broadcast)
        if record is not None:
            attempts = self._recorded(attempts, Path(record), method, overwrite)
        return _closing(map(measure, attempts), attempts)

    def _recorded(
        self, attempts: Generator[Exchange, None, None], path: Path, method: str, overwrite: bool
    ) -> Generator[Exchange, None, None]:
        recorder = Recorder(path, self.radio, self.chip_ids, method, overwrite, self.transceivers)
        with recorder, contextlib.closing(attempts):
            for exchange in attempts:
                recorder.write(exchange)
                yield exchange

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
        n, n_for_pairs = (DEFAULT_TAG_N, DEFAULT_N) if n is None else (_integer(n), None)
        request = Request(
            n, float(rate_hz), n <= MAX_ROUND_N, (), (), _addresses(anchors), _addresses(tags), n_for_pairs
        )
        if not request.anchors:
            raise PsdsError("No anchor is named", "Give the anchors' addresses, or use ranges()")
        if both := set(request.anchors) & set(request.tags):
            raise PsdsError(f"Node {min(both)} is named both as an anchor and as a tag", "Name it only once")
        check_request(request.named, (), n, request.rate_hz)
        measure = self._measurer(DEFAULT_METHOD, calibration)
        attempts = self._attempts(request, None, duration_s, newest=False)
        coverage = Coverage(request.anchors, request.rate_hz, self.radio, self._warn)
        return _closing(filter(coverage.keeps, map(measure, attempts)), attempts)

    def _measurer(self, method: str, calibration: CalibrationOrPath | None) -> Callable[[Exchange], RangeRecord]:
        if isinstance(calibration, str | os.PathLike):
            calibration = load_calibration(calibration)
        estimate = Estimator(method).record
        finish = finisher(calibration, self.radio, self.chip_ids, self._warn, self.transceivers)
        return lambda exchange: finish(estimate(exchange))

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
        pairs = list(dict.fromkeys((_integer(a), _integer(b)) for a, b in links))
        request = Request(_integer(n), float(rate_hz), broadcast, _addresses(peers), pairs)
        check_request(request.peers, pairs, request.n, request.rate_hz, broadcast)
        return self._attempts(request, count, duration_s, newest)

    def _attempts(
        self, request: Request, count: int | None, duration_s: float | None, newest: bool
    ) -> Generator[Exchange, None, None]:
        self._require_open()
        lookout = open_run(request, self._roster, self._warn, self._note)
        expected = {node for plan in lookout.plans.values() for node in plan.nodes}
        presence = Presence(self._roster, expected, request.anchors, self._warn, self._note)
        return self._run(lookout, presence, count, math.inf if duration_s is None else float(duration_s), newest)

    def _run(
        self, lookout: Lookout, presence: Presence, count: int | None, duration_s: float, newest: bool
    ) -> Generator[Exchange, None, None]:
        self._require_open()
        self._stop()
        self._running = lookout
        plans = {gateway: lookout.plans[gateway] for gateway in lookout.gateways}
        slowest_s = max(plan.attempt_s(self.radio) for plan in plans.values())
        usual_age_s = slowest_s if len(plans) == 1 else MERGE_DELAY_S + 2 * slowest_s

        def on_time_s() -> float:
            return min(gateway.link.now_s() for gateway in plans) - usual_age_s

        streams = {
            each.link: each.exchanges(plan, functools.partial(lookout.steer, each)) for each, plan in plans.items()
        }
        waits_for_nodes = not any(plan.links for plan in plans.values())
        arrivals = merged(streams, slowest_s, duration_s, waits_for_nodes, lambda: self._require_running(lookout))
        arrivals = self._in_order(arrivals, presence)
        rows = newest_rows(arrivals, on_time_s) if newest else every_row(arrivals, on_time_s, self._warn)
        left = math.inf if count is None else count
        try:
            while left > 0 and (exchange := next(rows, None)):
                left -= 1
                yield exchange
        finally:
            if self._running is lookout:
                self._stop()

    def _in_order(self, arrivals: Iterator[Exchange | None], presence: Presence) -> Iterator[Exchange | None]:
        """Time never runs backwards, not even from one loop to the next."""
        for exchange in arrivals:
            if exchange is None:
                yield None
            else:
                presence.see(exchange)
                self._last_s = max(self._last_s, round(exchange.time_s or 0.0, 6))
                yield exchange._replace(time_s=self._last_s)

    def _stop(self) -> None:
        running, self._running = self._running, None
        for gateway in running.gateways if running else ():
            gateway.rest()

    def _require_running(self, lookout: Lookout) -> None:
        self._require_open()  # or the gateway would open its port again
        if self._running is not lookout:
            raise PsdsError(
                "This loop over ranges() or exchanges() was ended by a newer one; the nodes serve one at a time",
                "Name all peers and links in one call, and tell the rows apart by initiator and responder",
            )


def _closing(rows: Iterable[RangeRecord], attempts: Generator[Exchange, None, None]) -> Generator[Range, None, None]:
    with contextlib.closing(attempts):
        yield from map(as_range, rows)
