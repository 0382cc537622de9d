"""The nodes that one or more cables reach. This is the live half of the Python API."""

import contextlib
import heapq
import itertools
import math
import operator
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Self, SupportsIndex

import serial

from psds.cable.gateway import Gateway
from psds.cable.plan import Pair, Plan, check_request
from psds.cable.reports import Neighbour
from psds.calibration import Calibration, load_calibration
from psds.calibration.finishing import finisher
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds.core.ranges import Range
from psds.estimators import DEFAULT_METHOD, Estimator
from psds.live.backlog import every_row, newest_rows

Port = str | os.PathLike[str] | serial.SerialBase
DEFAULT_N = 4
DEFAULT_RATE_HZ = 10.0
_MERGE_DELAY_S = 0.1  # how long a row waits for an earlier one from another port
_CHECK_NODES = "Check that it has power, is in reach, and was flashed with the same radio settings and PAN"


def _python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _integer(value: SupportsIndex) -> int:
    """Python's own integer for any kind, such as numpy's."""
    try:
        return operator.index(value)
    except TypeError:
        raise PsdsError(f"{value!r} is not an integer", "Give addresses and n as integers") from None


def connect(port: Port | Sequence[Port] | None = None, *, warn: Callable[[str], None] = _python_warning) -> "Network":
    """Open a device, a pyserial URL or an open pyserial port, or several. None means $PSDS_PORT or the one board."""
    named = [port] if isinstance(port, str | os.PathLike | serial.SerialBase) else list(port or ())
    ports: Sequence[str | serial.SerialBase | None] = [
        os.fspath(each) if isinstance(each, os.PathLike) else each for each in named
    ]
    devices = [os.path.realpath(each) for each in ports if isinstance(each, str) and "://" not in each]
    if len(set(devices)) < len(devices):
        raise PsdsError("One port is named twice", "Give each --port once")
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
    return Network(gateways, warn)


