"""The nodes that one or more cables reach. This is the live half of the Python API."""

import contextlib
import heapq
import itertools
import math
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from pathlib import Path
from typing import Self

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

Port = str | serial.SerialBase
DEFAULT_N = 4
DEFAULT_RATE_HZ = 10.0
_MERGE_DELAY_S = 0.1  # how long a row waits for an earlier one from another port
_CHECK_NODES = "Check that it has power, is in reach, and was flashed with the same radio settings and PAN"


def _python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def connect(port: Port | Sequence[Port] | None = None, *, warn: Callable[[str], None] = _python_warning) -> "Network":
    """Open a device, a pyserial URL or an open pyserial port, or several. None means $PSDS_PORT or the one board."""
    ports: Sequence[Port | None] = [port] if isinstance(port, str | serial.SerialBase) else list(port or ())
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
        peers: Iterable[int] = (),
        links: Iterable[Pair] = (),
        n: int = DEFAULT_N,
        rate_hz: float = DEFAULT_RATE_HZ,
        count: int | None = None,
        duration_s: float | None = None,
        method: str = DEFAULT_METHOD,
        calibration: Calibration | str | Path | None = None,
    ) -> Generator[Range, None, None]:
        """One Range for each attempt. The other arguments are those of `exchanges`."""
        if isinstance(calibration, str | Path):
            calibration = load_calibration(Path(calibration))
        estimate = Estimator(method).estimate
        finish = finisher(calibration, self.radio, self.chip_ids, self._warn)
        attempts = self.exchanges(peers, links, n, rate_hz, count, duration_s)

        def rows() -> Generator[Range, None, None]:
            with contextlib.closing(attempts):
                for exchange in attempts:
                    yield finish(estimate(exchange))

        return rows()

    def exchanges(
        self,
        peers: Iterable[int] = (),
        links: Iterable[Pair] = (),
        n: int = DEFAULT_N,
        rate_hz: float = DEFAULT_RATE_HZ,
        count: int | None = None,
        duration_s: float | None = None,
    ) -> Generator[Exchange, None, None]:
        """The raw stamps of each attempt, in order of time.

        `peers` are ranged from the gateway, and `links` between any two nodes; with neither, all nodes found are
        peers. `rate_hz` is for each link, and 0 is as fast as they go. `count` counts attempts over all links.
        """
        peers, links = list(dict.fromkeys(peers)), list(dict.fromkeys((a, b) for a, b in links))
        check_request(peers, links, n, rate_hz)
        self._require_open()
        plans = {
            gateway: Plan(gateway.info.address, share, n, rate_hz, self._heard[gateway], gateway.info.turnaround_us)
            for gateway, share in self._share_out(peers, links).items()
            if share
        }
        return self._run(plans, count, math.inf if duration_s is None else duration_s)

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

    def _run(self, plans: dict[Gateway, Plan], count: int | None, duration_s: float) -> Generator[Exchange, None, None]:
        streams = {gateway.link: gateway.exchanges(plan) for gateway, plan in plans.items()}
        slowest_s = max(plan.attempt_s(self.radio) for plan in plans.values())
        delay_s = _MERGE_DELAY_S + slowest_s if len(streams) > 1 else -math.inf
        end_s = math.inf  # the duration runs from the first attempt
        waiting: list[tuple[float, int, Exchange]] = []
        order = itertools.count()
        left = math.inf if count is None else count
        read_s = dict.fromkeys(streams, 0.0)  # how far each port has been read; one with a backlog stays behind
        try:
            while left > 0:
                self._require_open()  # or the gateway would open its port again
                link = min(streams, key=read_s.__getitem__)
                exchange = next(streams[link])
                if exchange is None or exchange.time_s is None:
                    read_s[link] = link.now_s()
                else:
                    read_s[link] = max(read_s[link], exchange.time_s)
                    end_s = min(end_s, exchange.time_s + duration_s)
                    heapq.heappush(waiting, (exchange.time_s, next(order), exchange))
                now_s = min(read_s.values())
                while waiting and waiting[0][0] <= now_s - delay_s and left > 0:
                    time_s, _, exchange = heapq.heappop(waiting)
                    if time_s >= end_s:
                        return
                    self._last_s = max(self._last_s, round(time_s, 6))
                    left -= 1
                    yield exchange._replace(time_s=self._last_s)
                if exchange is None and not waiting and now_s > end_s + _MERGE_DELAY_S + slowest_s:
                    return
        finally:
            for gateway in plans:
                gateway.rest()
