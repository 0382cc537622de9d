"""A simulated network that keeps ranging while faults strike it, with every row held against the scene's truth."""

import contextlib
import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import psds
from psds.connection.gateway import Gateway
from psds.connection.ports import open_port
from psds.core import ticks
from psds.sim.clock import PS_PER_S
from psds_protocol.fields import Outcome

WRONG_M = 0.30
BACK_S = 1.0
BACK_AFTER_REBOOT_S = 3.0
WATCHDOG_S = 2.0
METHODS = ("psds-fit", "psds", "sds", "ads")  # twr is off by eq. 6 on the best of days
ROUND_METHODS = ("psds-fit", "ads")
CAUSES = {*map(str, Outcome.encmapping)} - {"ok"} | {
    *("lost_frames", "inconsistent", "implausible"),
    *("disconnected", "rebooted", "serial_loss", "host_stalled"),
}
_HANG_S = 10.0
_STRIKE_S = 2.5  # how long a fault may wait for its frame


class HangError(AssertionError):
    """Ranging has stopped, and nothing brings it back."""


class Episode(NamedTuple):
    rows: list
    recovery_s: float  # from the end of the faults until the host has had a distance on every link
    struck: int

    @property
    def statuses(self):
        return {row.status for row in self.rows}


def allowed_s(faults, episode):
    """How long ranging may take to come back. A hang ends when the watchdog fires."""
    after = {"reboot": BACK_AFTER_REBOOT_S, "power_off": BACK_AFTER_REBOOT_S, "hang": WATCHDOG_S + BACK_AFTER_REBOOT_S}
    if "rebooted" in episode.statuses:  # damage on the cable can make a Ctrl-C, and the host then restarts the node
        after["serial_damage"] = BACK_AFTER_REBOOT_S
    return max(after.get(fault.kind, BACK_S) for fault in faults)