class Network:
    """Made by `connect`. Use it in a `with` block."""

    def __init__(self, gateways: Sequence[Gateway], warn: Callable[[str], None]) -> None:
        self._gateways = gateways
        self._warn = warn
        self._heard: dict[Gateway, dict[int, list[Neighbour]]] = {gateway: {} for gateway in gateways}
        self._last_s = -math.inf
        self._closed = False
        self._running: dict[Gateway, Plan] = {}  # the plans of the loop that started last
        self.address = gateways[0].info.address
        self.radio = gateways[0].info.radio
        self.started_s = gateways[0].link.started_s
        self.chip_ids = {gateway.info.address: gateway.info.chip_id for gateway in gateways}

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
        found: dict[tuple[int, str], Neighbour] = {}
        for gateway in reversed(self._gateways):
            self._heard[gateway].clear()
            found |= {each[:2]: each for each in self._note(gateway, gateway.scan())}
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
        calibration: Calibration | str | os.PathLike[str] | None = None,
        *,
        newest: bool = False,
    ) -> Generator[Range, None, None]:
        """One Range for each attempt. The other arguments are those of `exchanges`."""
        if isinstance(calibration, str | os.PathLike):
            calibration = load_calibration(calibration)
        estimate = Estimator(method).estimate
        finish = finisher(calibration, self.radio, self.chip_ids, self._warn)
        attempts = self.exchanges(peers, links, n, rate_hz, count, duration_s, newest=newest)

        def rows() -> Generator[Range, None, None]:
            with contextlib.closing(attempts):
                for exchange in attempts:
                    yield finish(estimate(exchange))

        return rows()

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
    ) -> Generator[Exchange, None, None]:
        """The raw timestamps of each attempt, in order of time.

        `peers` are ranged from the gateway, and `links` between any two nodes; with neither, all nodes found are
        peers. `rate_hz` is for each link, and 0 is as fast as they go. `count` counts rows over all links.
        With `newest`, a loop that is slower than the nodes gets each link's newest row in turn, and skips the rest.
        Starting a second loop ends the first.
        """
        addresses = list(dict.fromkeys(map(_integer, peers)))
        pairs = list(dict.fromkeys((_integer(a), _integer(b)) for a, b in links))
        n, rate_hz = _integer(n), float(rate_hz)
        check_request(addresses, pairs, n, rate_hz)
        self._require_open()
        plans = {
            gateway: Plan(gateway.info.address, share, n, rate_hz, self._heard[gateway], gateway.info.turnaround_us)
            for gateway, share in self._share_out(addresses, pairs).items()
            if share
        }
        return self._run(plans, count, math.inf if duration_s is None else float(duration_s), newest)

    def _note(self, gateway: Gateway, found: list[Neighbour]) -> list[Neighbour]:
        for address, group in itertools.groupby(found, lambda each: each.address):
            chips = self._heard[gateway][address] = list(group)
            ids = [each.chip_id for each in chips] + [gateway.info.chip_id] * (address == gateway.info.address)
            self.chip_ids[address] = ids[-1]
            if len(ids) > 1:
                cure = "Give each its own with 'psds flash --address'"
                self._warn(f"{len(ids)} nodes have the address {address} (chips {', '.join(ids)}). {cure}.")
        return found

    def _look_for(self, wanted: Sequence[int]) -> None:
        for gateway, heard in self._heard.items():
            others = [address for address in wanted if address != gateway.info.address]
            if sum(address not in heard for address in others) > 2:
                self._note(gateway, gateway.scan())
                continue
            for address in others:
                if address not in heard:
                    self._note(gateway, gateway.scan(address))

    def _reaches(self, gateway: Gateway, address: int) -> bool:
        return address == gateway.info.address or address in self._heard[gateway]

    def _share_out(self, peers: list[int], links: list[Pair]) -> dict[Gateway, list[Pair]]:
        gateways = self._gateways
        if len(gateways) == 1 and self.address in peers:
            raise PsdsError(f"{self.address} is the gateway's own address", "Name another node; 'psds scan' lists them")
        if len(gateways) == 1:  # too many is refused before a long search for them
            Plan(self.address, [*((self.address, peer) for peer in peers), *links], 1, 0, {}, 0)
        named = list(dict.fromkeys((*peers, *(end for link in links for end in link))))
        if named:
            self._look_for(named)
        else:
            peers = list(dict.fromkeys(each.address for each in self.scan()))
        missing = [address for address in named if not any(self._reaches(each, address) for each in gateways)]

        shares: dict[Gateway, list[Pair]] = {}
        for gateway in gateways:
            own = gateway.info.address
            ours = (peer for peer in peers if peer != own and (peer in missing or self._reaches(gateway, peer)))
            shares[gateway] = [(own, peer) for peer in ours]
        for a, b in links:
            best = min(
                gateways,
                key=lambda each: (
                    -self._reaches(each, a) - self._reaches(each, b),
                    each.info.address not in (a, b),
                    len(shares[each]),
                ),
            )
            link = (b, a) if b == best.info.address else (a, b)  # a gateway always initiates
            if link not in shares[best]:
                shares[best].append(link)

        if not any(a not in missing and b not in missing for share in shares.values() for a, b in share):
            who = f"Node {', '.join(map(str, missing))} does not answer" if missing else "No other node answers"
            raise PsdsError(
                f"{who} ({self.radio})", _CHECK_NODES if missing else _CHECK_NODES.replace("it has", "one has")
            )
        if missing:
            self._warn(f"No answer yet from node {', '.join(map(str, missing))}; still trying. {_CHECK_NODES}.")
        return shares

    def _run(
        self, plans: dict[Gateway, Plan], count: int | None, duration_s: float, newest: bool
    ) -> Generator[Exchange, None, None]:
        self._require_open()
        self._stop()
        self._running = plans
        slowest_s = max(plan.attempt_s(self.radio) for plan in plans.values())
        usual_age_s = slowest_s if len(plans) == 1 else _MERGE_DELAY_S + 2 * slowest_s

        def on_time_s() -> float:
            return min(gateway.link.now_s() for gateway in plans) - usual_age_s

        arrivals = self._merged(plans, slowest_s, duration_s)
        rows = newest_rows(arrivals, on_time_s) if newest else every_row(arrivals, on_time_s, self._warn)
        left = math.inf if count is None else count
        try:
            while left > 0 and (exchange := next(rows, None)):
                left -= 1
                yield exchange
        finally:
            if self._running is plans:
                self._stop()

    def _stop(self) -> None:
        running, self._running = self._running, {}
        for gateway in running:
            gateway.rest()

    def _require_running(self, plans: dict[Gateway, Plan]) -> None:
        self._require_open()  # or the gateway would open its port again
        if self._running is not plans:
            raise PsdsError(
                "This loop over ranges() or exchanges() was ended by a newer one; the nodes serve one at a time",
                "Name all peers and links in one call, and tell the rows apart by initiator and responder",
            )

    def _merged(self, plans: dict[Gateway, Plan], slowest_s: float, duration_s: float) -> Iterator[Exchange | None]:
        """The exchanges of all ports in order of time, and None whenever every port has been read empty."""
        streams = {gateway.link: gateway.exchanges(plan) for gateway, plan in plans.items()}
        delay_s = _MERGE_DELAY_S + slowest_s if len(streams) > 1 else -math.inf
        end_s = math.inf  # the duration runs from the first attempt
        waiting: list[tuple[float, int, Exchange]] = []
        order = itertools.count()
        read_s = dict.fromkeys(streams, 0.0)  # how far each port has been read; one with a backlog stays behind
        while True:
            self._require_running(plans)
            link = min(streams, key=read_s.__getitem__)
            exchange = next(streams[link])
            if exchange is None or exchange.time_s is None:
                read_s[link] = link.now_s()
            else:
                read_s[link] = max(read_s[link], exchange.time_s)
                end_s = min(end_s, exchange.time_s + duration_s)
                heapq.heappush(waiting, (exchange.time_s, next(order), exchange))
            now_s = min(read_s.values())
            while waiting and waiting[0][0] <= now_s - delay_s:
                time_s, _, exchange = heapq.heappop(waiting)
                if time_s >= end_s:
                    return
                self._last_s = max(self._last_s, round(time_s, 6))
                yield exchange._replace(time_s=self._last_s)
                self._require_running(plans)
            if exchange is None and not waiting and now_s > end_s + _MERGE_DELAY_S + slowest_s:
                return
            if exchange is None and link.now_s() - now_s < _MERGE_DELAY_S:
                yield None