class Trial:
    """The host sees a pyserial port and nothing else. The test alone holds the world behind it."""

    def __init__(self, url):
        self.port = open_port(url, 0.01)
        self.world = self.port.world
        self.warnings = []
        self.notes = []
        self.wrong = []  # a line for each row that breaks a promise
        self.statuses = Counter()
        self.exchange = None  # the latest
        self.network = psds.connect(self.port, warn=self.warnings.append, note=self.notes.append)
        self._exchanges = None
        self._last_s = -math.inf
        self._give_up_s = math.inf
        self._watch_for_hang()

    def start(self, peers=(2,), links=(), n=2, rate_hz=10.0, methods=None, broadcast=False):
        self.stop()
        self.links = {(self.network.address, peer) for peer in peers} | set(links)
        self._estimators = [psds.Estimator(method) for method in methods or (ROUND_METHODS if broadcast else METHODS)]
        self._exchanges = self.network.exchanges(peers, links, n, rate_hz, broadcast=broadcast)
        return self

    def stop(self):
        self._give_up_s = math.inf
        if self._exchanges is not None:
            self._exchanges.close()

    def close(self):
        with contextlib.closing(self.world):
            self.stop()
            self.network.close()

    def _watch_for_hang(self):
        """In simulated time, so that it also catches a host that waits for ever."""
        self.world.clock.at(self.world.clock.now_ps + PS_PER_S, self._watch_for_hang)
        if self.world.now_s > max(self._give_up_s, self.quiet_from_s + _HANG_S):
            self._give_up_s = math.inf
            raise HangError(f"no row for {_HANG_S} s")

    @property
    def quiet_from_s(self):
        return self.world.saboteur.quiet_from_ps / PS_PER_S

    def scene_time_s(self, row):
        return row.time_s - self.network.started_s

    def error_m(self, row):
        """Against the nearer truth, if two nodes share an address."""
        time_s = self.scene_time_s(row)
        starts, ends = (
            [node.position_at(time_s) for node in self.world.scene.nodes if node.address == address]
            for address in (row.initiator, row.responder)
        )
        return min((abs(row.distance_m - math.dist(a, b)) for a in starts for b in ends), default=math.inf)

    def row(self):
        """The next attempt by the first method, once it has been checked by all."""
        self._give_up_s = self.world.now_s + _HANG_S
        self.exchange = next(self._exchanges)
        self._give_up_s = math.inf
        rows = [estimator.estimate(self.exchange) for estimator in self._estimators]
        for row in rows:
            if row.status == "ok" and self.error_m(row) > WRONG_M:
                self.wrong.append(f"{row.method} is {self.error_m(row):.2f} m off: {row}")
            if row.status != "ok" and (row.status not in CAUSES or row.distance_m is not None):
                self.wrong.append(f"no cause named, or a distance beside it: {row}")
        if not self._last_s <= self.scene_time_s(rows[0]) <= self.world.now_s + 0.01:
            self.wrong.append(f"time runs backwards or ahead: {rows[0]}")
        self._last_s = self.scene_time_s(rows[0])
        self.statuses[rows[0].status] += 1
        return rows[0]

    def rows(self, count):
        return [self.row() for _ in range(count)]

    def rows_for(self, duration_s):
        end_s, rows = self.world.now_s + duration_s, []
        while self.world.now_s < end_s:
            rows.append(self.row())
        return rows

    def inject(self, *faults):
        """Each fault's `at_s` counts from now."""
        for fault in faults:
            self.world.saboteur.add(replace(fault, at_s=self.world.now_s + fault.at_s))

    def endure(self, *faults):
        """Inject faults, and range until every link has given a distance from an exchange begun after their end."""
        saboteur = self.world.saboteur
        before, begun_s = saboteur.struck, self.world.now_s
        last_s = begun_s + max((fault.at_s for fault in faults), default=0)
        self.inject(*faults)
        rows = []
        while self.world.now_s <= last_s or (
            saboteur.struck - before < len(faults) and self.world.now_s < last_s + _STRIKE_S
        ):
            rows.append(self.row())
        saboteur.call_off()
        good = {}  # by link: when its exchange began, and when the host had it
        while True:
            end_s = max(self.quiet_from_s, begun_s)
            good = {link: times for link, times in good.items() if times[0] > end_s}
            if good.keys() >= self.links:
                return Episode(rows, max(times[1] for times in good.values()) - end_s, saboteur.struck - before)
            if self.world.now_s > end_s + _HANG_S:
                raise HangError(f"no distance on {self.links - good.keys()} {_HANG_S} s after {faults}: {rows[-1]}")
            rows.append(row := self.row())
            if row.status == "ok":
                good.setdefault(
                    (row.initiator, row.responder),
                    (self.scene_time_s(row) - self._span_s() / 2, self.world.now_s),
                )

    def _span_s(self):
        """From the first frame of the latest exchange to its last, on the initiator's counter."""
        first, *_, last = self.exchange.frames
        return (
            ticks.elapsed(last.tx_ticks if last.from_initiator else last.rx_ticks, first.tx_ticks) / ticks.TICKS_PER_S
        )

    def slot_s(self):
        """Of the latest exchange of a pair, from the responder's own stamps."""
        ack, request = self.exchange.frames[self.exchange.n : self.exchange.n + 2]
        return ticks.elapsed(request.tx_ticks, ack.tx_ticks) / ticks.TICKS_PER_S

    def survive(self, *faults):
        """The promise: the distance is right or the row names the cause, and ranging is soon back."""
        episode = self.endure(*faults)
        assert not self.wrong, f"{faults}: {self.wrong}"
        assert episode.struck >= len(faults), f"{faults} never struck"
        assert episode.recovery_s <= allowed_s(faults, episode), f"{faults}: back after {episode.recovery_s:.2f} s"
        return episode

    def counters(self, address=1):
        """What `psds doctor` would show on that node's own cable."""
        self.stop()
        if address == self.network.address:
            return Gateway.open(self.port).info.counters
        with Gateway.open(f"{self.port.port}&node={address}") as other:
            return other.info.counters
